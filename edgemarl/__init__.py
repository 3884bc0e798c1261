"""A benchmark for reinforcement learning in edge caching.

The names below and the classes in `edgemarl.algorithms` are public. Every other module may change.
"""

from edgemarl.api import make_simulator, make_vec_env
from edgemarl.envs import parallel as _parallel
from edgemarl.envs.parallel import make_env
from edgemarl.harness.evaluation import evaluate
from edgemarl.harness.loading import load_policy
from edgemarl.policies.protocol import CentralPolicy
from edgemarl.registry import list_tasks

__all__ = ["CentralPolicy", "evaluate", "list_tasks", "load_policy", "make_env", "make_simulator", "make_vec_env"]

_parallel.register_with_pettingzoo()
