"""Ranks entries on each task, and methods across each suite."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import numpy as np

from edgemarl.leaderboard.checks import ranked_task
from edgemarl.leaderboard.entry import Entry, EntryRun
from edgemarl.leaderboard.store import Listing
from edgemarl.leaderboard.verification import Verification
from edgemarl.registry import Suite, Task, list_tasks, suites
from edgemarl.scoring.results import ReferenceScores
from edgemarl.scoring.scores import episode_scores, score_interval
from edgemarl.scoring.statistics import difference, iqm, iqm_interval

COLUMNS = (
    "task rank tied name score low high cost hit_rate learned centralised runs steps source_steps check authors link "
    "last_rank"
)
_Item = TypeVar("_Item")


class Rank(NamedTuple):
    """The places, counted from 1, that an entry shares with the neighbours that it cannot be told apart from."""

    first: int
    last: int

    @property
    def tied(self) -> bool:
        """Whether there are several."""
        return self.first < self.last

    def __str__(self) -> str:
        return f"{self.first}-{self.last}" if self.tied else str(self.first)


@dataclass(frozen=True)
class Row:
    """An entry in its task's table."""

    rank: Rank
    entry: Entry
    interval: tuple[float, float]
    verification: Verification | None

    @property
    def kind(self) -> str:
        """Whether the entry is learned, whether it is centralised, and its view, in words."""
        entry = self.entry
        view = f", {entry.view} view" if entry.view else ""
        return ("learned" if entry.learned else "not learned") + ", centralised" * entry.centralised + view

    @property
    def steps(self) -> int:
        """The most training steps that a run took."""
        return max(run.training.steps if run.training else 0 for run in self.entry.runs)

    @property
    def source_steps(self) -> int:
        """The most free steps that a run took on the task's source."""
        return max(run.training.source_steps if run.training else 0 for run in self.entry.runs)

    @property
    def status(self) -> str:
        """How far the entry has been checked."""
        if self.verification is None:
            return "unverified"
        return "replayed" if self.verification.fresh_drop is None else "verified"

    def mean(self, metric: str) -> float:
        """Return "cost" or "hit_rate", averaged over the runs."""
        return float(np.mean([getattr(run, metric) for run in self.entry.runs]))

    def columns(self) -> dict[str, Any]:
        """Return a value for each of `COLUMNS`."""
        entry = self.entry
        figures = (entry.score, *self.interval, self.mean("cost"), self.mean("hit_rate"))
        facts = (entry.learned, entry.centralised, len(entry.runs), self.steps, self.source_steps, self.status)
        values: tuple[Any, ...] = (entry.task, self.rank.first, self.rank.tied, entry.name, *figures, *facts)
        values += (", ".join(entry.authors), entry.link, self.rank.last)
        return dict(zip(COLUMNS.split(), values, strict=True))


class Room(NamedTuple):
    """What learning gains on a task: its best learned entry, and its best entry that is not learned."""

    learned: Row
    rule: Row

    @property
    def size(self) -> float:
        """The difference of their scores."""
        return self.learned.entry.score - self.rule.entry.score


@dataclass(frozen=True)
class TaskRanking:
    """A task's entries, best first."""

    task: Task
    references: ReferenceScores
    rows: list[Row]

    @property
    def room(self) -> Room | None:
        """The task's room, if it has entries of both kinds."""
        learned, rules = ([row for row in self.rows if row.entry.learned == kind] for kind in (True, False))
        return Room(learned[0], rules[0]) if learned and rules else None


@dataclass(frozen=True)
class Method:
    """The entries that share a name and authors, so that no one can fill in another's missing task."""

    name: str
    authors: tuple[str, ...]
    rows: dict[str, Row]

    @property
    def centralised(self) -> bool:
        """Whether any of its entries is."""
        return any(row.entry.centralised for row in self.rows.values())

    @property
    def total(self) -> float:
        """The sum of its scores."""
        return sum(row.entry.score for row in self.rows.values())

    @property
    def verified(self) -> bool:
        """Whether all its entries have been replayed."""
        return all(row.verification for row in self.rows.values())


