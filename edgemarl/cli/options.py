"""Arguments that several commands take."""

import functools
import inspect
import json
import re
import tomllib
from collections.abc import Callable
from typing import Annotated, Any

import typer

from edgemarl.errors import InputError
from edgemarl.evaluation.user_code import load_plugin

PolicyArgument = Annotated[
    str,
    typer.Argument(
        metavar="POLICY",
        help="A rule, a shipped baseline, a folder from `train`, a .zip from SB3 or a study, file.py:make_policy, "
        "or file.py:load@WEIGHTS. The last three run their author's code. "
        "For a policy by agent type: rsu=POLICY,vehicle=POLICY.",
    ),
]
TaskOption = Annotated[str, typer.Option("--task", metavar="ID", help="A task's id, or a TOML file of your own.")]
SuiteOption = Annotated[str | None, typer.Option(metavar="NAME", help="Only the tasks of this suite, such as core.")]
SetOption = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override a key of the task's scenario. May be repeated."),
]
ViewOption = Annotated[
    str | None,
    typer.Option(
        metavar="NAME",
        help="The view that the policy acts in, such as compact or sets. A trained model needs none. "
        "With it, random takes random actions in the view.",
    ),
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]
TimeoutOption = Annotated[
    float, typer.Option(min=0.1, metavar="SECONDS", help="How long one call to a policy may take before it is stopped.")
]
PluginOption = Annotated[
    list[str] | None,
    typer.Option("--plugin", metavar="FILE.py", help="Run this extension, or import this module. May be repeated."),
]


def with_plugins(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the option `--plugin`. One that needs its values declares `plugins` itself."""
    own = inspect.signature(command).parameters
    option = inspect.Parameter("plugins", inspect.Parameter.KEYWORD_ONLY, default=None, annotation=PluginOption)

    @functools.wraps(command, assigned=("__name__", "__doc__"))
    def run(**arguments: Any) -> None:
        for plugin in arguments["plugins"] or ():
            load_plugin(plugin)
        command(**{name: arguments[name] for name in own})

    vars(run)["__signature__"] = inspect.Signature(list({**own, "plugins": option}.values()))
    run.__annotations__ = command.__annotations__ | {"plugins": PluginOption}
    return run


def parse_pairs(pairs: list[str] | None, flag: str = "--set") -> dict[str, Any]:
    """Return the table that KEY=VALUE arguments spell. A dot in a key leads into a table, as in `columns.id=lbn`."""
    table: dict[str, Any] = {}
    for pair in pairs or []:
        key, equals, text = pair.partition("=")
        if not equals or not key.strip():
            raise InputError(f'{flag} takes KEY=VALUE, but got "{pair}"')
        *parents, last = key.strip().split(".")
        inner = table
        for parent in parents:
            inner = inner.setdefault(parent, {})
            if not isinstance(inner, dict):
                raise InputError(f"{flag} gives {parent} twice")
        if last in inner:
            raise InputError(f"{flag} gives {key.strip()} twice")
        inner[last] = parse_value(text.strip())
    return table


def parse_value(text: str) -> Any:
    """Read a TOML or JSON value, or else take the text as it is, so that paths and names need no quotes."""
    if text in ("True", "False"):
        return text == "True"
    for parse in (json.loads, lambda text: tomllib.loads(f"value = {text}")["value"]):
        try:
            value = parse(text)
        except (ValueError, RecursionError):
            continue
        # TOML reads "2024 #1.csv" as a number and a comment, and "2024-01-01" as a date.
        if isinstance(value, str | list | dict | None) or (isinstance(value, int | float) and "#" not in text):
            return value
    if re.fullmatch(r"\{\s*\w+\s*=.*\}", text):  # A shell strips the quotes from {id="name"}.
        return parse_pairs(re.split(r",(?=\s*\w+\s*=)", text[1:-1]))
    return text
