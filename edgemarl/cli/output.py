"""Tables and progress bars."""

import contextlib
import functools
import os
import sys
from collections.abc import Iterator

from rich import box
from rich.console import Console
from rich.progress import Progress as Bars
from rich.progress import TaskID
from rich.table import Table

from edgemarl.audit.report import constant_beside
from edgemarl.core.policies.heuristic import CONSTANT, heuristics
from edgemarl.core.tasks import Task
from edgemarl.scoring.formatting import data_lines, extension_text, figure, score_text, why_unscored
from edgemarl.scoring.results import Result
from edgemarl.scoring.rollout import Progress, silent


def console(stderr: bool = False) -> Console:
    """Return a console that prints users' text as it is, and does not wrap what goes to a pipe."""
    terminal = (sys.stderr if stderr else sys.stdout).isatty()
    return Console(stderr=stderr, markup=False, highlight=False, emoji=False, width=None if terminal else 2**16)


def note(line: str) -> None:
    """Print a line that is not part of the result."""
    print(line, file=sys.stderr, flush=True)


def note_data(task: Task) -> Task:
    """Say in one line how each of a task's data files was read, and return the task."""
    for report in task.scenario.data_reports():
        note(printable(data_lines(report)[0]))
    return task


def table(*headers: str, numeric: tuple[str, ...] = ()) -> Table:
    """Return an empty table in the common style. The `numeric` columns follow the others, aligned right."""
    result = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for header in (*headers, *numeric):
        result.add_column(header, justify="right" if header in numeric else "left", overflow="fold")
    return result


@contextlib.contextmanager
def progress_bars(or_lines: bool = False) -> Iterator[Progress]:
    """Show a bar for each activity on standard error, if that is a terminal. `or_lines` names each one elsewhere."""
    if not sys.stderr.isatty():
        announce = functools.cache(lambda activity: note(f"{printable(activity)} ..."))
        yield (lambda activity, done, total: announce(activity)) if or_lines else silent
        return
    with Bars(console=console(stderr=True), transient=True, redirect_stdout=False) as bars:
        ids: dict[str, TaskID] = {}

        def show(activity: str, done: int, total: int) -> None:
            if activity not in ids:
                ids[activity] = bars.add_task(activity.replace("[", r"\["), total=total)
            bars.update(ids[activity], completed=done, total=total)

        yield show


@contextlib.contextmanager
def stray_output_to_stderr() -> Iterator[None]:
    """Keep standard output for the result, whatever a policy, its C libraries or its child processes print."""
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        with contextlib.redirect_stdout(sys.stderr):
            yield
    finally:
        sys.stdout.flush()
        os.dup2(saved, 1)
        os.close(saved)


def printable(message: str) -> str:
    """Spell out the control characters in a message that quotes a stranger's file, so that no terminal obeys them."""
    return "".join(character if character.isprintable() else ascii(character)[1:-1] for character in message)


def print_result(result: Result, task: Task) -> None:
    """Print a score, its metrics, and how any data was read."""
    out = console()
    standing = "official" if result.official else "not official"
    episodes = "one episode" if len(result.seeds) == 1 else f"{len(result.seeds)} {result.split} episodes"
    view = f" in the {result.view} view" if result.view else ""
    out.print(f"{result.policy}{view} on {result.task}: {episodes}, {standing}")
    for extension in result.extensions.items():
        out.print(f"It uses {extension_text(*extension)}.")
    if result.score is None:
        out.print(f"score: none, because {why_unscored(result)}")
    else:
        interval = "no interval" if result.interval is None else "95% interval"
        out.print(f"score: {score_text(result.score, result.interval)}  (random 0, oracle 1; {interval})")
    if result.view and result.policy != CONSTANT and CONSTANT in heuristics(task):
        constant = constant_beside(result)
        compared = "is found by `edgemarl audit`" if constant is None else f"scores {constant:.3f}"
        out.print(f"The best constant action {compared}.")
    rows, declared = table("metric", "unit", "better", numeric=("mean", *result.references)), result.declarations
    for name, metric in declared.items():
        values = (result.metrics[name].mean, *(means.get(name) for means in result.references.values()))
        words = (name + " (ranked)" * (name == result.ranked), metric.unit, {-1: "lower", 1: "higher"}.get(metric.sign))
        rows.add_row(*words, *("" if value is None else figure(value) for value in values))
    out.print()
    out.print(rows)
    for name in (name for name, metric in declared.items() if metric.per_agent):
        if own := [result.metrics[key].mean for key in result.metrics.keys() - declared if key.startswith(name)]:
            out.print(f"\nEach agent's {name} is from {figure(min(own))} to {figure(max(own))}. --json lists them.")
    for report in result.data:
        out.print("\n" + "\n  ".join(data_lines(report)))
