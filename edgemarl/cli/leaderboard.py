"""The `leaderboard` command."""

from pathlib import Path
from typing import Annotated

import typer

from edgemarl.cli.options import SuiteOption
from edgemarl.cli.output import console, note, printable, table
from edgemarl.core.tasks import built_in_tasks
from edgemarl.errors import InputError
from edgemarl.leaderboard.checks import ranked_task
from edgemarl.leaderboard.ranking import SuiteRanking, rank_entries
from edgemarl.leaderboard.store import read_board
from edgemarl.leaderboard.task_ranking import TaskRanking
from edgemarl.scoring.formatting import score_text, size_text

_SET_APART = "Set apart: on recorded data, these may have memorised the test episodes, since no command rebuilds them."


def leaderboard(
    task: Annotated[str | None, typer.Option("--task", metavar="ID", help="Print this task's table only.")] = None,
    site: Annotated[Path | None, typer.Option(metavar="DIR", help="Write static pages and a CSV file.")] = None,
    board: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Rank this folder alone. [default: the shipped entries, and ./leaderboard]"),
    ] = None,
    suite: SuiteOption = None,
) -> None:
    """Print the ranking, or build its site. No entry's code is run."""
    if suite is not None and (task is not None or site is not None):
        raise InputError("--suite goes with neither --task nor --site; the site shows every suite")
    shown = built_in_tasks(suite)
    if task is not None:
        ranked_task(task)
    listings, faults = read_board(board)
    for fault in faults:
        note(printable(f"edgemarl: left out: {fault}"))
    ranking = rank_entries(listings)
    if task is not None:
        _print_task(ranking.tasks[task])
    elif site is None:
        for name in shown:
            _print_task(ranking.tasks[name])
        for name in [suite] if suite else ranking.suites:
            _print_suite(name, ranking.suites[name])
    if site is None:
        print("Random scores 0 and the oracle 1. Intervals are 95%.")
        print("A rank such as 2-4 spans the neighbours that an entry cannot be told apart from.")
        print("A rule knows nothing of the demand, and a planner knows its model.")
        print("An rl entry learned from rewards, and a supervised one from the simulator's labels.")
        print("Constant is the best constant action. Free steps were taken on another task.")
    else:
        from edgemarl.leaderboard.site import write_site  # Loads Jinja.

        print(f"Wrote the site. Open {write_site(ranking, site).resolve()}")


def _print_task(ranking: TaskRanking) -> None:
    out = console()
    out.print(f"{ranking.task.id}: {ranking.task.title}")
    ranked, apart = (table("rank", "entry", "kind", "check", numeric=("score", "constant", "steps")) for _ in range(2))
    for row in ranking.rows:
        score, steps = score_text(row.entry.score, row.interval), f"{row.steps:,}" if row.entry.learned else ""
        steps += f" + {row.source_steps:,} free" if row.source_steps else ""
        constant = ranking.constant_beside(row)
        sent = [] if row.entry.bytes_exchanged is None else [f"{size_text(row.entry.bytes_exchanged)} an episode"]
        marks = ", ".join([*row.marks, *sent])
        cells = (row.entry.name, marks, row.status, score, "" if constant is None else f"{constant:.3f}")
        (apart if row.set_apart else ranked).add_row("" if row.set_apart else str(row.rank), *cells, steps)
    out.print(ranked if ranked.row_count else "No ranked entries yet." if ranking.rows else "No entries yet.")
    if ranking.best:
        best = (f"{kind} {row.entry.score:.3f} ({row.entry.name})" for kind, row in ranking.best.items())
        out.print(f"Best of each kind: {', '.join(best)}")
    if apart.row_count:
        out.print(_SET_APART, apart)
    out.print()


def _print_suite(name: str, ranking: SuiteRanking) -> None:
    out = console()
    out.print(
        f"Across the {len(ranking.suite.tasks)} tasks of the suite {name}: only methods with an entry on every one"
    )
    ranked, apart = (table("rank", "entry", "kind", numeric=("interquartile mean",)) for _ in range(2))
    for rows, standings in ((ranked, ranking.with_references), (apart, ranking.set_apart)):
        for standing in standings:
            rank, method, score, interval = standing
            marks = "reference" if standing in ranking.references else ", ".join(method.marks)
            rows.add_row(str(rank or ""), method.name, marks, score_text(score, interval))
    out.print(ranked if ranked.row_count else "No method has a ranked entry on all of them yet.")
    if apart.row_count:
        out.print(_SET_APART, apart)
    out.print()
