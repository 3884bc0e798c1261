"""Rewrites the README's table and leaderboard/README.md from the leaderboard's entries.

python scripts/update_readme.py
"""

import re
import sys
from pathlib import Path

from edgemarl.core.tasks import built_in_tasks
from edgemarl.files import write_atomically
from edgemarl.leaderboard.own_entries import AUTHORS
from edgemarl.leaderboard.ranking import rank_entries
from edgemarl.leaderboard.store import read_board
from edgemarl.leaderboard.task_ranking import Row, TaskRanking
from edgemarl.scoring.formatting import score_text

ROOT = Path(__file__).parents[1]
_TABLE = re.compile(r"(?<=<!-- scores -->\n).*?(?=<!-- /scores -->)", re.DOTALL)
_KINDS = {"rule": "Best rule", "planner": "Best planner", "rl": "Best RL", "supervised": "Best supervised"}
_INTRODUCTION = """<!-- Written by `scripts/update_readme.py`. -->
# Leaderboard

These are the test scores of the project's own entries, with 95% intervals. `edgemarl leaderboard` also prints those
that others have submitted. [How the leaderboard works](../docs/leaderboard.md) explains the kinds and the ranks.

"""


def pages() -> dict[Path, str]:
    """Return the current text of both pages. They show the project's own entries, so a submission changes nothing."""
    listings, faults = read_board(ROOT / "leaderboard")
    if faults:
        sys.exit("\n".join(map(str, faults)))
    tables = rank_entries([listing for listing in listings if listing.entry.authors == AUTHORS]).tasks
    core = built_in_tasks("core")
    others = [task for task in tables if task not in core]
    summary = _summary("`core` suite", [tables[task] for task in core], "leaderboard/README.md")
    board = [
        _summary("`core` suite", [tables[task] for task in core]),
        _summary("Other tasks", [tables[task] for task in others]),
    ]
    return {
        ROOT / "README.md": _TABLE.sub(lambda _: summary, (ROOT / "README.md").read_text(encoding="utf-8")),
        ROOT / "leaderboard/README.md": _INTRODUCTION
        + "\n".join(board + [_ranking(tables[task]) for task in core + others]),
    }


def _summary(title: str, tables: list[TaskRanking], page: str = "") -> str:
    lines = [[title, "Constant action", *_KINDS.values()]]
    for table in tables:
        constant = next(row for row in table.rows if row.entry.name == "constant")
        best = map(table.best.get, _KINDS)
        lines.append([f"[{table.task.id}]({page}#{table.task.id})", *map(_score, (constant, *best))])
    return _markdown(lines)


def _ranking(table: TaskRanking) -> str:
    lines = [["Rank", "Entry", "Kind", "Score", "Runs"]]
    for row in table.rows:
        entry = row.entry
        runs = str(len(entry.runs)) if entry.learned else ""
        lines.append(
            [str(row.rank), f"`{entry.name}`", ", ".join(row.marks), score_text(entry.score, row.interval), runs]
        )
    return f"## {table.task.id}\n\n[{table.task.title}](../tasks/{table.task.id}.md).\n\n{_markdown(lines)}"


def _score(row: Row | None) -> str:
    return f"{row.entry.score:z.2f}" if row else ""


def _markdown(lines: list[list[str]]) -> str:
    return "".join(f"| {' | '.join(line)} |\n" for line in (lines[0], ["---"] * len(lines[0]), *lines[1:]))


if __name__ == "__main__":
    for path, text in pages().items():
        write_atomically(path, text, overwrite=True)
