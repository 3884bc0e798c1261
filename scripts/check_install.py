"""Checks an installed edgemarl as a new user would meet it. Run it with that environment's Python.

Without --train, the environment must also have the package in examples/edgemarl-example.

python scripts/check_install.py [--train]
"""

import contextlib
import importlib.util
import json
import subprocess
import sys
import tempfile
from pathlib import Path

EXAMPLE_TASKS = ["flash_cache-v0", "freshness-v0"]


def run(*arguments: str) -> str:
    """Return what a command prints. With -I, Python finds no checkout that lies nearby."""
    return subprocess.check_output([sys.executable, "-I", "-m", "edgemarl", *arguments], text=True)


def check(policy: str, task: str, leaderboard: str) -> None:
    """Exit unless the policy gets the official score that the shipped leaderboard gives it."""
    result = json.loads(run("evaluate", policy, "--task", task, "--json"))
    table = leaderboard.partition(f"{task}:")[2].partition("\n\n")[0]
    (row,) = [line for line in table.splitlines() if line.split()[1:2] == [policy]]
    low, high = map(float, row.partition("[")[2].partition("]")[0].split(","))
    print(f"{policy} on {task}: {result['score']:.3f}", flush=True)
    if not result["official"] or not low <= result["score"] <= high:
        sys.exit(f"that is not official, or is not the leaderboard's: {row}")


def check_example() -> None:
    """Exit unless the example extension is audited, and is scored by a study's workers."""
    Path("study.toml").write_text(f'format = 1\ntasks = {EXAMPLE_TASKS}\nmethods = ["random"]')
    print(run("audit", "freshness-v0"), run("study", "study.toml", "--workers", "2"), sep="")


with tempfile.TemporaryDirectory() as elsewhere, contextlib.chdir(elsewhere):
    leaderboard = run("leaderboard")
    if "--train" in sys.argv:
        check("filewise", "fed_cache-v0", leaderboard)
    elif importlib.util.find_spec("torch"):
        sys.exit("the core install should not have torch")
    else:
        for name in (line.split()[0] for line in run("tasks").splitlines() if "-v" in line):
            if name not in EXAMPLE_TASKS and not name.startswith("movie"):  # That would download its data.
                check("lru", name, leaderboard)
        check_example()
        print(run("leaderboard", "--site", "site"), run("claims").splitlines()[-2], sep="")
