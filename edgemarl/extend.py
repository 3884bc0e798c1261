"""What an extension needs to add demand models, families, tasks and methods. See docs/extending.md.

The built-in families and methods use the same names.
"""

from edgemarl.contract import check_family
from edgemarl.core.agents import AgentType, Part
from edgemarl.core.family import register_family
from edgemarl.core.methods import register_method
from edgemarl.core.metrics import Metric, Metrics
from edgemarl.core.policies.heuristic import Heuristic, Kind
from edgemarl.core.policies.protocol import MakePolicy, TaskInfo
from edgemarl.core.policies.tuning import Parameter, TunedRule, Values
from edgemarl.core.scenario import DataPath, Scenario
from edgemarl.core.simulator import ByType, Info, Simulator
from edgemarl.core.tasks import Task, register_task
from edgemarl.core.views.base import View
from edgemarl.core.views.sets import SetView
from edgemarl.demand.base import Demand, register_demand
from edgemarl.errors import InputError

__all__ = [
    "AgentType",
    "ByType",
    "DataPath",
    "Demand",
    "Heuristic",
    "Info",
    "InputError",
    "Kind",
    "MakePolicy",
    "Metric",
    "Metrics",
    "Parameter",
    "Part",
    "Scenario",
    "SetView",
    "Simulator",
    "Task",
    "TaskInfo",
    "TunedRule",
    "Values",
    "View",
    "check_family",
    "register_demand",
    "register_family",
    "register_method",
    "register_task",
]
