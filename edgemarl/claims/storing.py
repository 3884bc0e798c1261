"""Makes a study's results small enough to keep in the repository."""

import json
from typing import Any

from edgemarl.claims.evidence import TRAINING
from edgemarl.claims.file import PRESETS, Claims
from edgemarl.harness.runs import thinned
from edgemarl.harness.study.results import StudyResults

_CURVE_POINTS = 20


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
