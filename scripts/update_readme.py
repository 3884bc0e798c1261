"""Rewrites the README's table of scores from the leaderboard's entries.

python scripts/update_readme.py
"""

import re
from pathlib import Path

from edgemarl.files import write_atomically
from edgemarl.leaderboard.own_entries import AUTHORS
from edgemarl.leaderboard.ranking import Row, rank_entries
from edgemarl.leaderboard.store import read_leaderboards
from edgemarl.resources import shipped

README = Path(__file__).parents[1] / "README.md"
_TABLE = re.compile(r"(?<=<!-- scores -->\n).*?(?=<!-- /scores -->)", re.DOTALL)


def updated(readme: str) -> str:
    """Return `readme` with a current table. It shows the project's own entries, so a submission does not change it."""
    listings, _ = read_leaderboards([shipped("leaderboard")])
    ranking = rank_entries([listing for listing in listings if listing.entry.authors == AUTHORS])
    lines = ["| Task | `lru` | Best rule | Best of the papers' methods | Stock PPO | `filewise` |", "|---" * 6 + "|"]
    for task, table in ranking.tasks.items():
        lru, filewise = ([row for row in table.rows if row.entry.name == name] for name in ("lru", "filewise"))
        rules = [row for row in table.rows if not row.entry.learned]
        stock = [row for row in table.rows if row.entry.name.endswith("ppo")]
        papers = [row for row in table.rows if row.entry.learned and row not in stock + filewise]
        cells = [_best(lru), _best(rules, named=True), _best(papers, named=True), _best(stock), _best(filewise)]
        lines.append(f"| `{task}` | {' | '.join(cells)} |")
    return _TABLE.sub(lambda _: "\n".join(lines) + "\n", readme)


def _best(rows: list[Row], named: bool = False) -> str:
    return f"{rows[0].entry.score:.2f}" + f" `{rows[0].entry.name}`" * named if rows else ""


if __name__ == "__main__":
    write_atomically(README, updated(README.read_text(encoding="utf-8")), overwrite=True)
