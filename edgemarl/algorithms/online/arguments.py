"""The arguments of the online DQNs. They are those of `FederatedDQN`, and the presets give their values."""

from typing import Annotated

from pydantic import Field

from edgemarl.algorithms.fed_dqn.selection import Exchange, Selection
from edgemarl.algorithms.two_phase_dqn.policy import Exploration
from edgemarl.algorithms.two_phase_dqn.rewards import FileReward
from edgemarl.validation import Table

_Count = Annotated[int, Field(ge=1)]
_Share = Annotated[float, Field(ge=0, le=1)]


class PolicyArguments(Table):
    """Those of `TwoPhasePolicy`."""

    net_arch: list[_Count] = Field(min_length=1)
    sigmoid: bool
    beta: float = Field(ge=0, lt=1)
    fill_cache: bool


class Arguments(Table):
    """Those of `TwoPhaseDQN`, and `same_start` of `FederatedDQN`."""

    learning_rate: float = Field(ge=0)
    buffer_size: _Count
    batch_size: _Count
    gamma: _Share
    epsilon: _Share
    target_update_interval: _Count
    exploration: Exploration
    file_reward: FileReward
    held_only: bool
    same_start: bool = False
    policy_kwargs: PolicyArguments


class FederatedArguments(Arguments):
    """Those of `FederatedDQN`."""

    federation_interval: _Count
    selection: Selection
    exchange: Exchange
