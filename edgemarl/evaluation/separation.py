"""Gives each agent a policy object of its own, so that what one agent remembers cannot reach another."""

import io
import pickle
import random
import sys
from types import FunctionType, ModuleType
from typing import Any

import numpy as np

from edgemarl.core.policies.protocol import MakePolicy, Policy, TaskInfo
from edgemarl.errors import InputError


class CopyForEach:
    """The `make_policy` of one object with `predict`. Each call returns a new copy, and the object stays as it is."""

    def __init__(self, policy: Any) -> None:
        self._policy = policy

    def __call__(self, task: TaskInfo, agent: str) -> Policy:
        return own_copy(self._policy)


class Separated:
    """A user's `make_policy`. If it returns the same object for several agents, they get copies."""

    def __init__(self, make_policy: MakePolicy) -> None:
        self._make_policy = make_policy
        self._given: dict[str, Any] = {}
        # By the id of a shared object: that object, and a copy from before it acted.
        self._shared: dict[int, tuple[Any, Any]] = {}

    def __call__(self, task: TaskInfo, agent: str) -> Policy:
        policy = self._given[agent] = self._make_policy(task, agent)
        if is_sb3(policy):
            from edgemarl.training.acting import model_for_agent

            return model_for_agent(policy, task, agent)
        if id(policy) not in self._shared and sum(policy is other for other in self._given.values()) > 1:
            self._shared[id(policy)] = policy, own_copy(policy)
        return own_copy(self._shared[id(policy)][1]) if id(policy) in self._shared else policy

    def __reduce__(self) -> tuple[Any, ...]:
        return Separated, (self._make_policy,)


def is_sb3(policy: object) -> bool:
    """Tell whether this is an SB3 model, or the network of one."""
    modules = sys.modules.get("stable_baselines3.common.base_class")
    return modules is not None and isinstance(policy, modules.BaseAlgorithm | modules.BasePolicy)


def own_copy(policy: Any) -> Any:
    """Return a deep copy of all that can hold a policy's memory.

    The copy shares code, trained weights, and what cannot be copied, such as an open file. It also shares random
    generators, because copies of one would make all agents draw the same numbers.
    """
    content = io.BytesIO()
    pickler = _Pickler(content)
    try:
        pickler.dump(policy)
        return _Unpickler(content.getvalue(), pickler.shared).load()
    except Exception as error:  # The user's classes may raise anything.
        raise InputError(
            f"each agent needs its own {type(policy).__name__}, but it cannot be copied ({type(error).__name__}: "
            f"{error}); give a make_policy(task, agent) that builds a new one at each call"
        ) from error


class _Pickler(pickle.Pickler):
    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file, pickle.HIGHEST_PROTOCOL)
        self.shared: list[Any] = []
        self._kinds: list[type] = [type, FunctionType, ModuleType, random.Random]
        self._kinds += [np.random.Generator, np.random.RandomState]
        if torch := sys.modules.get("torch"):
            self._kinds += [torch.nn.Parameter, torch.Generator]
        if sb3 := sys.modules.get("stable_baselines3.common.base_class"):
            self._kinds.append(sb3.BaseAlgorithm)

    def persistent_id(self, value: Any) -> int | None:
        if isinstance(value, tuple(self._kinds)) or not _can_be_copied(value):
            self.shared.append(value)
            return len(self.shared) - 1
        return None

    def reducer_override(self, value: Any) -> Any:
        """Keep pickle from asking an empty wrapper for `__setstate__`, which its `__getattr__` could not answer."""
        if not hasattr(type(value), "__getattr__") or hasattr(type(value), "__setstate__"):
            return NotImplemented
        return *(*value.__reduce_ex__(pickle.HIGHEST_PROTOCOL), None, None, None)[:5], _set_state


def _set_state(value: Any, state: Any) -> None:
    for attributes in state if isinstance(state, tuple) else [state]:  # With slots, there are two tables.
        for name, item in (attributes or {}).items():
            object.__setattr__(value, name, item)


class _Unpickler(pickle.Unpickler):
    def __init__(self, content: bytes, shared: list[Any]) -> None:
        super().__init__(io.BytesIO(content))
        self._shared = shared

    def persistent_load(self, index: int) -> Any:
        return self._shared[index]


def _can_be_copied(value: Any) -> bool:
    if isinstance(value, str | bytes | int | float | tuple | list | dict | set | pickle.PickleBuffer | None):
        return True
    try:
        return not isinstance(value.__reduce_ex__(pickle.HIGHEST_PROTOCOL), str)  # Text names a global.
    except Exception:  # A library may refuse with any error.
        return False
