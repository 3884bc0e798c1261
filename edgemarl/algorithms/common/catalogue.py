"""The algorithms that settings may name. A run folder can choose among these, and can import nothing else."""

import importlib
from typing import Any

from edgemarl.errors import require_extra, unknown

OWN = {
    "CTD": "ctd",
    "CombinatorialDQN": "combinatorial_dqn",
    "DTSDDPG": "dts_ddpg",
    "EWMDQN": "ewm_dqn",
    "EvolutionaryDQN": "edqn",
    "FederatedDQN": "fed_dqn",
    "Filewise": "filewise",
    "HRL": "hrl",
    "QLearning": "q_learning",
    "SMDPDQN": "smdp_dqn",
    "TransferDQN": "transfer_dqn",
    "TwoPhaseDQN": "two_phase_dqn",
}
"""The folder of each class in `edgemarl.algorithms`."""

_STOCK = {"PPO": "stable_baselines3", "MaskablePPO": "sb3_contrib", "RecurrentPPO": "sb3_contrib"}


def algorithm_class(name: str) -> Any:
    """Return the SB3 algorithm class called `name`."""
    modules = _STOCK | {name: f"edgemarl.algorithms.{folder}" for name, folder in OWN.items()}
    if name not in modules:
        raise unknown("algorithm", name, modules)
    require_extra("train", _STOCK.get(name, "stable_baselines3"), name)
    return getattr(importlib.import_module(modules[name]), name)
