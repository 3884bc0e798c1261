"""Audits the given built-in tasks, or all, and stores the results in tasks/audits/.

    python scripts/store_audits.py [ID ...]

A task's file is replaced only when its new audit is complete.
"""

import argparse

from edgemarl.audit.auditing import audit_task
from edgemarl.audit.report import LINES, audit_path
from edgemarl.files import write_atomically
from edgemarl.registry import list_tasks, load_task

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
parser.add_argument("tasks", nargs="*", metavar="ID")
task_ids = parser.parse_args().tasks or list_tasks()
if unknown := sorted(set(task_ids) - set(list_tasks())):
    parser.error(f"unknown task {unknown[0]}; choose from {', '.join(list_tasks())}")
for task_id in task_ids:
    audit = audit_task(load_task(task_id))
    write_atomically(audit_path(task_id), audit.to_json(), overwrite=True)
    print(f"{task_id}: {audit.model_dump(include=set(LINES))}", flush=True)
