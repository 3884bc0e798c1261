"""A benchmark for reinforcement learning in edge caching.

The names below are public, and so are those that `edgemarl.algorithms`, `edgemarl.benchmarl`, `edgemarl.callbacks`,
`edgemarl.extend` and each of `edgemarl.families` export. Every other module may change.
"""

from edgemarl import moved as _moved
from edgemarl.api.environments import make_simulator, make_vec_env
from edgemarl.api.tables import read_leaderboard, read_results, run_study
from edgemarl.core.policies.federation import Federation
from edgemarl.core.policies.protocol import CentralPolicy
from edgemarl.core.tasks import list_tasks
from edgemarl.envs import gym as _gym
from edgemarl.envs import parallel as _parallel
from edgemarl.envs.parallel import make_env
from edgemarl.evaluation.evaluator import evaluate
from edgemarl.evaluation.loading import load_policy
from edgemarl.version import VERSION as _VERSION

__version__ = _VERSION
__all__ = [
    "CentralPolicy",
    "Federation",
    "evaluate",
    "list_tasks",
    "load_policy",
    "make_env",
    "make_simulator",
    "make_vec_env",
    "read_leaderboard",
    "read_results",
    "run_study",
]

_moved.serve_moved_modules()
_parallel.register_with_pettingzoo()
_gym.register_with_gymnasium()
