"""Lets Stable-Baselines3 models act as edgemarl policies."""

import copy
import inspect
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np
from gymnasium.spaces import Box
from numpy.typing import NDArray
from sb3_contrib.ars.policies import ARSPolicy
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.common.save_util import load_from_zip_file
from stable_baselines3.common.vec_env import VecNormalize

from edgemarl.algorithms.common.selection.candidate_learner import use_constants
from edgemarl.algorithms.common.selection.candidates import Candidates
from edgemarl.errors import InputError
from edgemarl.policies.protocol import MakePolicy, Policy, TaskInfo
from edgemarl.registry import Task
from edgemarl.training.spaces import check_fit, recognised_view
from edgemarl.views.policies import through_view

_ANY_MODELS = "vecnormalize.pkl"
"""The one name of `VecNormalize` statistics that does not say whose they are."""


def model_as_policy(model: Any, task: Task) -> MakePolicy:
    """Return the `make_policy` of a model, which sees observations as in its training: in a view, or normalised.

    All agents share the model, unless its SB3 policy has a `make_policy` of its own.
    """
    normaliser = model.get_vec_normalize_env()
    if normaliser is None and _was_normalised(vars(model)):
        raise InputError(
            "the model was trained under VecNormalize, but was loaded without its statistics; "
            "score the path of its .zip, or load it with env=VecNormalize.load(...)"
        )
    return _as_policy(model.policy, normaliser, task)


def archive_as_policy(path: Path, task: Task) -> MakePolicy:
    """Return the `make_policy` of a `.zip` that any SB3 algorithm saved. This unpickles, and so runs its author's code.

    `VecNormalize` statistics are taken from `<name>_vecnormalize.pkl` or `vecnormalize.pkl` beside it, or from where
    RL Zoo or SB3's `CheckpointCallback` put them.
    """
    try:
        data, parameters, _ = load_from_zip_file(path, device="cpu")
        assert data is not None, "it holds no model"
        arguments = dict(data["policy_kwargs"])
        if data.get("use_sde"):
            arguments["use_sde"] = True
        if not issubclass(data["policy_class"], ARSPolicy):  # It alone has no optimiser.
            arguments["lr_schedule"] = lambda _: 0.0
        network = data["policy_class"](data["observation_space"], data["action_space"], **arguments)
        network.load_state_dict(parameters["policy"])
        statistics = next((found for found in statistics_paths(path) if found.is_file()), None)
        if statistics == path.with_name(_ANY_MODELS) and _saw_raw_observations(data):
            statistics = None  # They belong to another model in the folder.
        normaliser = None if statistics is None else cloudpickle.loads(statistics.read_bytes())
    except Exception as error:  # A damaged archive can raise anything.
        raise InputError(f"{path} cannot be loaded as an SB3 model: {type(error).__name__}: {error}") from error
    if normaliser is None and _was_normalised(data):
        raise InputError(
            f"{path} was trained under VecNormalize, but its statistics are not beside it; "
            f'save them with env.save("{statistics_paths(path)[0]}")'
        )
    return _as_policy(network, normaliser, task)


def _was_normalised(data: dict[str, Any]) -> bool:
    """Tell from the last observations that the model saw: centred ones leave the tasks' true bounds."""
    seen, space = data.get("_last_obs"), data["observation_space"]
    return isinstance(seen, np.ndarray) and isinstance(space, Box) and bool((seen < space.low).any())


def _saw_raw_observations(data: dict[str, Any]) -> bool:
    return isinstance(data.get("_last_obs"), np.ndarray) and not _was_normalised(data)


def statistics_paths(archive: Path) -> list[Path]:
    """Return where the `VecNormalize` statistics of a `.zip` may be, in the order that they are looked for."""
    parts = archive.stem.split("_")
    names = [f"{archive.stem}_vecnormalize.pkl", "_".join([*parts[:-2], "vecnormalize", *parts[-2:]]) + ".pkl"]
    return [archive.parent / name for name in (*names, f"{archive.stem}/vecnormalize.pkl", _ANY_MODELS)]


def _as_policy(network: BasePolicy, normaliser: VecNormalize | None, task: Task) -> MakePolicy:
    own: MakePolicy | None = getattr(network, "make_policy", None)
    if own is not None:
        return own
    if isinstance(getattr(network, "candidates", None), Candidates):
        network = copy.deepcopy(network)
        use_constants(network, task.scenario.constants())  # As a run folder's policy does.
    view = recognised_view(network.observation_space, network.action_space, task)
    return through_view(_Shared(network, normaliser), view)


class _Shared:
    """One network that acts for every agent. It is its own `make_policy`."""

    def __init__(self, network: BasePolicy, normaliser: VecNormalize | None) -> None:
        self._network, self._normaliser = network, normaliser
        self._takes_masks = "action_masks" in inspect.signature(network.predict).parameters

    def __call__(self, task: TaskInfo, agent: str) -> Policy:
        check_fit(self._network.observation_space, self._network.action_space, task, agent)
        return self

    def predict(
        self,
        observation: NDArray[np.float32],
        state: Any = None,
        episode_start: NDArray[np.bool_] | None = None,
        deterministic: bool = False,
        action_masks: NDArray[np.bool_] | None = None,
    ) -> tuple[Any, Any]:
        seen = observation if self._normaliser is None else self._normaliser.normalize_obs(observation)
        masks = {"action_masks": action_masks} if self._takes_masks else {}
        return self._network.predict(seen, state, episode_start, deterministic, **masks)
