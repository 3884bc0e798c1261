from collections import Counter

import numpy as np
import pytest

import edgemarl
from edgemarl.core.tasks import load_task
from edgemarl.data.movielens import read_movielens
from edgemarl.errors import InputError
from edgemarl.evaluation.loading import resolve
from edgemarl.families.placement.rules.forecasting import DecayedLFU
from edgemarl.scoring.rollout import roll_out
from tests.families.slow_placement import assert_same_episode


@pytest.fixture
def movielens(real_data):
    real_data("ml-100k")
    return load_task("movielens_cache-v0")


def test_movielens_has_the_films_regions_and_splits_of_its_card(movielens):
    recording = movielens.scenario.recording
    assert np.bincount(recording.files.ravel()).min() >= 180
    assert recording.files.shape == (746, 50)
    assert recording.report.dropped["after the last full slot"] == 1
    assert sorted(np.array([11_949, 13_237, 12_115]) - np.bincount(recording.servers.ravel())) == [0, 0, 1]
    assert [recording.slots_of(split) for split in ("train", "validation", "test")] == [
        range(373),
        range(373, 522),
        range(522, 746),
    ]


@pytest.mark.parametrize(
    ("policy", "cost", "hit_rate"),
    [("random", 5.60, 0.52), ("lru", 5.7, None), ("lfu", 5.9, None), ("oracle", 3.57, 0.77)],
)
def test_movielens_matches_the_check_figures(movielens, policy, cost, hit_rate):
    result = edgemarl.evaluate(policy, movielens.id)
    assert result.official
    assert result.metrics["cost"].mean == pytest.approx(cost, abs=0.07)
    assert hit_rate is None or result.metrics["hit_rate"].mean == pytest.approx(hit_rate, abs=0.01)


def test_movielens_observes_each_slots_counts_and_mean_ratings(movielens):
    ratings = read_movielens()
    films = np.flatnonzero(np.bincount(ratings.film) > 180)
    rows = np.flatnonzero(np.isin(ratings.film, films))
    simulator = movielens.simulator(1, "validation")
    simulator.reset([0])
    layout = simulator.agent_types["server"].layout
    for slot in range(simulator.demand.starts[0], simulator.demand.starts[0] + 20):
        seen = simulator.step({"server": np.zeros((1, 3, 137))}).observations["server"][0]
        counts, sums = np.zeros((2, 3, 137))
        for row in rows[50 * slot : 50 * slot + 50]:
            initial = ratings.postcode_initial[row]
            cell = (2 if initial in "789" else 1 if initial in "3456" else 0, films.tolist().index(ratings.film[row]))
            counts[cell] += 1
            sums[cell] += ratings.rating[row]
        np.testing.assert_array_equal(seen[:, layout["requests"]], counts)
        np.testing.assert_allclose(seen[:, layout["preference"]], sums / np.maximum(counts, 1) / 5, 1e-6)


@pytest.fixture
def log(tmp_path):
    """Ann always asks for "a" and Bob for "b", but for one rare object."""
    rows = ["ann,rare"] + ["ann,a", "bob,b"] * 100
    path = tmp_path / "log.csv"
    path.write_text("client,id\n" + "\n".join(rows))
    return {"trace": path, "servers": 2, "links": [], "files": 2, "capacity": 1, "requests_per_slot": 10}


def test_trace_is_dealt_by_client_and_the_result_says_how_it_was_read(log):
    with pytest.warns(UserWarning, match=r"log\.csv: every test episode replays the same 60 requests.*lower slots"):
        result = edgemarl.evaluate("oracle", "coop_cache-v0", episodes=2, **log)
    assert result.metrics["hit_rate"].mean == 1
    assert result.metrics["requests"].mean == 60  # The test split is shorter than the task's 400 slots.
    assert not result.official
    assert result.data[0].rows == 200
    assert result.data[0].dropped == {"not among the most requested objects": 1}


def test_more_files_than_the_trace_has_are_warned_of(log, recwarn):
    edgemarl.evaluate("lru", "coop_cache-v0", episodes=2, **log | {"slots": 5, "files": 3})
    assert not recwarn
    with pytest.warns(UserWarning, match=r"log\.csv asks for only 3 objects.*set files=3"):
        edgemarl.evaluate("lru", "coop_cache-v0", episodes=2, **log | {"slots": 5, "files": 4})


def test_trace_too_short_to_split_says_what_to_change(log):
    with pytest.raises(InputError, match=r"log\.csv.* fill 2 slots.*lower requests_per_slot"):
        edgemarl.make_env("coop_cache-v0", **log | {"requests_per_slot": 100})


