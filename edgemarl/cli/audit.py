"""The `audit` command."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from edgemarl.audit.auditing import MINUTES, audit_task
from edgemarl.audit.report import Audit
from edgemarl.cli.options import JsonOption, SetOption, parse_pairs
from edgemarl.cli.output import console, note, note_data, progress_bars, table
from edgemarl.core.policies.tuning import write_values
from edgemarl.core.tasks import load_task
from edgemarl.errors import InputError
from edgemarl.evaluation.evaluator import first_seeds
from edgemarl.files import user_path


def audit(
    task: Annotated[str, typer.Argument(metavar="TASK", help="A task's id, or a TOML file of your own.")],
    overrides: SetOption = None,
    minutes: Annotated[
        float | None,
        typer.Option(
            help=f"Processor time for tuning. Scoring takes extra time. [default: {MINUTES:g}, or 0 on a built-in task "
            "as shipped, whose rules are tuned already]"
        ),
    ] = None,
    episodes: Annotated[int, typer.Option(help="How many test episodes to score each line on.")] = 32,
    save: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the tuned values, for use with --set rules=FILE.")
    ] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Let --save replace a file.")] = False,
    as_json: JsonOption = False,
) -> None:
    """Show how far rules, planners and a constant action get on a task, and what its oracle owes to planning."""
    loaded, path = note_data(load_task(task, parse_pairs(overrides))), save and user_path(save)
    if overwrite and not path:
        raise InputError("--overwrite goes with --save FILE")
    if path and path.is_dir():
        raise InputError(f"{path} is a folder, but --save takes the name of a file")
    if path and path.exists() and not overwrite:
        raise InputError(f"{path} already exists; choose another name, or add --overwrite")
    with progress_bars(or_lines=True) as progress:
        found = audit_task(loaded, first_seeds(episodes), minutes, progress)
    if as_json:
        print(found.to_json(), end="")
    else:
        _print(found)
    if path:
        write_values(path, found.values, overwrite)
        note(f"Wrote the tuned values. To use them, add {shlex.join(['--set', f'rules={path}'])}")


def _print(found: Audit) -> None:
    out = console()
    episodes = "one episode" if found.episodes == 1 else f"{found.episodes} test episodes"
    out.print(f"Audit of {found.task}: {episodes}. Random scores 0, and the oracle 1.\n")
    rows = table("question", "line", "policy", numeric=("score",))
    for what, question, score, policy in found.lines():
        rows.add_row(question, what, policy, "does not apply" if score is None else f"{score:z.3f}")
    out.print(rows)
    if any(found.trials.values()):
        tried = (f"{name} {count / len(found.values[name]):.0f}" for name, count in found.trials.items())
        out.print(f"\nTrials for each parameter: {', '.join(tried)}. To tune more, raise --minutes.")
