"""A benchmark for reinforcement learning in edge caching.

The names below and the classes in `edgemarl.algorithms` and `edgemarl.callbacks` are public. Every other module may
change.
"""

from edgemarl import moved as _moved
from edgemarl.api import make_simulator, make_vec_env
from edgemarl.envs import parallel as _parallel
from edgemarl.envs.parallel import make_env
from edgemarl.evaluation.evaluator import evaluate
from edgemarl.evaluation.loading import load_policy
from edgemarl.notebooks import read_leaderboard, read_results, run_study
from edgemarl.policies.federation import Federation
from edgemarl.policies.protocol import CentralPolicy
from edgemarl.registry import list_tasks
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
