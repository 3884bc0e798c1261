"""A study's figures for a paper: PDF files of one panel each."""

import re
from collections.abc import Iterator
from functools import partial

from edgemarl.scoring.statistics import Estimate
from edgemarl.studies import summary
from edgemarl.studies.drawing import pdf
from edgemarl.studies.panels import Panels
from edgemarl.studies.plan import values_text
from edgemarl.studies.results import StudyResults

# The demand, which no method changes, and the metrics of single agents.
_NOT_DRAWN = re.compile(r"requests|.*_\d+")


def figures(results: StudyResults, aggregates: list[summary.Aggregate]) -> Iterator[tuple[tuple[str, ...], bytes]]:
    """Yield each figure, with the words that its file is named by."""
    panels = Panels(results, for_print=True)

    def ladder(estimates: dict[str, Estimate], title: str) -> bytes:
        return pdf(partial(panels.ladder, estimates=estimates, title=title), rungs=len(estimates))

    for sweep in summary.sweeps(results):
        metrics = dict.fromkeys(name for rows in sweep.points for row in rows for name in row.runs[0].result.metrics)
        for name in ("score", *(name for name in metrics if not _NOT_DRAWN.fullmatch(name))):
            yield ("sweep", sweep.title, name), pdf(partial(panels.sweep, sweep=sweep, name=name))
    for aggregate in aggregates:
        if len(aggregate.settings) > 1:
            yield ("iqm", aggregate.name), ladder(aggregate.iqm, "interquartile mean")
    for setting, rows in summary.rows_by_setting(results).items():
        if scores := summary.ranked_scores(rows):
            yield ("scores", setting), ladder(scores, "score")
        if summary.has_curves(rows):
            yield ("curves", setting), pdf(partial(panels.curves, rows=rows))
        if summary.has_traffic(rows):
            yield ("traffic", setting), pdf(partial(panels.traffic, rows=rows))
    for tuning in results.tuning:
        found = {values_text(trial.arguments): summary.over_runs(trial.scores) for trial in tuning.trials}
        if tried := {name: estimate for name, estimate in found.items() if estimate}:
            yield ("tuning", tuning.method, tuning.setting), ladder(tried, "validation score")
