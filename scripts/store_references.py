"""Measures a built-in task's fingerprints and reference scores, and stores them in tasks/references/.

    python scripts/store_references.py fed_cache-v0 [--overwrite]

A released task's references never change: different dynamics make a new version of the task.
"""

import argparse

from edgemarl.core.tasks import built_in_tasks, definition, load_task
from edgemarl.core.views.fingerprint import view_fingerprint
from edgemarl.files import write_atomically
from edgemarl.scoring.references import TEST_SEEDS, StoredReferences, measure_references, references_path

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
parser.add_argument("tasks", nargs="+", choices=built_in_tasks(), metavar="ID")
parser.add_argument("--overwrite", action="store_true", help="replace stored references")
arguments = parser.parse_args()

for task in map(load_task, arguments.tasks):
    if references_path(task.id).exists() and not arguments.overwrite:
        parser.error(f"{task.id} has stored references already; pass --overwrite if it has not been released")
    measured = measure_references(task, "test", TEST_SEEDS)
    if (scores := measured.anchors) is None:
        parser.error(f"{task.id} has no oracle, so it has no reference scores")
    views = {view: view_fingerprint(task, view) for view in task.family.views}
    stored = StoredReferences(
        fingerprint=task.fingerprint, definition=definition(task.id), views=views, **dict(measured)
    )
    write_atomically(references_path(task.id), stored.to_json(), overwrite=True)
    print(f"{task.id}: {stored.fingerprint}, random {scores.random.mean:.4g}, oracle {scores.oracle.mean:.4g}")
