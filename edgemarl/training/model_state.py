"""What a model has learned and counted, as plain data: weights, optimisers, buffers, generators and counters.

A state names no class. It is loaded into a model that was built anew from the run's settings.
"""

import contextlib
import dataclasses
from collections import deque
from types import ModuleType, SimpleNamespace
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.vec_env import VecEnv, VecNormalize

from edgemarl.errors import InputError

# What the task, the settings or the next rollout give again.
_LEFT_OUT = {"env", "venv", "observation_space", "action_space", "constants", "policy_kwargs", "rollout_buffer"}
_LEFT_OUT |= {"_logger", "ep_info_buffer", "ep_success_buffer", "start_time", "class_attributes", "distribution"}


def state_of(owner: Any, inside: tuple[int, ...] = ()) -> dict[str, Any]:
    """Return the attributes of a model or of one of its parts that are data, and the states of those that are parts."""
    data, parts = {}, {}
    for name, value in _attributes(owner).items():
        with contextlib.suppress(TypeError):
            data[name] = packed(value, in_container=False)
        if name not in data and id(value) not in inside and _is_part(value):
            parts[name] = state_of(value, (*inside, id(owner)))
    return {"data": data, "parts": parts}


def load_state(owner: Any, state: dict[str, Any], device: torch.device) -> None:
    """Give `owner` what `state_of` returned. What the state lacks stays as it was built, but for weights."""
    attributes = _attributes(owner)
    data = {name: unpacked(value, attributes.get(name), device) for name, value in state["data"].items()}
    if isinstance(owner, torch.optim.Optimizer):
        owner.load_state_dict(data)
    elif isinstance(owner, torch.nn.Module):
        for name, value in attributes.items():
            if isinstance(value, torch.Tensor) and data.get(name) is not value:
                raise InputError(f"it has no {name} of shape {tuple(value.shape)} for a {type(owner).__name__}")
    elif hasattr(owner, "__dict__"):
        vars(owner).update(data)
    for name, part in attributes.items():
        if isinstance(part, torch.nn.Module) or (name in state["parts"] and _is_part(part)):
            load_state(part, state["parts"][name], device)


def packed(value: Any, in_container: bool = True) -> Any:
    """Return data in the types that `torch.load` reads without running code. Raise `TypeError` if it is not data."""
    if isinstance(value, np.ndarray | np.generic):
        return "array" if value.ndim else "scalar", torch.from_numpy(
            np.require(np.asarray(value), None, ["C", "W", "E"])
        )
    if isinstance(value, torch.Tensor):
        return "tensor", value.detach()
    if isinstance(value, np.random.Generator):
        return "generator", packed(value.bit_generator.state)
    if isinstance(value, dict):
        return "dict", [(packed(key), packed(item)) for key, item in value.items()]
    if isinstance(value, list | tuple | deque | set):
        return ("tuple" if isinstance(value, tuple) else "list"), [packed(item) for item in value]
    if in_container and (dataclasses.is_dataclass(type(value)) or isinstance(value, SimpleNamespace)):
        return "record", packed(vars(value))
    if value is None or type(value) in (bool, int, float, str):
        return "plain", value
    raise TypeError


def unpacked(stored: Any, like: Any = None, device: torch.device | str = "cpu") -> Any:
    """Return what `packed` was given. `like` has the right type, and is filled in place where others may share it."""
    kind, value = stored
    if kind in ("array", "scalar"):
        return value.numpy() if kind == "array" else value.numpy()[()]
    if kind == "tensor":
        if not isinstance(like, torch.Tensor) or like.shape != value.shape:
            return value.to(device)
        like.detach().copy_(value)
        return like
    if kind == "generator":
        generator = like if isinstance(like, np.random.Generator) else np.random.default_rng()
        generator.bit_generator.state = unpacked(value)
        return generator
    if kind == "dict":
        table = like if isinstance(like, dict) else {}
        table.update({(key := unpacked(name)): unpacked(item, table.get(key), device) for name, item in value})
        return table
    if kind in ("tuple", "list"):
        models = like if isinstance(like, list | tuple) and len(like) == len(value) else [None] * len(value)
        items = [unpacked(item, model, device) for item, model in zip(value, models, strict=True)]
        if kind == "tuple":
            return getattr(like, "_make", tuple)(items)
        return deque(items, like.maxlen) if isinstance(like, deque) else set(items) if isinstance(like, set) else items
    return SimpleNamespace(**unpacked(value, None, device)) if kind == "record" else value


def _is_part(value: Any) -> bool:
    if isinstance(value, VecNormalize | dict | list | tuple):
        return True
    return hasattr(value, "__dict__") and not isinstance(value, type | VecEnv | ModuleType)


def _attributes(owner: Any) -> dict[Any, Any]:
    """Return what may hold state in `owner`. Networks and optimisers are known by their attributes, not their class."""
    if isinstance(owner, dict | list | tuple):
        return owner if isinstance(owner, dict) else dict(enumerate(owner))
    own = vars(owner)
    if "param_groups" in own:
        weights = [weight for group in owner.param_groups for weight in group["params"]]
        numbers = {id(weight): number for number, weight in enumerate(weights)}
        groups = [group | {"params": [numbers[id(each)] for each in group["params"]]} for group in owner.param_groups]
        return {"state": {numbers[id(weight)]: state for weight, state in owner.state.items()}, "param_groups": groups}
    if "_parameters" in own:
        helpers = {name: part for name, part in own.items() if name == "action_dist" or hasattr(part, "param_groups")}
        return {**own["_parameters"], **own["_buffers"], **own["_modules"], **helpers}
    return {name: value for name, value in own.items() if name not in _LEFT_OUT}
