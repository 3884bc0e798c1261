"""A study's results for other tools: a tidy CSV, rows for a data frame, and JSON in marl-eval's layout."""

import csv
import io
import json
import statistics
from collections.abc import Callable
from pathlib import Path
from typing import Any

from edgemarl.audit.report import constant_beside
from edgemarl.scoring.formatting import as_text
from edgemarl.scoring.scores import score
from edgemarl.studies import summary
from edgemarl.studies.derived import policy_copies
from edgemarl.studies.results import Cell, StudyResults

_FORMAT = 1


def cell_figures(cell: Cell) -> dict[str, float]:
    """Return a cell's score, the mean of each metric, and what training counted."""
    figures = {"score": cell.result.score} | {name: metric.mean for name, metric in cell.result.metrics.items()}
    if cell.training is not None:
        figures |= {"training_steps": cell.training.steps}
        figures |= {f"training_{name}": value for name, value in cell.training.statistics.items()}
    return {name: value for name, value in figures.items() if value is not None}


def setting_columns(results: StudyResults) -> Callable[[Cell], dict[str, Any]]:
    """Return what names a cell's setting and method in a table. Each override and swept argument has a column."""
    overrides = sorted({key for cell in results.cells for key in cell.result.overrides})
    arguments = sorted({key for cell in results.cells for key in cell.arguments})
    return lambda cell: (
        {"setting": cell.setting, "task": cell.result.task}
        | {f"set.{key}": cell.result.overrides.get(key) for key in overrides}
        | {"method": cell.method}
        | {f"argument.{key}": cell.arguments.get(key) for key in arguments}
    )


def tidy_csv(results: StudyResults) -> str:
    """Return one row for each figure of each cell."""
    text, named = io.StringIO(), setting_columns(results)
    writer = csv.writer(text)
    names = named(results.cells[0]) if results.cells else ("setting", "task", "method")
    writer.writerow(["format", *names, "seed", "official", "folder", "metric", "value"])
    for cell in results.cells:
        place = [*named(cell).values(), cell.seed, cell.result.official, cell.folder]
        for figure in cell_figures(cell).items():
            writer.writerow([_field(value) for value in (_FORMAT, *place, *figure)])
    return text.getvalue()


def method_rows(results: StudyResults) -> list[dict[str, Any]]:
    """Return a row for each method in each setting, with the means over its runs and the score's interval."""
    named, rows = setting_columns(results), []
    for row in summary.rows(results):
        figures = [cell_figures(cell) for cell in row.runs]
        shared = [name for name in figures[0] if all(name in each for each in figures)]
        means = {name: statistics.fmean(each[name] for each in figures) for name in shared}
        rows.append(named(row.runs[0]) | {"runs": len(row.runs)} | _scored(row) | means)
    return _with_the_same_keys(rows)


def run_rows(results: StudyResults, folder: Path) -> list[dict[str, Any]]:
    """Return a row for each cell of the study in `folder`."""
    named = setting_columns(results)
    policies = {id(cell): str(folder / name) for cell, name, _ in policy_copies(results, folder)}
    return _with_the_same_keys(
        [
            named(cell)
            | {"seed": cell.seed}
            | _scored(summary.Row(cell.setting, cell.method, [cell]))
            | cell_figures(cell)
            | {"folder": str(folder / cell.folder), "policy": policies.get(id(cell))}
            for cell in results.cells
        ]
    )


def _scored(row: summary.Row) -> dict[str, Any]:
    (value, low, high), result = summary.spread(row.score), row.result
    facts = {"official": result.official, "view": result.view, "constant": constant_beside(result)}
    return {"score": value, "low": low, "high": high} | facts


def _with_the_same_keys(rows: list[dict[str, Any]]) -> list[dict[str, Any]]:
    blank = dict.fromkeys(key for row in rows for key in row)
    return [blank | row for row in rows]


def marl_eval_json(results: StudyResults) -> str:
    """Return each grid as one of marl-eval's environments, with its settings as the tasks.

    marl-eval needs every method on every task, with equally many runs. So a method that lacks a setting is left out,
    trained methods are cut to the fewest runs that any has, and the one result of an untrained policy is repeated.
    """
    by_setting, environments = results.by_setting(), {}
    for grid in results.grids:
        runs = {setting: by_setting[setting] for setting in grid.settings if setting in by_setting}
        methods = [method for method in grid.methods if runs and all(method in found for found in runs.values())]
        groups = [found[method] for found in runs.values() for method in methods]
        count = min((len(group) for group in groups if group[0].seed is not None), default=1)
        scored = all(group[0].result.score is not None for group in groups)
        if methods:
            # marl-eval looks its environments up in lower case.
            # It keeps the key "extra" for itself.
            environments[{"extra": "extra grid"}.get(grid.name.lower(), grid.name.lower())] = {
                setting: {
                    # It refuses a comma in a method's name.
                    method.replace(",", ";"): {
                        f"run_{n + 1}": _run(found[method][n % len(found[method])], scored) for n in range(count)
                    }
                    for method in methods
                }
                for setting, found in runs.items()
            }
    return json.dumps(environments) + "\n"


def _run(cell: Cell, scored: bool) -> dict[str, Any]:
    result = cell.result
    metrics: dict[str, Any] = {name: result.metrics[name].episodes for name in result.table_metrics}
    if scored:
        metrics["score"] = [score([value], result.anchors, result.sign()) for value in metrics[result.ranked]]
    steps = cell.training.steps if cell.training else None
    return {"step_1": {"step_count": steps or 0, **metrics}, "absolute_metrics": metrics}


def _field(value: Any) -> Any:
    if isinstance(value, bool | list | dict):
        return json.dumps(value, ensure_ascii=False)
    return as_text(value) if isinstance(value, str) else value
