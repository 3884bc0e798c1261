"""What the suites and the new tasks promise, as the shipped entries show it."""

import re
from pathlib import Path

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

    assert members("core") == "trend_cache bandit_cache web_cache service_cache model_cache"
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


def test_the_manual_gives_the_reason_why_each_task_is_in_the_core_suite_or_not(tables):
    def decision(task):
        best, constant = max(row.entry.score for row in tables[task].rows), tables[task].audit.constant
        if best >= 0.95:
            return "Left out, since the best entry reaches 0.95"
        if best - constant < 0.10:
            return "Left out, since a constant action is within 0.10"
        return "In `core`" if task in list_tasks("core") else "Qualified, but not taken"

    page = (Path(__file__).parents[2] / "docs/tasks.md").read_text(encoding="utf-8")
    rows = re.findall(r"^\| (.+) \| (`.+-v0`) \|$", page, re.MULTILINE)
    stated = {task.strip("`"): reason for reason, tasks in rows for task in tasks.split(", ")}
    assert stated == {task: decision(task) for task in list_tasks()}
    assert {task for task, reason in stated.items() if reason == "In `core`"} == set(list_tasks("core"))


def test_the_core_suite_has_three_families_and_real_data(tables):
    tasks = [tables[task].task for task in list_tasks("core")]
    assert {task.family.name for task in tasks} == {"placement", "eviction", "services"}
    assert sum(task.scenario.recorded for task in tasks) >= 2


@pytest.mark.parametrize("task", list_tasks("core"))
def test_every_rl_entry_of_the_core_suite_has_five_verified_runs(tables, task, request):
    if tables[task].task.family.name == "services":
        request.applymarker(pytest.mark.xfail(reason="some of its entries have three runs", strict=True))
    assert {(len(row.entry.runs), row.verification.runs) for row in tables[task].rows if row.kind == "rl"} == {(5, 5)}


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
