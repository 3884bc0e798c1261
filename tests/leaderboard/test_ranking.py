"""Places, ties and the ranking across tasks."""

import itertools

import numpy as np
import pytest

import edgemarl
from edgemarl.leaderboard.entry import Credits
from edgemarl.leaderboard.ranking import rank_entries
from edgemarl.leaderboard.store import Listing, read_board
from edgemarl.leaderboard.submission import build_entry
from edgemarl.leaderboard.task_ranking import told_apart
from edgemarl.leaderboard.verification import Verification
from edgemarl.resources import shipped
from tests.leaderboard.support import TASK, invented_entry, invented_result, store
from tests.support import run_command


def ranked(*entries):
    """Every entry counts as rebuilt, so that none is set apart on recorded data."""
    rebuilt = Verification(entry="0" * 64, runs=1, exact=True, fresh_drop=None, versions={}, rebuilt=True)
    return rank_entries([Listing(entry, rebuilt) for entry in entries])


def places(*entries):
    return [(row.entry.name, str(row.rank)) for row in ranked(*entries).tasks[TASK].rows]


def test_entries_that_cannot_be_told_apart_share_their_places():
    scores = {"far": [0.2], "best": [0.9], "runs": [0.45, 0.5, 0.58], "near": [0.5]}
    entries = [invented_entry(name, values, seed=10 * seed) for seed, (name, values) in enumerate(scores.items())]
    assert places(*entries) == [("best", "1"), ("runs", "2-3"), ("near", "2-3"), ("far", "4")]


def test_identical_entries_tie_and_a_steady_small_lead_does_not():
    assert places(invented_entry("a", [0.5]), invented_entry("b", [0.5])) == [("a", "1-2"), ("b", "1-2")]
    # Their own intervals overlap, but one wins every episode.
    assert places(invented_entry("a", [0.5]), invented_entry("b", [0.501])) == [("b", "1"), ("a", "2")]


def test_wide_interval_does_not_lift_an_entry_past_a_better_one():
    entries = [invented_entry("a", [0.9]), invented_entry("b", [0.6], seed=1), invented_entry("c", [-0.3, 0.2, 0.9])]
    assert places(*entries) == [("a", "1"), ("b", "2-3"), ("c", "2-3")]


def test_wide_interval_does_not_tie_two_entries_that_differ():
    entries = [invented_entry("a", [0.2, 0.7, 1.2]), invented_entry("b", [0.6], seed=4), invented_entry("c", [0.3])]
    assert places(*entries) == [("a", "1-3"), ("b", "1-2"), ("c", "3")]


def test_equally_good_methods_are_told_apart_at_most_one_time_in_twenty():
    rng, apart = np.random.default_rng(0), []
    for trial in range(150):
        pair = [invented_entry("x", rng.normal(0.5, 0.05, 3), seed=6 * trial + first) for first in (0, 3)]
        apart.append(told_apart(*sorted(pair, key=lambda entry: -entry.score), span=-1.218))
    assert np.mean(apart) <= 0.05


def test_neighbours_share_their_places_exactly_if_they_cannot_be_told_apart():
    for table in rank_entries(read_board(shipped("leaderboard"))[0]).tasks.values():
        span = table.references.oracle.mean - table.references.random.mean
        for place, (above, below) in enumerate(itertools.pairwise(table.rows), start=1):
            shared = above.rank.last > place and below.rank.first <= place
            assert shared != told_apart(above.entry, below.entry, span)


def test_interval_of_a_learned_entry_covers_runs_and_episodes():
    (row,) = ranked(invented_entry("a", [0.4, 0.5, 0.6])).tasks[TASK].rows
    assert row.interval == pytest.approx(0.5 + np.array([-1, 1]) * 4.302653 * 0.1 / np.sqrt(3), abs=0.003)
    alike = build_entry(Credits(name="alike"), [invented_result(0.5)] * 3, [run.training for run in row.entry.runs])
    learned, rule = ranked(alike, invented_entry("rule", [0.5])).tasks[TASK].rows
    assert learned.interval == pytest.approx(rule.interval, abs=0.001)
    assert learned.interval[1] - learned.interval[0] > 0.01


def test_runs_that_share_seeds_or_weights_across_a_suite_count_as_three_runs():
    def width(training):
        entries = []
        for number, task in enumerate(edgemarl.list_tasks("challenge")):
            entry = invented_entry("a", [0.4, 0.5, 0.6], task, noise=0)
            runs = [
                run.model_copy(update={"training": run.training.model_copy(update=training(number, index))})
                for index, run in enumerate(entry.runs)
            ]
            entries.append(entry.model_copy(update={"runs": runs[number % 3 :] + runs[: number % 3]}))
        return np.ptp(ranked(*entries).suites["challenge"].standings[0].interval)

    three_runs = pytest.approx(2 * 4.302653 * 0.1 / np.sqrt(3), abs=0.01)
    assert width(lambda task, run: {"seed": run}) == three_runs
    assert width(lambda task, run: {"seed": None, "weights": [str(run) * 64]}) == three_runs
    assert width(lambda task, run: {"seed": 10 * task + run}) < 0.25


def test_only_a_method_with_every_task_of_a_suite_is_ranked_across_it():
    first, *others = tasks = edgemarl.list_tasks("placement")
    entries = [invented_entry("whole", [0.49, 0.5, 0.51], task) for task in tasks]
    entries += [invented_entry("rule", [0.5], task) for task in tasks]
    entries += [invented_entry("poor", [0.1], task) for task in tasks]
    entries += [invented_entry("partial", [0.9], task, authors=["A"]) for task in others]
    entries += [invented_entry("partial", [0.9], first, authors=["A stranger"])]
    suites = ranked(*entries).suites
    assert suites["papers"].standings == []
    overall = suites["placement"].standings
    assert {one.method.name: str(one.rank) for one in overall} == {"whole": "1-2", "rule": "1-2", "poor": "3"}
    assert [one.score for one in overall] == pytest.approx([0.5, 0.5, 0.1])
    assert all(one.interval[0] < one.score < one.interval[1] for one in overall)


def test_a_suites_score_ignores_the_tasks_outside_it():
    inside = edgemarl.list_tasks("challenge")
    entries = [invented_entry("a", [0.2 if task in inside else 0.9], task) for task in edgemarl.list_tasks()]
    (standing,) = ranked(*entries).suites["challenge"].standings
    assert standing.score == pytest.approx(0.2)


def test_faulty_entry_is_left_out_with_a_message_and_names_print_as_they_are(tmp_path, capsys):
    path = store(tmp_path, invented_entry("[bold]:cat:", [0.5]))
    path.with_name("broken.json").write_text("{")
    status, out, err = run_command(capsys, "leaderboard", "--board", tmp_path)
    assert (status, "[bold]:cat:" in out) == (0, True)
    assert "left out" in err
    assert "broken.json is not valid JSON" in err
