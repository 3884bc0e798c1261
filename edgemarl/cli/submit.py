"""The `submit` command."""

import shlex
import unicodedata
from pathlib import Path
from typing import Annotated

import typer

from edgemarl.cli.options import TimeoutOption, ViewOption
from edgemarl.cli.output import progress_bars
from edgemarl.core.policies.heuristic import KINDS
from edgemarl.errors import one_of
from edgemarl.evaluation.naming import parse_policy
from edgemarl.files import write_atomically
from edgemarl.leaderboard.checks import ranked_task
from edgemarl.leaderboard.entry import Credits
from edgemarl.leaderboard.kinds import may_have_memorised
from edgemarl.leaderboard.replay import TIMEOUT_SECONDS
from edgemarl.leaderboard.store import entry_path
from edgemarl.leaderboard.submission import score_entry
from edgemarl.validation import validate


def submit(
    policies: Annotated[
        list[str],
        typer.Argument(
            metavar="POLICY...",
            help="As in `evaluate`: one for each independent training run. A Python file or a .zip runs its "
            "author's code, with no sandbox.",
        ),
    ],
    task: Annotated[str, typer.Option("--task", metavar="ID", help="A built-in task's id.")],
    name: Annotated[str, typer.Option("--name", metavar="NAME", help="The method's name, the same on every task.")],
    authors: Annotated[list[str] | None, typer.Option("--author", metavar="NAME", help="May be repeated.")] = None,
    link: Annotated[str, typer.Option(metavar="URL", help="The method's code or paper.")] = "",
    instructions: Annotated[str, typer.Option(metavar="TEXT", help="How to get or retrain the policy.")] = "",
    steps: Annotated[
        int | None,
        typer.Option(min=0, help="Environment steps of the longest training run. Weights of your own need this."),
    ] = None,
    source_steps: Annotated[
        int, typer.Option(min=0, help="On a transfer task, the steps on its source task, which are free.")
    ] = 0,
    board: Annotated[Path, typer.Option(metavar="DIR", help="The leaderboard's folder.")] = Path("leaderboard"),
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace an entry of this name.")] = False,
    timeout: TimeoutOption = TIMEOUT_SECONDS,
    view: ViewOption = None,
    kind: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="rule, planner, rl or supervised. A built-in method needs none."),
    ] = None,
    reward: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="The reward that it was trained on, such as difference. Run folders say."),
    ] = None,
) -> None:
    """Score a policy on the test seeds, and write its leaderboard entry."""
    loaded, _ = ranked_task(task)
    said = {"name": _tidy(name), "link": _tidy(link), "instructions": _tidy(instructions)}
    said |= {} if kind is None else {"kind": one_of("kind", kind, KINDS)}
    credits = validate(Credits, said | {"authors": [_tidy(author) for author in authors or []]}, "submit")
    path = entry_path(board, loaded.id, credits.name, overwrite)
    with progress_bars(or_lines=True) as progress:
        entry = score_entry(credits, policies, loaded, steps, source_steps, timeout, progress, view, reward)
    write_atomically(path, entry.to_json(), overwrite=overwrite)
    print(f"{entry.name} scores {entry.score:.3f} on {entry.task}. Wrote {path}")
    command = ["edgemarl", "verify", str(path), "--record"]
    if not all(parse_policy(policy, loaded).is_built_in for policy in policies):
        command += [word for policy in policies for word in ("--policy", policy)]
        if not (entry.link or entry.instructions or all(run.retraining for run in entry.runs)):
            print("No one else can verify it until --link or --instructions says where the policy is.")
        if not entry.learned:
            print("It is entered as not learned. If any of it was fitted, submit three runs with --steps instead.")
    if entry.kind is None:
        print(f"It has no kind. To compare it with its class, submit it with --kind and one of {', '.join(KINDS)}.")
    if may_have_memorised(entry, loaded):
        print("This task replays recorded data, so the entry is set apart until a maintainer has rebuilt it.")
    print(f"To verify it:\n{shlex.join(command)}")


def _tidy(text: str) -> str:
    """Put pasted text on one line, and spell its accents one way."""
    return " ".join(unicodedata.normalize("NFC", text).split())
