"""Compares a new process's first step, once its compiled code is cached, with importing numba and pettingzoo.

python benchmarks/start_up.py
"""

import functools
import subprocess
import sys

from measuring import FAMILY_TASKS, Report, seconds_each

FIRST_STEP = """
import edgemarl
env = edgemarl.make_env("{}")
env.reset(seed=0)
env.step({{agent: env.action_space(agent).sample() for agent in env.agents}})
"""


def main() -> None:
    """Print each family's ratio, and fail if one misses its target."""
    programs = {"imports": "import numba, pettingzoo"} | {task: FIRST_STEP.format(task) for task in FAMILY_TASKS}
    run = functools.partial(subprocess.run, check=True)
    seconds = seconds_each(
        {name: functools.partial(run, [sys.executable, "-c", code]) for name, code in programs.items()}, rounds=7
    )
    report = Report()
    for task in FAMILY_TASKS:
        what = f"{task}: first step, {seconds[task]:.2f} s, over the imports, {seconds['imports']:.2f} s"
        report.at_most(what, seconds[task] / seconds["imports"], 4)
    sys.exit(report.missed)


if __name__ == "__main__":
    main()
