"""Ranks methods across each suite, and gathers the whole leaderboard."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from edgemarl.core.tasks import Suite, built_in_tasks, suites
from edgemarl.leaderboard.entry import EntryRun
from edgemarl.leaderboard.store import Listing
from edgemarl.leaderboard.task_ranking import Rank, Row, TaskRanking, rank_task, ranks_of
from edgemarl.scoring.scores import episode_scores
from edgemarl.scoring.statistics import iqm, iqm_interval


@dataclass(frozen=True)
class Method:
    """The entries that share a name and authors, so that no one can fill in another's missing task."""

    name: str
    authors: tuple[str, ...]
    rows: dict[str, Row]

    @property
    def marks(self) -> list[str]:
        """The `Row.marks` of any of its entries."""
        return list(dict.fromkeys(mark for row in self.rows.values() for mark in row.marks))

    @property
    def mean(self) -> float:
        """The mean of its scores."""
        return sum(row.entry.score for row in self.rows.values()) / len(self.rows)

    @property
    def verified(self) -> bool:
        """Whether all its entries have been replayed."""
        return all(row.verification for row in self.rows.values())

    def on(self, tasks: Sequence[str]) -> "Method":
        """Return it with its entries on these tasks alone."""
        return Method(self.name, self.authors, {task: self.rows[task] for task in tasks if task in self.rows})


class Standing(NamedTuple):
    """A method's place across a suite, by the interquartile mean of its scores. Only a ranked method has a rank."""

    rank: Rank | None
    method: Method
    score: float
    interval: tuple[float, float]


class SuiteRanking(NamedTuple):
    """The methods that have an entry on every task of a suite. Each list has the best first."""

    suite: Suite
    standings: list[Standing]
    references: list[Standing]
    """The best rule, planner and RL entry of each task, as if each were one method."""
    set_apart: list[Standing]
    """The methods with an entry that its task sets apart."""

    @property
    def with_references(self) -> list[Standing]:
        """The standings and the references, in one order."""
        return sorted(self.references + self.standings, key=lambda standing: -standing.score)


@dataclass(frozen=True)
class Ranking:
    """The whole leaderboard."""

    tasks: dict[str, TaskRanking]
    methods: list[Method]
    suites: dict[str, SuiteRanking]

    def table(self) -> list[dict[str, Any]]:
        """Return each entry's `TaskRanking.columns`, task by task."""
        return [ranking.columns(row) for ranking in self.tasks.values() for row in ranking.rows]

    def methods_on(self, tasks: Sequence[str]) -> list[Method]:
        """Return the methods that have an entry on any of these tasks, with those entries alone."""
        found = [method.on(tasks) for method in self.methods if method.rows.keys() & tasks]
        return sorted(found, key=lambda method: -method.mean)


def rank_entries(listings: Sequence[Listing]) -> Ranking:
    """Return the ranking of checked entries."""
    tasks = {name: rank_task(name, [item for item in listings if item.entry.task == name]) for name in built_in_tasks()}
    methods: dict[tuple[str, tuple[str, ...]], Method] = {}
    for name, ranking in tasks.items():
        for row in ranking.rows:
            key = (row.entry.name, tuple(row.entry.authors))
            methods.setdefault(key, Method(*key, {})).rows[name] = row
    widest_first = sorted(methods.values(), key=lambda method: (-len(method.rows), -method.mean, method.name))
    return Ranking(
        tasks, widest_first, {name: _rank_suite(suite, widest_first, tasks) for name, suite in suites().items()}
    )


def _rank_suite(suite: Suite, methods: list[Method], tasks: dict[str, TaskRanking]) -> SuiteRanking:
    def scored(chosen: list[Method]) -> list[Standing]:
        found = [Standing(None, method, *_across_tasks(method, tasks)) for method in chosen]
        return sorted(found, key=lambda standing: -standing.score)

    whole = [method.on(suite.tasks) for method in methods if method.rows.keys() >= set(suite.tasks)]
    apart = [method for method in whole if any(row.set_apart for row in method.rows.values())]
    ranked = scored([method for method in whole if method not in apart])
    ranks = ranks_of(ranked, lambda better, worse: better.interval[0] > worse.interval[1])
    standings = [standing._replace(rank=rank) for rank, standing in zip(ranks, ranked, strict=True)]
    return SuiteRanking(suite, standings, scored(_references(suite, tasks)), scored(apart))


def _references(suite: Suite, tasks: dict[str, TaskRanking]) -> list[Method]:
    """Where a task has no planner, its best rule stands in, since a planner may do all that a rule does."""
    best, found = {task: tasks[task].best for task in suite.tasks}, []
    for kind, stand_in, name in (("rule", "", "rule"), ("planner", "rule", "planner"), ("rl", "", "RL entry")):
        rows = {task: row for task, own in best.items() if (row := own.get(kind) or own.get(stand_in))}
        if len(rows) == len(best) and any(kind in own for own in best.values()):
            found.append(Method(f"the best {name} of each task", (), rows))
    return found


def _across_tasks(method: Method, tasks: dict[str, TaskRanking]) -> tuple[float, tuple[float, float]]:
    runs = {task: row.entry.runs for task, row in method.rows.items()}
    tables = {task: episode_scores([run.episodes for run in runs[task]], tasks[task].references) for task in runs}
    return iqm({task: [run.score for run in runs[task]] for task in runs}), iqm_interval(tables, _origins(runs))


def _origins(runs: dict[str, list[EntryRun]]) -> dict[str, list[Hashable]]:
    """Label the runs, so that those which share weights or a seed across tasks have one label.

    Of a run that states neither, nothing is known, so it goes with the other tasks' runs in its position.
    """
    by_weights: dict[str, Hashable] = {}

    def label(run: EntryRun, position: int) -> Hashable:
        seed, weights = (run.training.seed, run.training.weights) if run.training else (None, [])
        known = [by_weights[digest] for digest in weights if digest in by_weights]
        found = known[0] if known else position if seed is None else seed
        by_weights.update(dict.fromkeys(weights, found))
        return found

    return {task: [label(run, position) for position, run in enumerate(own)] for task, own in runs.items()}
