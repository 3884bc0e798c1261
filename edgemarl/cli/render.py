"""The `render` command."""

from pathlib import Path
from typing import Annotated

import typer

from edgemarl.cli.options import PolicyArgument, SetOption, TaskOption, ViewOption, parse_pairs
from edgemarl.cli.output import note_data, progress_bars
from edgemarl.core.tasks import load_task


def render(
    policy: PolicyArgument,
    task: TaskOption,
    out: Annotated[Path, typer.Option(help="A .gif, or a .png of the last step.")] = Path("episode.gif"),
    seed: Annotated[int, typer.Option(help="The validation episode to draw.")] = 0,
    steps: Annotated[int, typer.Option(min=1, max=2000, help="How many steps to show.")] = 60,
    overrides: SetOption = None,
    view: ViewOption = None,
) -> None:
    """Draw what a policy does in one episode."""
    from edgemarl.evaluation.animation import record_episode  # Loads matplotlib.

    with progress_bars() as progress:
        record_episode(policy, note_data(load_task(task, parse_pairs(overrides))), out, seed, steps, progress, view)
    print(f"Wrote {out}")
