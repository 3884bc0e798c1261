"""Tunes the parameters of the rules on validation seeds, and stores them in baselines/rules/.

    python scripts/tune_rules.py [ID ...] [--rule NAME]... [--trials N] [--overwrite]

It tries the defaults, the values of the rule that this one extends, and some spread-out points. Then it refines the
best by Nelder and Mead's method. Every trial meets the same episodes. A rule that is tuned already is skipped, because
released values must not change.
"""

import argparse
import json

import numpy as np
from scipy.optimize import minimize
from scipy.stats import qmc

from edgemarl.files import write_atomically
from edgemarl.policies.heuristic import heuristics
from edgemarl.policies.tuning import FORMAT, Tuned, TunedRule, stored_values, values_path
from edgemarl.registry import Task, list_tasks, load_task
from edgemarl.scoring.rollout import roll_out
from edgemarl.scoring.scores import direction

# For each parameter.
SPREAD_TRIALS, REFINING_TRIALS = 5, 35
# A trial has as many episodes, from 2 to 32, as observe about this many values.
VALUES_A_TRIAL = 36e6
FIRST_STEP = 0.15


def tune(rule: type[TunedRule], task: Task, trials: int) -> tuple[dict[str, float], float]:
    """Return the best values found, and the mean of the ranked metric under them."""
    simulator = task.simulator()
    observed = simulator.episode_steps * sum(one.count * one.observation_size for one in simulator.agent_types.values())
    seeds, sign = range(np.clip(round(VALUES_A_TRIAL / observed), 2, 32)), -direction(task.scenario.ranked)
    default, low, high = np.transpose(list(rule.PARAMETERS.values()))
    losses: dict[tuple[float, ...], float] = {}

    def loss(point: np.ndarray) -> float:
        # The cube gives small values of a parameter as much of the search as large ones.
        values = tuple(float(f"{value:.3g}") for value in low + (high - low) * np.clip(point, 0, 1) ** 3)
        if values not in losses:
            policy = rule.with_values(dict(zip(rule.PARAMETERS, values, strict=True)), task)
            losses[values] = sign * roll_out(policy, task, "validation", seeds)[task.scenario.ranked].mean()
        return losses[values]

    count = len(default)
    spread = qmc.LatinHypercube(count, rng=0).random(SPREAD_TRIALS * count)
    starts = [default]
    for name, entry in heuristics(task).items():
        if isinstance(entry, Tuned) and entry.rule is rule.__base__ and (known := stored_values(task.id).get(name)):
            starts += [
                np.array([known.get(*pair) for pair in zip(rule.PARAMETERS, rest, strict=True)])
                for rest in (low, default)
            ]
    start = min([*(np.cbrt((values - low) / (high - low)) for values in starts), *spread], key=loss)
    simplex = np.vstack([start, start + FIRST_STEP * np.diag(np.where(start < 0.7, 1, -1))])
    options = {"initial_simplex": simplex, "maxfev": trials * count, "adaptive": count > 2, "xatol": 0.005}
    minimize(loss, start, method="Nelder-Mead", options=options | {"fatol": np.inf})
    best = min(losses, key=losses.__getitem__)
    return dict(zip(rule.PARAMETERS, best, strict=True)), sign * losses[best]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("tasks", nargs="*", metavar="ID")
    parser.add_argument("--rule", action="append", default=[], metavar="NAME", help="tune only these rules")
    parser.add_argument("--trials", type=int, default=REFINING_TRIALS, metavar="N", help="refining trials a parameter")
    parser.add_argument("--overwrite", action="store_true", help="tune again the rules that have stored values")
    given = parser.parse_args()
    if unknown := sorted(set(given.tasks) - set(list_tasks())):
        parser.error(f"unknown task {unknown[0]}; choose from {', '.join(list_tasks())}")
    tasks = [load_task(task) for task in given.tasks or list_tasks()]
    if unknown := sorted(set(given.rule).difference(*map(heuristics, tasks))):
        parser.error(f"none of these tasks has the rule {unknown[0]}")
    for task in tasks:
        for name, entry in heuristics(task).items():
            wanted = name in (given.rule or [name]) and (given.overwrite or name not in stored_values(task.id))
            if isinstance(entry, Tuned) and wanted:
                values, mean = tune(entry.rule, task, given.trials)
                table = {"format": FORMAT, "rules": stored_values(task.id) | {name: values}}
                write_atomically(values_path(task.id), json.dumps(table, indent=1) + "\n", overwrite=True)
                print(f"{task.id}: {name} has {task.scenario.ranked} {mean:.5g} with {values}", flush=True)
