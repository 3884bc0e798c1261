"""The plots of a study's report."""

from matplotlib.axes import Axes

from edgemarl.studies.drawing import png
from edgemarl.studies.panels import Panels
from edgemarl.studies.results import StudyResults
from edgemarl.studies.summary import Aggregate, Row, Sweep, has_curves, has_traffic, ranked_scores

_MOST_LOGGED = 12


class Plotter:
    """Draws PNG files in which a method always looks the same."""

    def __init__(self, results: StudyResults) -> None:
        self._panels = Panels(results)

    def aggregate(self, aggregate: Aggregate) -> bytes:
        """Return the interquartile means beside the performance profiles."""

        def draw(means: Axes, profiles: Axes) -> None:
            self._panels.ladder(means, aggregate.iqm, "interquartile mean of scores")
            self._panels.profiles(profiles, aggregate)

        return png(draw, panels=2, rungs=len(aggregate.iqm))

    def sweep(self, sweep: Sweep) -> bytes:
        """Return the score, the cost and the hit rate over one override."""

        def draw(*panels: Axes) -> None:
            for axes, name in zip(panels, ("score", "cost", "hit_rate"), strict=True):
                self._panels.sweep(axes, sweep, name)

        return png(draw, panels=3)

    def curves(self, rows: list[Row]) -> bytes | None:
        """Return one setting's scores beside its learning curves, if it has any."""
        scores = ranked_scores(rows)

        def draw(*panels: Axes) -> None:
            if scores:
                self._panels.ladder(panels[0], scores, "score")
            self._panels.curves(panels[-1], rows)

        return png(draw, panels=2 if scores else 1, rungs=len(scores)) if has_curves(rows) else None

    def traffic(self, rows: list[Row]) -> bytes | None:
        """Return one setting's ranked metric against the bytes exchanged, if any method has a count of them."""
        return png(lambda axes: self._panels.traffic(axes, rows), panels=1) if has_traffic(rows) else None

    def logged(self, rows: list[Row]) -> bytes | None:
        """Return one setting's logged numbers and validations, if it has any."""
        trainings = [cell.training for row in rows for cell in row.runs if cell.training]
        names = list(dict.fromkeys(name for training in trainings for name in training.logged))[:_MOST_LOGGED]

        def draw(*panels: Axes) -> None:
            for axes, name in zip(panels, names, strict=False):
                self._panels.curves(axes, rows, name)
            for axes in panels[len(names) :]:
                axes.remove()

        return png(draw, panels=min(len(names), 3), rows=-(-len(names) // 3)) if names else None
