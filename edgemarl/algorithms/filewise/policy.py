"""The SB3 policy of `filewise`."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import torch
from gymnasium import spaces
from numpy.typing import NDArray
from pydantic import PositiveInt
from stable_baselines3.common.type_aliases import Schedule

from edgemarl.algorithms.common.saving import SavablePolicy
from edgemarl.algorithms.filewise import forecast, placement, selection, transient, vehicular
from edgemarl.algorithms.filewise.describer import Describer, TargetGenerator
from edgemarl.algorithms.filewise.scorer import Scorer
from edgemarl.extend import InputError, TaskInfo


class Parts(NamedTuple):
    """What `filewise` needs of one kind of agent."""

    view: type[Describer]
    generator: type[TargetGenerator]


PARTS = {
    ("placement", "server"): Parts(placement.ServerDescriber, placement.ServerTargetGenerator),
    ("transient", "router"): Parts(transient.RouterDescriber, transient.RouterTargetGenerator),
    ("selection", "server"): Parts(selection.ServerDescriber, selection.ServerTargetGenerator),
    ("vehicular", "rsu"): Parts(vehicular.RSUDescriber, vehicular.RSUTargetGenerator),
    ("vehicular", "vehicle"): Parts(vehicular.VehicleDescriber, vehicular.VehicleTargetGenerator),
}
EXTENDED_PARTS = {
    ("placement", "server"): Parts(forecast.ForecastDescriber, forecast.ForecastTargetGenerator),
    ("transient", "router"): Parts(transient.DriftDescriber, transient.RouterTargetGenerator),
    ("selection", "server"): Parts(selection.UnevenDescriber, selection.ServerTargetGenerator),
}


class FilewisePolicy(SavablePolicy):
    """One scorer for all agents of a type. `predict` takes rows in the order of the sub-environments.

    Args:
        observation_space, action_space, lr_schedule: As in SB3.
        task, agent_type: What the model is trained on. The algorithm sets them.
        net_arch: The sizes of the hidden layers.
        knows_files: Whether each file's popularity in training is an input. That ties the model to its library.
        extended: Whether to use the larger sets of inputs, for demand that changes and for servers that differ.

    """

    def __init__(
        self,
        observation_space: spaces.Space[Any],
        action_space: spaces.Space[Any],
        lr_schedule: Schedule,
        task: TaskInfo,
        agent_type: str,
        net_arch: Sequence[PositiveInt] = (32, 32),
        knows_files: bool = False,
        extended: bool = False,
    ) -> None:
        super().__init__(observation_space, action_space)
        self.task, self.agent_type, self.net_arch, self.knows_files = task, agent_type, net_arch, knows_files
        self.extended = extended
        if extended and (knows_files or (task.family, agent_type) not in EXTENDED_PARTS):
            raise InputError("extended goes with neither knows_files nor a vehicular task")
        if knows_files and "files" not in task.constants:
            raise InputError(f"knows_files cannot be set on {task.id}, whose agents do not see which file is asked for")
        known_files = task.constants["files"] if knows_files else 0
        view = self.parts.view
        guessed = view.guessed == "as a further input" or (view.guessed == "with known files" and knows_files)
        self.scorer = Scorer(view.inputs, net_arch, view.positive, guessed, known_files)
        self.optimizer = torch.optim.Adam(self.scorer.parameters(), lr=lr_schedule(1), fused=True)
        self.move_to(task)

    def move_to(self, task: TaskInfo) -> None:
        """Act and learn on `task` from now on."""
        agents = [agent for agent in task.agents if task.agent_type(agent) == self.agent_type]
        self.task, self.view = task, self.parts.view(task, agents, self.scorer)

    @property
    def parts(self) -> Parts:
        """The classes of its describer and its target generator."""
        return (EXTENDED_PARTS if self.extended else PARTS)[self.task.family, self.agent_type]

    def predict(
        self,
        observation: Any,
        state: tuple[NDArray[Any], ...] | None = None,
        episode_start: NDArray[Any] | None = None,
        deterministic: bool = False,
    ) -> tuple[NDArray[Any], tuple[NDArray[Any], ...]]:
        return self.view.predict(observation, state, episode_start)

    def make_policy(self, task: TaskInfo, agent: str) -> Describer:
        """Return the policy of one agent, in any task of the family."""
        if (task.family, task.agent_type(agent)) != (self.task.family, self.agent_type):
            raise InputError(f"the model was trained for another kind of agent than {agent} of {task.id}")
        known = len(self.scorer.usual_requests)
        if known and known != task.constants["files"]:
            raise InputError(f"the model knows {known:,} files, but {task.id} has {task.constants['files']:,}")
        return self.parts.view(task, [agent], self.scorer)

    def _predict(self, observation: Any, deterministic: bool = False) -> torch.Tensor:
        return torch.as_tensor(self.predict(observation.cpu().numpy())[0], device=self.device)
