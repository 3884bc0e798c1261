"""The `tasks` command."""

from typing import Annotated

import typer

from edgemarl.cli.options import SuiteOption
from edgemarl.cli.output import console, table
from edgemarl.core.policies.heuristic import heuristics
from edgemarl.core.tasks import Task, list_tasks, load_task, suites
from edgemarl.errors import InputError
from edgemarl.resources import shipped
from edgemarl.validation import plain


def tasks(
    task: Annotated[str | None, typer.Argument(metavar="[ID]", help="A task's id, or a TOML file of your own.")] = None,
    suite: SuiteOption = None,
) -> None:
    """List the tasks, or describe one."""
    if task is not None and suite is not None:
        raise InputError("give a task or --suite, not both")
    if task is not None:
        _describe(load_task(task))
        return
    rows = table("task", "agents", "ranked on", "suites", "about")
    rows.columns[0].no_wrap = True
    all_suites = suites()
    for loaded in map(load_task, list_tasks(suite)):
        kinds = loaded.scenario.agent_types()
        agents = ", ".join(f"{kind.count} {kind.name}{'s' * (kind.count != 1)}" for kind in kinds)
        members = [name for name, one in all_suites.items() if loaded.id in one.tasks]
        rows.add_row(loaded.id, agents, loaded.family.ranked, ", ".join(members), loaded.title)
    console().print(rows)


def _describe(task: Task) -> None:
    out = console()
    if task.standard:
        from rich.markdown import Markdown  # It would slow the start of every command.

        card = (shipped("tasks") / f"{task.id}.md").read_text(encoding="utf-8")
        text = "\n".join(line for line in card.splitlines() if not line.startswith("!["))
        out.print(Markdown(text, hyperlinks=False), width=min(out.width, 120))
    else:
        out.print(f"{task.id}: {task.title}")
    rows = table("key for --set", "value")
    for key, value in plain(task.scenario.settings()).items():
        rows.add_row(key, _shown(value))
    out.print()
    out.print(rows)
    out.print(f"\nMetrics: {', '.join(task.metrics)}")
    out.print(f"Rules: {', '.join(heuristics(task))}")
    free = f", and any number on {task.training.source}" if task.training.source else ""
    out.print(f"Training cap: {task.training.max_steps:,} environment steps{free}")


def _shown(value: object) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_shown, value))}]"
    return str(value).removesuffix(".0") if isinstance(value, float) else str(value)
