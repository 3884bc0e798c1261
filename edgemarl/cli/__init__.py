"""The command line: argument parsing and printing only. Each command has a module."""

import io
import sys

import typer

from edgemarl.cli.evaluate import evaluate
from edgemarl.cli.leaderboard import leaderboard
from edgemarl.cli.render import render
from edgemarl.cli.study import study
from edgemarl.cli.submit import submit
from edgemarl.cli.tasks import tasks
from edgemarl.cli.train import train
from edgemarl.cli.verify import verify
from edgemarl.errors import InputError, MissingExtraError

app = typer.Typer(
    help="A benchmark for reinforcement learning in edge caching.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in (
    tasks,
    evaluate,
    train,
    render,
    submit,
    verify,
    leaderboard,
    study,
):
    app.command()(command)


def main(arguments: list[str] | None = None) -> None:
    """Run a command. Bad input ends with one message and exit status 2."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # A pipe on Windows cannot hold every name.
    try:
        app(arguments, prog_name="edgemarl")
    except (InputError, MissingExtraError) as error:
        print(f"edgemarl: {error}", file=sys.stderr)
        sys.exit(2)
