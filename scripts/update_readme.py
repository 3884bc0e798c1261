"""Rewrites the README's tables of scores from the leaderboard's entries.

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
from edgemarl.resources import shipped

README = Path(__file__).parents[1] / "README.md"
_TABLE = re.compile(r"(?<=<!-- scores -->\n).*?(?=<!-- /scores -->)", re.DOTALL)
_COLUMNS = ["`lru`", "Best rule", "Best planner", "Best RL", "Constant action", "Best supervised"]


def updated(readme: str) -> str:
    """Return `readme` with current tables. They show the project's own entries, so a submission changes nothing."""
    listings, faults = read_board(shipped("leaderboard"))
    if faults:
        sys.exit("\n".join(map(str, faults)))
    tables = rank_entries([listing for listing in listings if listing.entry.authors == AUTHORS]).tasks
    challenge = built_in_tasks("challenge")
    groups = {"`challenge` suite": challenge, "Other tasks": [task for task in tables if task not in challenge]}
    text = "\n".join(_table(title, [tables[task] for task in tasks]) for title, tasks in groups.items())
    return _TABLE.sub(lambda _: text, readme)


def _table(title: str, tables: list[TaskRanking]) -> str:
    lines = [[title, *_COLUMNS], ["---"] * (1 + len(_COLUMNS))]
    for table in tables:
        named, best = {row.entry.name: row for row in table.rows}, table.best
        cells = [_cell(named.get("lru")), *(_cell(best.get(kind), True) for kind in ("rule", "planner", "rl"))]
        lines.append([f"`{table.task.id}`", *cells, _cell(named.get("constant")), _cell(best.get("supervised"), True)])
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def _cell(row: Row | None, named: bool = False) -> str:
    return f"{row.entry.score:z.2f}" + f" `{row.entry.name}`" * named + " †" * row.difference_reward if row else ""


if __name__ == "__main__":
    write_atomically(README, updated(README.read_text(encoding="utf-8")), overwrite=True)
