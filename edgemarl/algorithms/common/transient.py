"""What the methods for transient tasks ask of their environment and their arguments."""

import math
from numbers import Real

from stable_baselines3.common.vec_env import VecEnv, VecNormalize, is_vecenv_wrapped

from edgemarl.envs.vector import EdgeVecEnv
from edgemarl.errors import InputError


def transient_env(env: VecEnv, method: str) -> EdgeVecEnv:
    """Return the transient task's environment inside `env`, or raise if `method` cannot learn from `env`."""
    inner = env.unwrapped
    if not isinstance(inner, EdgeVecEnv) or inner.task.family.name != "transient":
        raise InputError(f'{method} needs a transient task, such as make_vec_env("transient_cache-v0")')
    if is_vecenv_wrapped(env, VecNormalize):
        raise InputError(f"{method} needs observations and rewards as the task gives them; remove VecNormalize")
    return inner


def number_up_to(name: str, value: object, most: float = math.inf) -> float:
    """Return `value` as a `float`, or raise if it is not a finite number from 0 to `most`."""
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) <= most or math.isinf(value):
        wanted = "of at least 0" if math.isinf(most) else f"from 0 to {most:g}"
        raise InputError(f"{name} is {value!r:.60}, but it should be a number {wanted}")
    return float(value)
