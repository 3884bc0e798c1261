"""The `claims` command."""

from collections import Counter
from pathlib import Path
from typing import Annotated

import typer

from edgemarl.claims.ledger import Ledger, Listing, read_ledger
from edgemarl.claims.verdicts import VERDICT_NAMES
from edgemarl.cli.options import JsonOption
from edgemarl.cli.output import console, note, table
from edgemarl.resources import checkout


def claims(
    results: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Use your own runs of the studies in DIR, such as runs/studies.")
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR",
            help="Where to write the pages. [default: a clone's docs, unless --json or --results]",
        ),
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Judge the papers' claims by the stored results, and rebuild the pages about them."""
    ledger = read_ledger(results)
    if as_json:
        print(Listing(claims=ledger.rows).to_json(), end="")
    else:
        _print_ledger(ledger)
    if ledger.not_run:
        note(f"Left out, for want of results: {', '.join(ledger.not_run)}")
    if out is None and not as_json and results is None and (home := checkout()):
        out = home / "docs"
    if out is not None:
        from edgemarl.claims.pages import write_pages  # Loads matplotlib.

        note(f"Wrote {write_pages(ledger, out)}")


def _print_ledger(ledger: Ledger) -> None:
    out = console()
    for paper in dict.fromkeys(row.paper for row in ledger.rows):
        rows = table(paper, "verdict", "printed gain", "least lead, as published", "tuned")
        for row in (row for row in ledger.rows if row.paper == paper):
            gain = f"{row.printed_gain:g}%" if row.printed_gain else ""
            leads = [found.lead_text() for found in row.presets.values()]
            rows.add_row(row.claim, VERDICT_NAMES[row.verdict], gain, *leads)
        out.print(rows)
        out.print()
    counts = Counter(VERDICT_NAMES[row.verdict] for row in ledger.rows)
    print("; ".join(f"{verdict}: {count}" for verdict, count in counts.most_common()))
    print("Intervals are 95%. A failed reproduction may be caused by this reconstruction, and not by the paper.")
