"""What the methods ask of their environment and their arguments."""

import math
from numbers import Real

from stable_baselines3.common.vec_env import VecEnv, VecNormalize, is_vecenv_wrapped

from edgemarl.envs.vector import EdgeVecEnv
from edgemarl.errors import InputError


def task_env(env: object, method: str, family: str | None = None) -> EdgeVecEnv:
    """Return the task's environment inside `env`, or raise if `method`, which plays `family`, cannot learn from it."""
    inner = getattr(env, "unwrapped", None)
    if not isinstance(env, VecEnv) or not isinstance(inner, EdgeVecEnv) or family not in (None, inner.task.family.name):
        raise InputError(f"{method} needs a {family or 'benchmark'} task, from edgemarl.make_vec_env")
    if is_vecenv_wrapped(env, VecNormalize):
        raise InputError(f"{method} needs observations and rewards as the task gives them; remove VecNormalize")
    return inner


def number_up_to(name: str, value: object, most: float = math.inf) -> float:
    """Return `value` as a `float`, or raise if it is not a finite number from 0 to `most`."""
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) <= most or math.isinf(value):
        wanted = "of at least 0" if math.isinf(most) else f"from 0 to {most:g}"
        raise InputError(f"{name} is {value!r:.60}, but it should be a number {wanted}")
    return float(value)
