"""Rewrites the README's tables of scores from the leaderboard's entries.

python scripts/update_readme.py
"""

import re
import sys
from pathlib import Path

from edgemarl.files import write_atomically
from edgemarl.leaderboard.own_entries import AUTHORS
from edgemarl.leaderboard.ranking import Row, TaskRanking, rank_entries
from edgemarl.leaderboard.store import read_leaderboards
from edgemarl.registry import list_tasks
from edgemarl.resources import shipped

README = Path(__file__).parents[1] / "README.md"
_TABLE = re.compile(r"(?<=<!-- scores -->\n).*?(?=<!-- /scores -->)", re.DOTALL)
_COLUMNS = ["`lru`", "Best rule", "Best of the papers' methods", "Best standard method", "`filewise`", "Room"]


def updated(readme: str) -> str:
    """Return `readme` with current tables. They show the project's own entries, so a submission changes nothing."""
    listings, faults = read_leaderboards([shipped("leaderboard")])
    if faults:
        sys.exit("\n".join(map(str, faults)))
    tables = rank_entries([listing for listing in listings if listing.entry.authors == AUTHORS]).tasks
    challenge = list_tasks("challenge")
    groups = {"`challenge` suite": challenge, "Other tasks": [task for task in tables if task not in challenge]}
    text = "\n".join(_table(title, [tables[task] for task in tasks]) for title, tasks in groups.items())
    return _TABLE.sub(lambda _: text, readme)


def _table(title: str, tables: list[TaskRanking]) -> str:
    lines = [[title, *_COLUMNS], ["---"] * (1 + len(_COLUMNS))]
    for table in tables:
        lru, filewise = ([row for row in table.rows if row.entry.name == name] for name in ("lru", "filewise"))
        rules = [row for row in table.rows if not row.entry.learned]
        standard = [row for row in table.rows if row.entry.view or row.entry.name.endswith("ppo")]
        papers = [row for row in table.rows if row.entry.learned and row not in standard + filewise]
        cells = [_best(lru), *(_best(rows, named=True) for rows in (rules, papers, standard)), _best(filewise)]
        lines.append([f"`{table.task.id}`", *cells, f"{table.room.size:z.2f}" if table.room else ""])
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def _best(rows: list[Row], named: bool = False) -> str:
    return f"{rows[0].entry.score:.2f}" + f" `{rows[0].entry.name}`" * named if rows else ""


if __name__ == "__main__":
    write_atomically(README, updated(README.read_text(encoding="utf-8")), overwrite=True)
