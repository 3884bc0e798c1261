"""Audits the given built-in tasks, or all, and stores the results in tasks/audits/.

    python scripts/store_audits.py [ID ...]

A task's file is replaced only when its new audit is complete.
"""

import argparse

from edgemarl.audit.auditing import audit_task
from edgemarl.audit.report import LINES, audit_path
from edgemarl.core.tasks import built_in_tasks, load_task
from edgemarl.files import write_atomically

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
parser.add_argument("tasks", nargs="*", metavar="ID")
task_ids = parser.parse_args().tasks or built_in_tasks()
if unknown := sorted(set(task_ids) - set(built_in_tasks())):
    parser.error(f"unknown task {unknown[0]}; choose from {', '.join(built_in_tasks())}")
for task_id in task_ids:
    audit = audit_task(load_task(task_id))
    write_atomically(audit_path(task_id), audit.to_json(), overwrite=True)
    print(f"{task_id}: {audit.model_dump(include=set(LINES))}", flush=True)
