"""The results that claims rest on: those of a whole study, made small enough to keep in the repository."""

import json
from pathlib import Path
from typing import Any

from edgemarl.claims.evidence import TRAINING
from edgemarl.claims.file import PRESETS, Claims
from edgemarl.errors import InputError
from edgemarl.studies.results import StudyResults, read_results
from edgemarl.training.runs import thinned

_CURVE_POINTS = 20


def read_whole_results(path: Path) -> StudyResults:
    """Return a study's results, or raise if cells failed. The other runs alone would be a biased sample."""
    results = read_results(path)
    if results.failures:
        raise InputError(f"{path}: {len(results.failures):,} cells failed; repeat the study to retry them")
    return results


def stored_text(results: StudyResults, claims: Claims) -> str:
    """Return `results.json` with one cell a line, seven digits, and short curves of only what the claims need."""
    metrics = [metric for one in claims.experiment for metric in (*one.metrics(*PRESETS), *one.also)]
    curves = {metric.removeprefix(TRAINING) for metric in metrics if metric.startswith(TRAINING)}
    table = results.model_dump(mode="json")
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