class Standing(NamedTuple):
    """A method's place across a suite, by the interquartile mean of its scores."""

    rank: Rank
    method: Method
    score: float
    interval: tuple[float, float]


class SuiteRanking(NamedTuple):
    """The methods that have an entry on every task of a suite, best first."""

    suite: Suite
    standings: list[Standing]


@dataclass(frozen=True)
class Ranking:
    """The whole leaderboard."""

    tasks: dict[str, TaskRanking]
    methods: list[Method]
    suites: dict[str, SuiteRanking]

    def table(self) -> list[dict[str, Any]]:
        """Return each entry's `Row.columns`, task by task."""
        return [row.columns() for ranking in self.tasks.values() for row in ranking.rows]


def rank_entries(listings: Sequence[Listing]) -> Ranking:
    """Return the ranking of checked entries."""
    tasks = {name: _rank_task(name, [item for item in listings if item.entry.task == name]) for name in list_tasks()}
    methods: dict[tuple[str, tuple[str, ...]], Method] = {}
    for name, ranking in tasks.items():
        for row in ranking.rows:
            key = (row.entry.name, tuple(row.entry.authors))
            methods.setdefault(key, Method(*key, {})).rows[name] = row
    widest_first = sorted(methods.values(), key=lambda method: (-len(method.rows), -method.total, method.name))
    return Ranking(
        tasks, widest_first, {name: _rank_suite(suite, widest_first, tasks) for name, suite in suites().items()}
    )


def told_apart(better: Entry, worse: Entry, span: float) -> bool:
    """Tell whether the 95% interval of the difference in score lies above zero. `span` is oracle minus random."""
    _, interval = difference(*(np.array([run.episodes for run in entry.runs]) / span for entry in (better, worse)))
    return interval is not None and interval[0] > 1e-9


def _rank_task(task_id: str, listings: list[Listing]) -> TaskRanking:
    task, stored = ranked_task(task_id)
    span = stored.anchors.oracle.mean - stored.anchors.random.mean
    listings = sorted(listings, key=lambda item: (-item.entry.score, item.entry.name))
    ranks = _ranks([item.entry for item in listings], lambda better, worse: told_apart(better, worse, span))
    rows = [
        Row(rank, entry, _interval(entry, task, stored.anchors), verification)
        for rank, (entry, verification) in zip(ranks, listings, strict=True)
    ]
    return TaskRanking(task, stored.anchors, rows)


def _interval(entry: Entry, task: Task, references: ReferenceScores) -> tuple[float, float]:
    interval = score_interval([run.episodes for run in entry.runs], references, task.scenario.ranked)
    assert interval is not None, "a built-in task's oracle beats random"
    return interval


def _rank_suite(suite: Suite, methods: list[Method], tasks: dict[str, TaskRanking]) -> SuiteRanking:
    whole = [
        Method(method.name, method.authors, {task: method.rows[task] for task in suite.tasks})
        for method in methods
        if method.rows.keys() >= set(suite.tasks)
    ]
    scored = sorted(((method, *_across_tasks(method, tasks)) for method in whole), key=lambda item: -item[1])
    ranks = _ranks([interval for *_, interval in scored], lambda better, worse: better[0] > worse[1])
    return SuiteRanking(suite, [Standing(rank, *item) for rank, item in zip(ranks, scored, strict=True)])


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


def _ranks(best_first: Sequence[_Item], apart: Callable[[_Item, _Item], bool]) -> list[Rank]:
    """Extend each item's place up and down to the nearest items that it can be told apart from.

    Groups with one shared place cannot do this: A and C may differ while B cannot be told apart from either.
    """
    ranks: list[Rank] = []
    for index, item in enumerate(best_first):
        better = (above for above in reversed(range(index)) if apart(best_first[above], item))
        worse = (below for below in range(index + 1, len(best_first)) if apart(item, best_first[below]))
        # A wide interval must not lift an item past one that scores more.
        first = max(next(better, -1) + 2, ranks[-1].first if ranks else 1)
        ranks.append(Rank(first, next(worse, len(best_first))))
    return ranks
