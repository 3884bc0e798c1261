"""Scores, verifies and enters every built-in heuristic on the given tasks, or on all.

    python scripts/enter_heuristics.py [ID ...] [--rule NAME]...

The heuristics' own entries and records in leaderboard/ are replaced. No other entry is touched.
"""

import argparse

from edgemarl.core.policies.heuristic import fair_heuristics, heuristics
from edgemarl.core.tasks import built_in_tasks, load_task
from edgemarl.leaderboard.entry import Credits
from edgemarl.leaderboard.own_entries import AUTHORS, enter
from edgemarl.leaderboard.submission import score_entry
from edgemarl.leaderboard.verification import Verifier
from edgemarl.resources import shipped

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
parser.add_argument("tasks", nargs="*", metavar="ID")
parser.add_argument("--rule", action="append", default=[], metavar="NAME", help="enter only these heuristics")
given = parser.parse_args()
task_ids = given.tasks or built_in_tasks()
if unknown := sorted(set(task_ids) - set(built_in_tasks())):
    parser.error(f"unknown task {unknown[0]}; choose from {', '.join(built_in_tasks())}")
if unknown := sorted(set(given.rule).difference(*(heuristics(load_task(task)) for task in task_ids))):
    parser.error(f"none of these tasks has the heuristic {unknown[0]}")

verifier = Verifier()
for task in map(load_task, task_ids):
    for name in sorted(fair_heuristics(task).keys() & set(given.rule or heuristics(task))):
        entry = score_entry(Credits(name=name, authors=AUTHORS), [name], task)
        enter(shipped("leaderboard"), entry, verifier)
        print(f"{task.id}: {name} {entry.score:.3f}", flush=True)
