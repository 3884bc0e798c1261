"""What the suites and the new tasks promise, as the shipped entries show it."""

import pytest

from edgemarl import list_tasks
from edgemarl.leaderboard.own_entries import AUTHORS
from edgemarl.leaderboard.ranking import rank_entries
from edgemarl.leaderboard.store import read_board
from edgemarl.resources import shipped

BEYOND_THE_PAPERS = [
    "movietweetings_cache-v0",
    "server_select_uneven-v0",
    "transient_drift-v0",
    "trend_cache-v0",
    "trend_cache_geant-v0",
]


@pytest.fixture(scope="module")
def tables():
    listings, _ = read_board(shipped("leaderboard"))
    return rank_entries([listing for listing in listings if listing.entry.authors == AUTHORS]).tasks


def test_a_released_suite_keeps_its_members():
    def members(suite):
        return " ".join(task.removesuffix("-v0") for task in list_tasks(suite))

    assert members("challenge") == (
        "fed_cache_drift movietweetings_cache transient_drift trend_cache trend_cache_geant vehicular_cache"
    )
    assert members("papers") == (
        "coop_cache coop_cache_small fed_cache fed_cache_drift fed_cache_large movielens_cache server_select "
        "transient_cache transient_transfer vehicular_cache"
    )
    assert members("placement") == (
        "coop_cache coop_cache_small fed_cache fed_cache_drift fed_cache_large movielens_cache movietweetings_cache "
        "trend_cache trend_cache_geant"
    )


@pytest.mark.parametrize("task", BEYOND_THE_PAPERS)
def test_a_fixed_choice_scores_little_and_no_entry_beats_the_oracle(tables, task):
    scores = {row.entry.name: row.entry.score for row in tables[task].rows}
    assert task == "server_select_uneven-v0" or scores["static"] <= 0.35
    assert max(scores.values()) < 1


@pytest.mark.parametrize(
    ("task", "least"),
    [
        ("vehicular_cache-v0", 0.86),
        ("fed_cache_drift-v0", 0.89),
        ("transient_drift-v0", 0.80),
        ("trend_cache-v0", 0.79),
        ("trend_cache_geant-v0", 0.77),
    ],
)
def test_learning_is_compared_with_a_strong_heuristic(tables, task, least):
    assert max(row.entry.score for row in tables[task].rows if not row.entry.learned) >= least
