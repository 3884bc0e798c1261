"""Takes from a task's card what the leaderboard repeats."""

import re

from markdown_it import MarkdownIt
from markupsafe import Markup

from edgemarl.resources import shipped

_WARNINGS = re.compile(r"^## Warnings\n(.*?)(?=^## |\Z)", re.MULTILINE | re.DOTALL)


def card_warnings(task_id: str) -> Markup:
    """Return the section "Warnings" of a built-in task's card as HTML, or nothing."""
    found = _WARNINGS.search((shipped("tasks") / f"{task_id}.md").read_text(encoding="utf-8"))
    return Markup(MarkdownIt("commonmark", {"html": False}).render(found[1]) if found else "")
