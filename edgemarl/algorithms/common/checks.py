"""What the methods ask of their environment and their arguments."""

from typing import Any

from gymnasium.spaces import Dict, Discrete
from stable_baselines3.common.vec_env import VecEnv, VecNormalize, is_vecenv_wrapped

from edgemarl.core.methods import a_task_of
from edgemarl.core.views.base import without_options
from edgemarl.envs.networks import NetworksVecEnv
from edgemarl.envs.vector import EdgeVecEnv
from edgemarl.extend import InputError


def task_env(
    env: object, method: str, family: str | None = None, view: str | None = None, on_networks: bool = False
) -> EdgeVecEnv:
    """Return the task's environment inside `env`, or raise if `method` cannot learn from it. It supports `family`.

    If the method can learn `on_networks`, and `env` has several, this is the environment of the first.
    """
    inner = getattr(env, "unwrapped", None)
    if isinstance(inner, NetworksVecEnv):
        if not on_networks:
            raise InputError(f"{method} takes one network; on several, train factored_dqn or a standard method")
        inner = inner.parts[0]
    if not isinstance(env, VecEnv) or not isinstance(inner, EdgeVecEnv) or family not in (None, inner.task_info.family):
        raise InputError(f"{method} needs {a_task_of(family or 'benchmark')}, from edgemarl.make_vec_env")
    if view and without_options(inner.view) != view:
        raise InputError(f'{method} needs view="{view}"' + f', and not "{inner.view}"' * bool(inner.view))
    if inner.view and not view:
        raise InputError(f'{method} reads the task\'s own observations; leave out view="{inner.view}"')
    if is_vecenv_wrapped(env, VecNormalize):
        raise InputError(f"{method} needs observations and rewards as the task gives them; remove VecNormalize")
    return inner


def any_vec_env(env: object, method: str) -> None:
    """Raise unless `env` is a `VecEnv`, which need not be a task's own."""
    if not isinstance(env, VecEnv):
        raise InputError(f"{method} needs a task, from edgemarl.make_vec_env, or another VecEnv")


def refuse_flat_policy(policy: object, env: Any, algorithm: Any) -> None:
    """Raise if "MlpPolicy" is to learn in the view `sets`, and name what can."""
    if policy == "MlpPolicy" and isinstance(env.observation_space, Dict):
        takes_sets = "SetPolicy" in algorithm.policy_aliases and isinstance(env.action_space, Discrete)
        fitting = '"SetPolicy"' if takes_sets else 'FactoredDQN with "SetPolicy"'
        raise InputError(f'"MlpPolicy" does not fit the view sets; use {fitting}')


def refuse_undiscounted(name: str, discount: float) -> None:
    """Raise if a discount is 1. Episodes are only truncated, so values would grow without end."""
    if discount == 1:
        raise InputError(f"{name} is {discount}, but it should be at least 0 and below 1")
