"""The `replay` command."""

import json
from pathlib import Path
from typing import Annotated

import typer

from edgemarl.cli.options import parse_pairs
from edgemarl.cli.output import console, note, note_data, printable, progress_bars, stray_output_to_stderr, table
from edgemarl.errors import InputError, one_of
from edgemarl.evaluation import replaying
from edgemarl.files import refuse_existing, user_path, write_atomically


def replay(
    log: Annotated[str, typer.Argument(metavar="LOG", help="Your request log.")],
    capacities: Annotated[
        list[str],
        typer.Option(
            "--capacity",
            metavar="AMOUNT",
            help="Objects (300), a share of the log's objects (10%), or bytes (2GiB). May be repeated.",
        ),
    ],
    policies: Annotated[
        list[str] | None,
        typer.Option(
            "--policy",
            metavar="POLICY",
            help="Such as arc, s3fifo or belady, or any other that `evaluate` takes. May be repeated. [default: lru]",
        ),
    ] = None,
    settings: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="Set the key columns, memory or rules. May be repeated."),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print a list of JSON objects and nothing else.")] = False,
    plot: Annotated[Path | None, typer.Option(help="A .pdf or .png for the hit rates against capacity.")] = None,
) -> None:
    """Replay a whole request log through one cache that starts empty."""
    given = {one_of("key", key, ("columns", "memory", "rules")): value for key, value in parse_pairs(settings).items()}
    tasks = replaying.replay_tasks(log, list(dict.fromkeys(capacities)), given)
    units = [replaying.unit_of(task) for task in tasks]
    if plot:
        if plot.suffix.lower() not in (".pdf", ".png"):
            raise InputError(f"{plot} should end in .pdf or .png")
        if len(set(units)) > 1:
            raise InputError("--plot has one axis of capacity, so give all capacities in bytes, or none")
        refuse_existing(plot := user_path(plot))
    for task in dict(zip(units, tasks, strict=True)).values():
        note_data(task).input_warnings  # noqa: B018
    with stray_output_to_stderr(), progress_bars() as progress:
        found = replaying.replay(tasks, list(dict.fromkeys(policies or ["lru"])), progress)
    if as_json:
        print(json.dumps([one._asdict() for one in found], indent=1))
    else:
        rows = table("policy", numeric=("capacity", "requests", "hits", "hit rate"))
        for number, one in enumerate(found):
            figures = (f"{one.requests:,}", f"{one.hits:,}", f"{one.hits / one.requests:.4f}")
            unit = units[number % len(units)].removesuffix("s" * (one.capacity == 1))
            rows.add_row(printable(one.policy), f"{one.capacity:,} {unit}", *figures)
        console().print(rows)
    if plot:
        from edgemarl.plotting.hit_curve import hit_curve  # Loads matplotlib.

        lines: dict[str, list[tuple[int, float]]] = {one.policy: [] for one in found}
        for one in found:
            lines[one.policy].append((one.capacity, one.hits / one.requests))
        write_atomically(plot, hit_curve(lines, units[0], for_print=plot.suffix.lower() == ".pdf"))
        note(f"Wrote {plot}")
