"""The command line: argument parsing and printing only. Each command has a module."""

import io
import sys
import warnings
from pathlib import Path
from typing import Annotated

import typer

from edgemarl.cli.audit import audit
from edgemarl.cli.claims import claims
from edgemarl.cli.compiling import watching_compilation
from edgemarl.cli.data import data
from edgemarl.cli.evaluate import evaluate
from edgemarl.cli.leaderboard import leaderboard
from edgemarl.cli.options import with_plugins
from edgemarl.cli.render import render
from edgemarl.cli.replay import replay
from edgemarl.cli.study import study
from edgemarl.cli.submit import submit
from edgemarl.cli.tasks import tasks
from edgemarl.cli.train import train
from edgemarl.cli.verify import verify
from edgemarl.errors import InputError, MissingExtraError, memory_advice
from edgemarl.version import VERSION

_python_warning = warnings.formatwarning

app = typer.Typer(
    help="A benchmark for reinforcement learning in edge caching.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in (tasks, data, replay, evaluate, audit, train, render, submit, verify, leaderboard, study, claims):
    app.command()(with_plugins(command))


@app.callback(invoke_without_command=True)
def _options(version: Annotated[bool, typer.Option("--version", help="Print the version and exit.")] = False) -> None:
    if version:
        print(f"edgemarl {VERSION}")
        raise typer.Exit


def main(arguments: list[str] | None = None) -> None:
    """Run a command. Bad input ends with one message and exit status 2."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # A pipe on Windows cannot hold every name.
    warnings.formatwarning = _worded_warning
    try:
        with watching_compilation():
            app(arguments, prog_name="edgemarl")
    except Exception as error:
        if not (advice := memory_advice(error)) and not isinstance(error, InputError | MissingExtraError):
            raise
        print(f"edgemarl: {advice or error}", file=sys.stderr)
        sys.exit(2)


def _worded_warning(
    message: Warning | str, category: type[Warning], filename: str, lineno: int, line: str | None = None
) -> str:
    """Leave the place in the code out of edgemarl's own warnings, which are about the user's input."""
    if category is UserWarning and Path(filename).is_relative_to(Path(__file__).parents[1]):
        return f"edgemarl: warning: {message}\n"
    return _python_warning(message, category, filename, lineno, line)
