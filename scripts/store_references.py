"""Measures a built-in task's fingerprints and reference scores, and stores them in tasks/references/.

    python scripts/store_references.py fed_cache-v0 [--overwrite]

A released task's references never change: different dynamics make a new version of the task.
"""

import argparse

from edgemarl.files import write_atomically
from edgemarl.registry import definition, list_tasks, load_task
from edgemarl.scoring.references import TEST_SEEDS, StoredReferences, measure_reference_scores, references_path
from edgemarl.views.base import views_of
from edgemarl.views.fingerprint import view_fingerprint

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
parser.add_argument("tasks", nargs="+", choices=list_tasks(), metavar="ID")
parser.add_argument("--overwrite", action="store_true", help="replace stored references")
arguments = parser.parse_args()

for task in map(load_task, arguments.tasks):
    if references_path(task.id).exists() and not arguments.overwrite:
        parser.error(f"{task.id} has stored references already; pass --overwrite if it has not been released")
    scores = measure_reference_scores(task, "test", TEST_SEEDS)
    views = {view: view_fingerprint(task, view) for view in views_of(task.family.name)}
    stored = StoredReferences(fingerprint=task.fingerprint, definition=definition(task.id), views=views, anchors=scores)
    write_atomically(references_path(task.id), stored.to_json(), overwrite=True)
    print(f"{task.id}: {stored.fingerprint}, random {scores.random.mean:.4g}, oracle {scores.oracle.mean:.4g}")
