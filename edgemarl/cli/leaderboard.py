"""The `leaderboard` command."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from edgemarl.cli.options import SuiteOption
from edgemarl.cli.output import console, printable, table
from edgemarl.errors import InputError
from edgemarl.leaderboard.checks import ranked_task
from edgemarl.leaderboard.ranking import SuiteRanking, TaskRanking, rank_entries
from edgemarl.leaderboard.store import read_board
from edgemarl.registry import list_tasks
from edgemarl.scoring.formatting import score_text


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
    shown = list_tasks(suite)
    if task is not None:
        ranked_task(task)
    listings, faults = read_board(board)
    for fault in faults:
        print(printable(f"edgemarl: left out: {fault}"), file=sys.stderr)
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
        print("Room is the best trained method's lead over the best rule. Free steps were taken on another task.")
    else:
        from edgemarl.leaderboard.site import write_site  # Loads Jinja.

        print(f"Wrote the site. Open {write_site(ranking, site).resolve()}")


def _print_task(ranking: TaskRanking) -> None:
    out = console()
    out.print(f"{ranking.task.id}: {ranking.task.title}")
    rows = table("rank", "entry", "kind", "check", numeric=("score", "steps"))
    for row in ranking.rows:
        score, steps = score_text(row.entry.score, row.interval), f"{row.steps:,}" if row.entry.learned else ""
        steps += f" + {row.source_steps:,} free" if row.source_steps else ""
        rows.add_row(str(row.rank), row.entry.name, row.kind, row.status, score, steps)
    out.print(rows if ranking.rows else "No entries yet.")
    if room := ranking.room:
        out.print(f"Room: {room.size:z.3f}, from {room.rule.entry.name} to {room.learned.entry.name}")
    out.print()


def _print_suite(name: str, ranking: SuiteRanking) -> None:
    out = console()
    out.print(
        f"Across the {len(ranking.suite.tasks)} tasks of the suite {name}: only methods with an entry on every one"
    )
    rows = table("rank", "entry", numeric=("interquartile mean",))
    for rank, method, score, interval in ranking.standings:
        rows.add_row(str(rank), method.name + " (centralised)" * method.centralised, score_text(score, interval))
    out.print(rows if ranking.standings else "No method has an entry on all of them yet.")
    out.print()
