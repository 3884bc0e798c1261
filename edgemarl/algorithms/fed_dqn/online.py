"""Algorithms 6 and 7 of the thesis, with a learner at each server."""

import functools
from types import SimpleNamespace
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray

from edgemarl.algorithms.common.arguments import converted, refuse_unknown
from edgemarl.algorithms.fed_dqn.algorithm import FederatedDQN
from edgemarl.algorithms.fed_dqn.selection import Subset, SubsetBandit, select
from edgemarl.algorithms.fed_dqn.stream_dqn import StreamDQN, assign, first_network
from edgemarl.core.policies.federation import Federation, Send
from edgemarl.errors import one_of
from edgemarl.extend import InputError, TaskInfo

_REWARD, _LAYERS = "reward", "layers"


def checked_arguments(given: dict[str, Any], *without: str) -> SimpleNamespace:
    """Return arguments of `FederatedDQN` as attributes. The presets have given each a value."""
    refuse_unknown(FederatedDQN, "online", given, ("verbose", *without))
    values = converted(FederatedDQN, "MlpPolicy", {"same_start": False} | given)
    for key in (network := values["policy_kwargs"]):
        one_of("key of policy_kwargs", key, ("net_arch", "sigmoid", "beta", "fill_cache"))
    if not network["net_arch"]:
        raise InputError("policy_kwargs.net_arch is empty, but the servers share their hidden layers")
    return SimpleNamespace(**values | {"policy_kwargs": SimpleNamespace(**network)})


def two_phase_dqn(**given: Any) -> Federation:
    """Return Algorithm 6, in which the servers exchange nothing."""
    arguments = checked_arguments(given, "federation_interval", "selection", "exchange")
    return Federation(functools.partial(_Server, arguments, "none"))


def fed_dqn(**given: Any) -> Federation:
    """Return Algorithm 7."""
    arguments = checked_arguments(given)
    cloud = None if arguments.exchange == "none" else functools.partial(_Cloud, arguments)
    return Federation(functools.partial(_Server, arguments, arguments.exchange), cloud)


class _Server:
    def __init__(self, arguments: SimpleNamespace, exchange: str, task: TaskInfo, agent: str) -> None:
        network = first_network(arguments, task, agent, arguments.same_start or exchange != "none")
        self._dqn = StreamDQN(network, arguments, task, [agent])
        self._layers = network.layers(with_output=exchange == "all")
        self._reward = 0.0

    def observe(self, observation: NDArray[np.float32], reward: float | None, info: dict[str, Any]) -> None:
        self._reward += reward or 0  # Eq. 7.16
        self._dqn.observe(observation[None])

    def act(self) -> Any:
        return self._dqn.act()[0]

    def receive(self, message: Any) -> Any:
        if message == _REWARD:
            reward, self._reward = self._reward, 0.0
            return reward
        if message == _LAYERS:
            return self._layers
        assign(self._layers, message)
        return None


class _Cloud:
    def __init__(self, arguments: SimpleNamespace, task: TaskInfo) -> None:
        self._arguments, self._agents = arguments, task.agents
        self._bandit = SubsetBandit(len(task.agents), task.rng("cloud"))
        self._uploaders: Subset = ()

    def exchange(self, step: int, send: Send) -> None:
        if step == 0 or step % self._arguments.federation_interval:
            return
        rewards = np.array([send(agent, _REWARD) for agent in self._agents])
        self._uploaders = select(self._arguments.selection, self._bandit, self._uploaders, rewards)
        uploads = [send(self._agents[server], _LAYERS) for server in self._uploaders]
        # The buffers are equally full, so the plain mean is Eq. 7.19.
        means = [torch.stack(copies).mean(dim=0) for copies in zip(*uploads, strict=True)]
        for agent in self._agents:
            send(agent, means)
