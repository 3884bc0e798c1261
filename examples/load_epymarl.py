"""Turns the agent.th that EPyMARL saves into a policy, without EPyMARL.

edgemarl evaluate examples/load_epymarl.py:load@agent.th --task server_select-v0 --view compact

The agents must share one network, as they do unless the algorithm's name ends in _ns. See docs/other-libraries.md.
"""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch.nn.functional import linear


class Agent:
    """Takes the action with the highest output. It ignores the masks, because EPyMARL trained without them."""

    def __init__(self, weights: dict[str, torch.Tensor], task: Any, agent: str) -> None:
        self.weights = weights
        (observed,), agents = task.observation_space(agent).shape, len(task.agents)
        width, inputs = weights["fc1.weight"].shape
        if inputs not in (observed, observed + agents):
            raise ValueError(
                f"the network has {inputs} inputs, but the task gives {observed}, or {observed + agents} with "
                "obs_agent_id; give the view that it was trained in, and train with obs_last_action=False"
            )
        self.identity = torch.eye(agents)[task.agents.index(agent), : inputs - observed]
        self.memory = None
        if "rnn.weight_ih" in weights:  # It was trained with use_rnn.
            self.memory = torch.nn.GRUCell(width, width)
            self.memory.load_state_dict({name: weights[f"rnn.{name}"] for name in self.memory.state_dict()})

    @torch.no_grad()
    def predict(
        self, observation: np.ndarray, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[np.ndarray, torch.Tensor]:
        """Return an action for each row, and the hidden state."""
        inputs = torch.cat([torch.tensor(observation), self.identity.expand(len(observation), -1)], dim=1)
        features = self._layer("fc1", inputs).relu()
        state = self._layer("rnn", features).relu() if self.memory is None else self.memory(features, state)
        return self._layer("fc2", state).argmax(dim=1).numpy(), state

    def _layer(self, name: str, inputs: torch.Tensor) -> torch.Tensor:
        return linear(inputs, self.weights[f"{name}.weight"], self.weights[f"{name}.bias"])


def load(path: Path) -> Callable[[Any, str], Agent]:
    """Return the `make_policy` of a saved agent."""
    weights = torch.load(path, map_location="cpu", weights_only=True)
    if "fc1.weight" not in weights:
        raise ValueError("the file has no layer fc1; give the agent.th of an algorithm whose agents share one network")
    return functools.partial(Agent, weights)
