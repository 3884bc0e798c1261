"""Tunes the parameters of the heuristics on validation seeds, and stores them in baselines/rules/.

    python scripts/tune_rules.py [ID ...] [--rule NAME]... [--trials N] [--overwrite]

A heuristic that is tuned already is skipped, because new values change its published score. With --overwrite, the
search goes on from the stored values, and replaces them if it finds better ones.
"""

import argparse

from edgemarl.audit.search import TRIALS, Found, loss, tune
from edgemarl.core.policies.heuristic import heuristics
from edgemarl.core.policies.tuning import Tuned, tuned_values, values_path, write_values
from edgemarl.core.tasks import built_in_tasks, load_task

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
parser.add_argument("tasks", nargs="*", metavar="ID")
parser.add_argument("--rule", action="append", default=[], metavar="NAME", help="tune only these heuristics")
parser.add_argument("--trials", type=int, default=TRIALS, metavar="N", help="trials for each parameter")
parser.add_argument("--overwrite", action="store_true", help="tune again the heuristics that have stored values")
given = parser.parse_args()
if unknown := sorted(set(given.tasks) - set(built_in_tasks())):
    parser.error(f"unknown task {unknown[0]}; choose from {', '.join(built_in_tasks())}")
tasks = [load_task(task) for task in given.tasks or built_in_tasks()]
if unknown := sorted(set(given.rule).difference(*map(heuristics, tasks))):
    parser.error(f"none of these tasks has the heuristic {unknown[0]}")
for task in tasks:
    for name, listed in heuristics(task).items():
        wanted = name in (given.rule or [name]) and (given.overwrite or name not in tuned_values(task.id))
        if isinstance(listed, Tuned) and wanted:
            found = tune(listed.rule, task, Found(listed.values(task), loss(listed(task), task), 0), given.trials)
            write_values(values_path(task.id), tuned_values(task.id) | {name: found.values}, overwrite=True)
            print(f"{task.id}: {name} has {task.family.ranked} {abs(found.loss):.5g} with {found.values}", flush=True)
