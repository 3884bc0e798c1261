"""Algorithm 6 on one stream: act, store, and take one gradient step in each slot."""

import copy
from collections.abc import Sequence
from types import SimpleNamespace
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import nn

from edgemarl.algorithms.common.placement.stacked import StackedNetwork
from edgemarl.algorithms.two_phase_dqn.policy import most_requested, two_phases
from edgemarl.algorithms.two_phase_dqn.rewards import file_rewards
from edgemarl.extend import TaskInfo


def first_network(arguments: SimpleNamespace, task: TaskInfo, agent: str, same_start: bool) -> StackedNetwork:
    """Return a server's untrained network. In one episode it is the same under every method."""
    files, shape = task.constants["files"], arguments.policy_kwargs

    def drawn(name: str) -> StackedNetwork:
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(int(task.rng(f"weights of {name}").integers(2**63)))
            return StackedNetwork(1, [2 * files, *shape.net_arch, files], shape.sigmoid)

    network = drawn(agent)
    if same_start:
        assign(network.common_layers(), drawn("all").common_layers())
    return network


@torch.no_grad()
def assign(parameters: Sequence[torch.Tensor], values: Sequence[torch.Tensor]) -> None:
    """Overwrite each parameter with its value."""
    for parameter, value in zip(parameters, values, strict=True):
        parameter.copy_(value)


class StreamDQN:
    """Trains `network` on the transitions of some servers. Arrays have the server as their first axis."""

    def __init__(self, network: nn.Module, arguments: SimpleNamespace, task: TaskInfo, agents: Sequence[str]) -> None:
        self.network, self._arguments, self._constants = network, arguments, task.constants
        self._target = copy.deepcopy(network).requires_grad_(False)
        self._optimizer = torch.optim.Adam(network.parameters(), lr=arguments.learning_rate, fused=True)
        self._rngs = [task.rng(agent) for agent in agents]
        self._files = files = task.constants["files"]
        rows = min(arguments.buffer_size, task.episode_steps)
        self._states, self._next_states = torch.zeros(2, len(agents), rows, 2 * files)
        # The target network changes only when it is renewed, so each transition's target is kept until then.
        self._rewards, self._targets = torch.zeros(2, len(agents), rows, files)
        self._smoothed = torch.zeros(len(agents), 1, files)
        self._requests = np.zeros((len(agents), files), np.float32)
        self._state: torch.Tensor | None = None
        self._slots = 0

    def observe(self, observations: NDArray[np.float32]) -> None:
        """Store the transition that led to `observations`, if any did, and learn."""
        seen, before = torch.from_numpy(observations)[:, None], self._state
        self._state = seen[..., : 2 * self._files]
        self._requests += observations[:, : self._files]
        if before is None:
            return
        place = self._slots % self._arguments.buffer_size
        newest = slice(place, place + 1)
        self._states[:, newest], self._next_states[:, newest] = before, self._state
        self._rewards[:, newest] = file_rewards(self._arguments.file_reward, before, seen, self._constants)
        self._work_out_targets(newest)
        self._slots += 1
        self._train()
        if self._slots % self._arguments.target_update_interval == 0:
            self._target.load_state_dict(self.network.state_dict())
            self._work_out_targets(slice(self._slots))

    @torch.no_grad()
    def act(self) -> NDArray[Any]:
        """Return the servers' actions (Eq. 6.17)."""
        arguments, policy = self._arguments, self._arguments.policy_kwargs
        actions = two_phases(self.network(self._state), self._smoothed, policy.beta, policy.fill_cache)[:, 0].numpy()
        for server, rng in enumerate(self._rngs):
            # Both are always drawn, so that methods which explore differently still learn from the same batches.
            explores, at_random = rng.random() < arguments.epsilon, 1 - rng.random(self._files)
            if explores and arguments.exploration != "greedy":
                by_requests = arguments.exploration == "requests"
                actions[server] = most_requested(self._requests[server]) if by_requests else at_random
        return actions

    @torch.no_grad()
    def _work_out_targets(self, rows: slice) -> None:
        next_values = self._target(self._next_states[:, rows])
        self._targets[:, rows] = self._rewards[:, rows].add(next_values, alpha=self._arguments.gamma)  # Eq. 6.18

    def _train(self) -> None:
        arguments, (servers, rows, _) = self._arguments, self._states.shape
        drawn = np.array([rng.integers(min(self._slots, rows), size=arguments.batch_size) for rng in self._rngs])
        places = torch.from_numpy(drawn + rows * np.arange(servers)[:, None]).flatten()

        def batch(stored: torch.Tensor) -> torch.Tensor:
            return stored.flatten(0, 1).index_select(0, places).unflatten(0, (servers, -1))

        values = self.network(batch(self._states))
        errors = values.detach() - batch(self._targets)
        if arguments.held_only:
            errors *= batch(self._next_states[..., self._files :])  # Eq. 6.19
        self._optimizer.zero_grad()
        values.backward(errors.mul_(2 / arguments.batch_size))  # The gradient of Eq. 6.21.
        self._optimizer.step()
