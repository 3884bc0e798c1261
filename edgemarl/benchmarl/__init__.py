"""Trains on a task with BenchMARL, and turns the result into a policy that `edgemarl.evaluate` takes."""

from edgemarl.errors import require_extra as _require_extra

_require_extra("benchmarl", "benchmarl", "edgemarl.benchmarl")

from edgemarl.benchmarl.policy import TrainedPolicy  # noqa: E402
from edgemarl.benchmarl.task import EdgeTask  # noqa: E402

__all__ = ["EdgeTask", "TrainedPolicy"]
