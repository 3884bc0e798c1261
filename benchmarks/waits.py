"""Times what users wait for, mostly against the first release. It needs the git history, and about ten minutes.

python benchmarks/waits.py [compiling] [validation] [filewise] [batch]
"""

import functools
import sys
import tempfile

from measuring import FAMILY_TASKS, Report, seconds_each
from releases import Version, versions


def compiling(report: Report, now: Version, first: Version) -> None:
    """Time the first `evaluate lru` of each family, with no kernel in the cache."""

    def evaluate(version: Version, task: str) -> None:
        with tempfile.TemporaryDirectory() as empty:
            version.command("evaluate", "lru", "--task", task, NUMBA_CACHE_DIR=empty)

    for task in FAMILY_TASKS:
        steppers = {
            "cold": functools.partial(evaluate, now, task),
            "warm": functools.partial(now.command, "evaluate", "lru", "--task", task),
            "released": functools.partial(evaluate, first, task),
        }
        steppers["warm"]()
        cold, warm, released = seconds_each(steppers, rounds=3, warm_up=False).values()
        what = f"{task}: first evaluate, {cold:.1f} s (later {warm:.1f} s), over {released:.1f} s"
        report.at_most(what, cold / released, 0.5)


def validation(report: Report, now: Version, first: Version) -> None:
    """Time `evaluate` on the validation seeds, from its second call on, against the test seeds."""
    with tempfile.TemporaryDirectory() as cache:
        evaluate = functools.partial(now.command, "evaluate", "lru", "--task", "fed_cache-v0", EDGEMARL_CACHE=cache)
        seconds = seconds_each(
            {split: functools.partial(evaluate, "--split", split) for split in ("validation", "test")}, 5
        )
    what = f"evaluate on validation seeds, {seconds['validation']:.1f} s, over test seeds, {seconds['test']:.1f} s"
    report.at_most(what, seconds["validation"] / seconds["test"], 1.2)


def filewise(report: Report, now: Version, first: Version) -> None:
    """Time the official score of the shipped `filewise`."""
    for task, rounds in {"fed_cache-v0": 3, "fed_cache_large-v0": 1}.items():
        call = f"import edgemarl; edgemarl.evaluate('baselines/weights/filewise/{task}', '{task}'"
        for version in (now, first):
            version.run(f"{call}, slots=2)")
        _speed_up(report, f"scoring filewise on {task}", now, first, f"{call})", rounds, target=2.5)


def batch(report: Report, now: Version, first: Version) -> None:
    """Time 64 whole episodes of `fed_cache-v0` in the batched simulator."""
    episodes = "for _ in range(400): step()"
    for version in (now, first):
        version.run("import edgemarl, measuring")
        version.run("step = measuring.simulator_stepper(edgemarl.make_simulator('fed_cache-v0', 64))")
        version.run(episodes)
    _speed_up(report, "64 episodes of fed_cache-v0", now, first, episodes, rounds=15, target=2)


def _speed_up(report: Report, what: str, now: Version, first: Version, line: str, rounds: int, target: float) -> None:
    steppers = {"now": functools.partial(now.run, line), "first": functools.partial(first.run, line)}
    seconds = seconds_each(steppers, rounds, warm_up=False)
    what = f"{what}: {seconds['first']:.2f} s at first, over {seconds['now']:.2f} s"
    report.at_least(what, seconds["first"] / seconds["now"], target)


def main() -> None:
    """Print each ratio, and fail if one misses its target."""
    cases, report = {case.__name__: case for case in (compiling, validation, filewise, batch)}, Report()
    if not cases.keys() >= set(sys.argv[1:]):
        sys.exit(__doc__)
    with versions() as (now, first):
        for name in sys.argv[1:] or cases:
            cases[name](report, now, first)
    sys.exit(report.missed)


if __name__ == "__main__":
    main()
