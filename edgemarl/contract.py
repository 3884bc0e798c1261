"""The contract that every family keeps, as a test."""

import contextlib
import io
from typing import Any

import numpy as np

from edgemarl.core.family import FAMILIES
from edgemarl.core.fingerprint import probe
from edgemarl.core.output_checks import OutputChecks
from edgemarl.core.policies.heuristic import heuristics
from edgemarl.core.simulator import Simulator
from edgemarl.core.tasks import Task, TaskName, list_tasks, load_task
from edgemarl.envs.parallel import EdgeEnv
from edgemarl.errors import InputError, located
from edgemarl.scoring.rollout import roll_out
from edgemarl.scoring.scores import ORACLE_MARGIN
from edgemarl.scoring.statistics import difference
from edgemarl.validation import whole_number

_MOST_STEPS = 100


def check_family(name: TaskName, episodes: int = 8, **overrides: Any) -> None:
    """Raise an `InputError` that names the first fault of a family, if it has any.

    It checks that observations keep to their spaces, that the seed alone decides an episode, that an episode does not
    depend on the others of its batch, and the PettingZoo API. An oracle must beat `random`, and no rule may
    score more than 1.01 beyond chance. A planner, which knows the demand model as the oracle does, is not compared.

    Args:
        name: A family's name, for all of its tasks. Or else one task's id or file.
        episodes: On how many validation episodes the oracle and the rules are compared.
        **overrides: Replacements for keys of each task's scenario, for example to make it short.

    """
    names: list[TaskName] = [name]
    if FAMILIES.get(str(name)):
        names = [task for task in list_tasks() if load_task(task).family.name == name]
        if not names:
            raise InputError(f"the family {name} has no task to be checked on; register one, or give a task's file")
    for task in (load_task(each, overrides) for each in names):
        with located(task.id):
            _check_episodes(task)
            _check_api(task)
            _check_oracle(task, range(whole_number("episodes", episodes, least=2)))


def _check_episodes(task: Task) -> None:
    alone = task.simulator(1)
    first = _record(task, alone, [7])
    if not _same(first, _record(task, task.simulator(1), [7])):
        raise InputError("two episodes with the same seed differ; draw every random number from the keys of _reset")
    if _same(first, _record(task, alone, [8])) and not (task.scenario.has_one_episode or task.scenario.recorded):
        raise InputError("two seeds give the same episode; draw from the keys of _reset, or set has_one_episode")
    if not _same(first, _record(task, alone, [7])):
        raise InputError("an episode depends on the one before it; _reset should set all of the state")
    if not _same(first, _record(task, task.simulator(3), [5, 6, 7])):
        raise InputError("an episode depends on the others of its batch; give each its own generator and its own state")


def _record(task: Task, simulator: Simulator[Any], seeds: list[int]) -> list[Any]:
    """Return the observations, rewards and metrics at the start of the last episode, under fixed actions."""
    kinds, owner = simulator.agent_types, f"the family {task.family.name}"
    simulator.checks = simulator.checks or OutputChecks(owner, kinds, len(seeds), task.metrics, task.family.ranked)
    outputs = [simulator.reset(seeds)[0]]
    for number in range(min(simulator.episode_steps, _MOST_STEPS)):
        step = simulator.step({name: probe(kind, len(seeds), number)[::-1] for name, kind in kinds.items()})
        outputs += [step.observations, step.rewards]
    return [values[-1].copy() for table in (*outputs, simulator.metrics()) for values in table.values()]


def _same(one: list[Any], other: list[Any]) -> bool:
    return all(np.allclose(ours, theirs, rtol=1e-6, atol=0) for ours, theirs in zip(one, other, strict=True))


def _check_api(task: Task) -> None:
    from pettingzoo.test import parallel_api_test

    env = EdgeEnv(task, "train", "own", None)
    with contextlib.redirect_stdout(io.StringIO()):
        parallel_api_test(env, num_cycles=_MOST_STEPS)
    simulator = task.simulator(2)
    observations, kinds = simulator.reset([0, 1])[0], simulator.agent_types
    for number in range(simulator.episode_steps + 1):
        for name, kind in kinds.items():
            seen, space = observations[name], kind.observation_space
            outside = (seen < space.low) | (seen > space.high)
            for part in (part for part, place in kind.layout.items() if outside[..., place].any()):
                raise InputError(f'after {number} steps, "{part}" of a {name} is outside the bounds of its Part')
        if number < simulator.episode_steps:
            observations = simulator.step({name: probe(kind, 2, number) for name, kind in kinds.items()}).observations


def _check_oracle(task: Task, seeds: range) -> None:
    ranked, sign = task.family.ranked, task.family.sign
    rules = {name: rule for name, rule in heuristics(task).items() if rule.kind == "rule" or name == "oracle"}
    found = {name: roll_out(rule(task), task, "validation", seeds)[ranked] for name, rule in rules.items()}
    if "oracle" not in found:
        return
    margin = ORACLE_MARGIN * abs(np.mean(found["oracle"] - found["random"]))
    for name in found:
        # The oracle does not know the draws, so a rule may lead by chance.
        lead, interval = difference(sign * found[name][None], sign * found["oracle"][None])
        sure_lead = interval[0] if interval else lead
        if lead >= 0 if name == "random" else sure_lead > margin:
            ours, theirs = found["oracle"].mean(), found[name].mean()
            raise InputError(
                f"the oracle's {ranked} is {ours:.4g}, but that of {name} is {theirs:.4g}; "
                "an oracle should know of all that the simulator does, or else be left out"
            )
