"""Lets policies act in a simulator, each on its own agent's observations."""

import functools
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgemarl.core.agents import AgentType
from edgemarl.core.family import Oracle
from edgemarl.core.metrics import Metrics
from edgemarl.core.policies.federation import Federation
from edgemarl.core.policies.inside import InSimulator
from edgemarl.core.policies.links import Inbox, Links
from edgemarl.core.policies.protocol import (
    CentralPolicy,
    Compiled,
    CompiledRollout,
    Controller,
    MakePolicy,
    TaskInfo,
    maker_for,
    mask_keywords,
    oracle,
    sends_messages,
    takes,
)
from edgemarl.core.simulator import ByType, Info, Simulator
from edgemarl.core.tasks import Task
from edgemarl.errors import InputError


class PolicyError(InputError):
    """A policy raised, or returned what is not an action. The message names the agent and the step."""


class Team:
    """Acts for the agents of `agent_types`, all by default, in the episodes that `simulator` has just begun.

    `stream` chooses the policies' random generators.

    Attributes:
        compiled_rollout: Where one rule controls every agent, its compiled form, if it has one. It takes `act`'s place.

    """

    def __init__(
        self,
        make_policy: MakePolicy,
        task: Task,
        simulator: Simulator[Any],
        stream: int = 0,
        agent_types: Iterable[str] | None = None,
    ) -> None:
        self._simulator = simulator
        info = TaskInfo(task, simulator, stream)
        served: dict[int, tuple[MakePolicy, list[AgentType]]] = {}
        for name in simulator.agent_types if agent_types is None else agent_types:
            maker = maker_for(make_policy, name)
            served.setdefault(id(maker), (maker, []))[1].append(simulator.agent_types[name])
        self._controllers: list[tuple[Controller, list[AgentType]]] = []
        self.compiled_rollout: CompiledRollout | None = None
        for maker, kinds in served.values():
            inside = task.family.oracle if maker is oracle else maker
            if isinstance(inside, InSimulator) and len(kinds) == len(simulator.agent_types):
                self.compiled_rollout = functools.partial(inside.roll_out, simulator)
                return
            if maker is oracle and not isinstance(inside, InSimulator):
                self._controllers.append((_Oracle(task, simulator), kinds))
            elif isinstance(maker, CentralPolicy):
                self._controllers.append((maker.controller(info), kinds))
            else:
                self._controllers += [(_OnePolicyEach(maker, info, kind, simulator), [kind]) for kind in kinds]
            # A compiled rollout would pass over whatever a variant's simulator changes.
            if len(kinds) == len(simulator.agent_types) and simulator.checks is None:
                if isinstance(maker, Compiled):
                    self.compiled_rollout = maker.compiled_rollout(info, simulator)
                elif isinstance(controller := self._controllers[0][0], _Oracle):
                    self.compiled_rollout = controller.compiled_rollout

    def act(self, observations: ByType, info: Info) -> ByType:
        """Return the next step's actions, checked."""
        actions: ByType = {}
        try:
            for controller, kinds in self._controllers:
                chosen = controller.act(observations, info)
                actions |= {kind.name: kind.checked(chosen[kind.name], self._simulator.n_envs) for kind in kinds}
        except InputError as error:
            raise PolicyError(f"at step {self._simulator.steps_done}, {error}") from error
        return actions

    def traffic(self) -> Metrics:
        """Return the metrics of the messages so far, if the agents send any."""
        talking = (each.links for each, _ in self._controllers if isinstance(each, _OnePolicyEach) and each.links)
        return next((links.metrics() for links in talking), {})


class _Oracle:
    def __init__(self, task: Task, simulator: Simulator[Any]) -> None:
        make: Any = task.family.oracle
        if make is None:
            raise InputError(f"the family {task.family.name} has no oracle")
        self._oracle: Oracle = make(simulator)
        self.compiled_rollout: CompiledRollout | None = getattr(self._oracle, "compiled_rollout", None)

    def act(self, observations: ByType, info: Info) -> ByType:
        return self._oracle.act()


class _OnePolicyEach:
    def __init__(self, make_policy: MakePolicy, task: TaskInfo, kind: AgentType, simulator: Simulator[Any]) -> None:
        self._kind = kind
        self._runners = [_AgentRunner(make_policy, task, agent) for agent in kind.agents]
        self._senders = [index for index, runner in enumerate(self._runners) if runner.sends]
        self.links = Links(simulator, kind.agents) if self._senders else None

    def act(self, observations: ByType, info: Info) -> ByType:
        kind, runners = self._kind, self._runners
        seen, masks = observations[kind.name], info[kind.name].get("action_mask")

        def own(index: int) -> tuple[NDArray[np.float32], NDArray[Any] | None]:
            # A copy, because a view would lead to the other agents' observations.
            return seen[:, index].copy(), None if masks is None else masks[:, index]

        sent = {index: runners[index].message(*own(index)) for index in self._senders}
        inboxes = self.links.exchange(sent) if self.links else [{} for _ in runners]
        actions = [runner.act(*own(index), inboxes[index]) for index, runner in enumerate(runners)]
        return {kind.name: kind.stack(actions, (len(seen), *kind.action_shape)).swapaxes(0, 1)}


class _AgentRunner:
    """One agent's policy, with the state that it carries from step to step."""

    def __init__(self, make_policy: MakePolicy, task: TaskInfo, agent: str) -> None:
        self._agent = agent
        try:
            policy: Any = make_policy(task, agent)
        except InputError:
            raise
        except (Exception, SystemExit) as error:
            raise PolicyError(f"make_policy failed for {agent}: {type(error).__name__}: {error}") from error
        if isinstance(policy, Federation):
            raise PolicyError("this function makes a Federation; call it, and evaluate what it returns")
        if not callable(getattr(policy, "predict", None)):
            advice = ". If it is a learner, wrap its class in edgemarl.Federation" * hasattr(policy, "observe")
            raise PolicyError(f"make_policy gave {agent} {policy!r:.60}, which has no predict method{advice}")
        self._policy: Any = policy
        self.sends = sends_messages(policy)
        self._message_takes_masks = self.sends and takes(self._policy.message, "action_masks")
        self._takes_masks, self._listens = takes(policy.predict, "action_masks"), takes(policy.predict, "messages")
        self._state: Any = None
        self._starting = True

    def message(self, observation: NDArray[np.float32], masks: NDArray[Any] | None) -> Any:
        extra = mask_keywords(masks, self._message_takes_masks)
        return self._blamed("message", self._policy.message, observation, self._state, **extra)

    def act(self, observation: NDArray[np.float32], masks: NDArray[Any] | None, inbox: Inbox) -> Any:
        extra: dict[str, Any] = {"messages": inbox} if self._listens else {}
        extra |= mask_keywords(masks, self._takes_masks)
        extra |= {"episode_start": np.full(len(observation), self._starting), "deterministic": True}
        answer = self._blamed("policy", self._policy.predict, observation, state=self._state, **extra)
        if not isinstance(answer, tuple) or len(answer) != 2:
            raise InputError(f"the policy of {self._agent} should return (actions, state), but gave {answer!r:.60}")
        action, self._state = answer
        self._starting = False
        return action

    def _blamed(self, what: str, method: Callable[..., Any], *arguments: Any, **keywords: Any) -> Any:
        try:
            return method(*arguments, **keywords)
        except (Exception, SystemExit) as error:
            raise InputError(f"the {what} of {self._agent} failed: {type(error).__name__}: {error}") from error