def test_task_file_finds_its_trace_beside_itself(log, tmp_path, monkeypatch):
    prices = 'links = "all"\nlink_price = 2\nlocal_price = 1\ncloud_price = 10'
    sizes = "servers = 2\nfiles = 2\ncapacity = 1\nslots = 3\nrequests_per_slot = 10"
    (tmp_path / "mine.toml").write_text(
        f'format = 1\nfamily = "placement"\n[scenario]\ntrace = "log.csv"\n{sizes}\n{prices}'
    )
    monkeypatch.chdir(tmp_path.parent)
    assert edgemarl.evaluate("static", f"{tmp_path.name}/mine.toml", episodes=1).metrics["cost"].mean == 10


@pytest.fixture
def tweets(real_data):
    return real_data("movietweetings") / "ratings.dat"


def test_movietweetings_matches_the_slow_simulator_on_the_raw_file(tweets):
    ratings = sorted(([int(field) for field in line.split("::")] for line in tweets.open()), key=lambda row: row[3])
    counts = Counter(film for _, film, _, _ in ratings)
    films = {film: number for number, film in enumerate(sorted(sorted(counts, key=lambda f: (-counts[f], f))[:500]))}
    log = [(films[film], user) for user, film, _, _ in ratings if film in films]
    assert (len(ratings), len(counts), len(log)) == (100_000, 10_506, 62_643)
    fast = edgemarl.make_simulator("movietweetings_cache-v0", 1, split="test")
    assert_same_episode(fast, 7, np.random.default_rng(0).uniform(-1, 1, (2, 11, 500)), log)


def test_movietweetings_matches_the_check_figures(tweets):
    """They are from an independent simulator, on three test windows."""
    task = load_task("movietweetings_cache-v0")
    rule = DecayedLFU.with_values({"rate": 0.3, "neighbours": 1, "keeping": 2.5, "entry": 0.5}, task)
    for policy, cost in ((resolve("random", task), 909), (rule, 633), (resolve("oracle", task), 545)):
        assert roll_out(policy, task, "test", range(8))["cost"].mean() == pytest.approx(cost, rel=0.015)


@pytest.mark.parametrize("shuffle", [False, True])
def test_a_log_matches_the_slow_simulator(tmp_path, shuffle):
    rng = np.random.default_rng(0)
    log = [(number, number) for number in range(9)] + [tuple(pair) for pair in rng.integers(9, size=(300, 2)).tolist()]
    (tmp_path / "log.csv").write_text("id,client\n" + "".join(f"f{file},c{client}\n" for file, client in log))
    overrides = {"trace": tmp_path / "log.csv", "files": 9, "capacity": 2, "requests_per_slot": 10, "slots": 5}
    fast = edgemarl.make_simulator("trend_cache-v0", 1, shuffle=shuffle, **overrides)
    assert_same_episode(fast, 3, rng.uniform(-1, 1, (5, 11, 9)), log)


def test_the_replanning_oracle_follows_a_change_that_a_fixed_placement_cannot(tmp_path):
    (tmp_path / "log.txt").write_text("".join(f"{row // 400}\n" for row in range(4000)))
    log = {"trace": tmp_path / "log.txt", "files": 10, "capacity": 1, "requests_per_slot": 10, "slots": 100}
    alone = {"servers": 1, "links": [], "shuffle": True}
    fixed, replanning = (
        edgemarl.evaluate("oracle", "trend_cache-v0", 4, oracle=kind, **log, **alone).metrics["hit_rate"].mean
        for kind in ("fixed", "replanning")
    )
    assert fixed == 0.4
    assert replanning > 0.9


def test_sizes_come_from_the_log_and_price_every_byte(tmp_path):
    (tmp_path / "log.csv").write_text("id,size\n" + "small,100\nlarge,900\nlarge,700\nsmall,100\n" * 50)
    log = {"trace": tmp_path / "log.csv", "files": 2, "requests_per_slot": 4, "slots": 10, "servers": 1, "links": []}
    metrics = edgemarl.evaluate("static", "trend_cache-v0", 1, sizes="trace", capacity="0.5kB", **log).metrics
    assert [metrics[name].mean for name in ("hit_rate", "byte_hit_rate", "fetch_cost")] == [0.5, 0.1, 10 * 100 / 10]
    assert metrics["cost"].mean == 2 * 100 * 1 + 2 * 900 * 10 + 100
    with pytest.raises(InputError, match="capacity is 6, but the smallest file has size 100"):
        edgemarl.make_env("trend_cache-v0", sizes="trace", **log)
    with pytest.raises(InputError, match="has no column of sizes"):
        edgemarl.make_env("trend_cache-v0", sizes="trace", columns={"size": "none"}, **log)
