"""Measures a built-in task's fingerprint and anchors, and stores them in tasks/pins/.

    python scripts/pin_task.py fed_cache-v0 [--overwrite]

A released task's pin never changes: different dynamics make a new version of the task.
"""

import argparse

from edgemarl.files import write_atomically
from edgemarl.harness.anchors import TEST_SEEDS, Pin, measure_anchors, pin_path
from edgemarl.registry import list_tasks, load_task

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
parser.add_argument("tasks", nargs="+", choices=list_tasks(), metavar="ID")
parser.add_argument("--overwrite", action="store_true", help="replace an existing pin")
arguments = parser.parse_args()

for task in map(load_task, arguments.tasks):
    if pin_path(task.id).exists() and not arguments.overwrite:
        parser.error(f"{task.id} is pinned already; pass --overwrite if it has not been released")
    pin = Pin(fingerprint=task.fingerprint, anchors=measure_anchors(task, "test", TEST_SEEDS))
    write_atomically(pin_path(task.id), pin.to_json(), overwrite=True)
    print(f"{task.id}: {pin.fingerprint}, random {pin.anchors.random.mean:.4g}, oracle {pin.anchors.oracle.mean:.4g}")
