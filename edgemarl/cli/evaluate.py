"""The `evaluate` command."""

from typing import Annotated

import typer

from edgemarl.cli.options import JsonOption, PolicyArgument, SetOption, TaskOption, ViewOption, parse_pairs
from edgemarl.cli.output import note_data, print_result, progress_bars, stray_output_to_stderr
from edgemarl.core.tasks import load_task
from edgemarl.evaluation.evaluator import first_seeds, score_policy


def evaluate(
    policy: PolicyArgument,
    task: TaskOption,
    episodes: Annotated[int, typer.Option(help="How many episodes to evaluate.")] = 32,
    split: Annotated[str, typer.Option(help="train, validation or test. Tune on validation.")] = "test",
    overrides: SetOption = None,
    as_json: JsonOption = False,
    view: ViewOption = None,
) -> None:
    """Score a policy between random (0) and the oracle (1)."""
    loaded = load_task(task, parse_pairs(overrides))
    with stray_output_to_stderr(), progress_bars() as progress:
        result = score_policy(policy, loaded, first_seeds(episodes), split, progress, view=view)
    if as_json:
        note_data(loaded)
        print(result.to_json(), end="")
    else:
        print_result(result, loaded)
