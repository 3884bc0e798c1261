"""The results that claims rest on: those of a whole study, made small enough to keep in the repository."""

import itertools
import json
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any

from edgemarl.claims.evidence import TRAINING
from edgemarl.claims.file import PRESETS, Claims, read_claims
from edgemarl.errors import InputError, one_of
from edgemarl.files import write_atomically
from edgemarl.studies.expansion import plan_study
from edgemarl.studies.plan import Place
from edgemarl.studies.results import RESULTS, StudyResults, read_results
from edgemarl.studies.running import run_study
from edgemarl.training.runs import thinned

_CURVE_POINTS = 20


def read_whole_results(path: Path) -> StudyResults:
    """Return a study's results, or raise if cells failed. The other runs alone would be a biased sample."""
    results = read_results(path)
    if results.failures:
        raise InputError(f"{path}: {len(results.failures):,} cells failed; repeat the study to retry them")
    return results


def store(home: Path, name: str, results: StudyResults) -> None:
    """Put `results` in place of those that the baselines' folder `home` holds of a study."""
    found = results.by_setting()
    for grid in results.grids:
        for setting, method in itertools.product(grid.settings, grid.methods):
            if method not in found.get(setting, {}):
                raise InputError(f"the results of {name} lack {method} on {setting}; run the whole study first")
    text = _stored_text(results, read_claims(home / "claims" / f"{name}.toml"))
    write_atomically(home / "results" / f"{name}.json", text, overwrite=True)


def extend(
    home: Path, name: str, again: Collection[str], folder: Path, workers: int | str, say: Callable[[str], None]
) -> None:
    """Run a study's cells that are not stored, and those of the methods in `again`, and store them with the rest."""
    plan, path = plan_study(home / "studies" / f"{name}.toml"), home / "results" / f"{name}.json"
    places = list(plan.places)
    for label in again:
        one_of("method of the study", label, sorted({place.method for place in places}))
    stored = read_results(path).cells if path.exists() else []
    cells = {Place(cell.setting, cell.method, cell.seed): cell for cell in stored if cell.method not in again}
    plan.keep(set(places) - cells.keys())
    run_study(plan, folder, workers, say)
    new = read_whole_results(folder / RESULTS)
    cells |= {Place(cell.setting, cell.method, cell.seed): cell for cell in new.cells}
    store(home, name, new.model_copy(update={"cells": [cells[place] for place in places]}))


def _stored_text(results: StudyResults, claims: Claims) -> str:
    """Return `results.json` with one cell a line, seven digits, and short curves of only what the claims need."""
    metrics = [metric for one in claims.experiment for metric in (*one.metrics(*PRESETS), *one.also)]
    curves = {metric.removeprefix(TRAINING) for metric in metrics if metric.startswith(TRAINING)}
    table = results.model_dump(mode="json", exclude={"references"})
    for cell in table["cells"]:
        if training := cell["training"]:
            points = thinned(training["curve"], _CURVE_POINTS) if curves else []
            training["curve"] = [{key: point[key] for key in point if key in {"steps", *curves}} for point in points]
    cells = ",\n".join(json.dumps(_rounded(cell), separators=(",", ":")) for cell in table.pop("cells"))
    return f'{json.dumps(table).removesuffix("}")}, "cells": [\n{cells}\n]}}\n'


def _rounded(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: item if key == "overrides" else _rounded(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_rounded(item) for item in value]
    return float(f"{value:.7g}") if isinstance(value, float) else value
