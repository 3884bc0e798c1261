import multiprocessing
import os

import numpy as np
import pytest

import edgemarl
from edgemarl.core.threads import for_episodes, thread_count
from edgemarl.errors import InputError


def cost_of_a_big_batch():
    simulator = edgemarl.make_simulator("fed_cache-v0", 64)
    simulator.reset(range(64))
    return simulator.step({"server": np.ones((64, 6, 1000))}).rewards["server"].sum()


def in_a_worker(threads):
    if threads:
        os.environ["EDGEMARL_THREADS"] = threads
    else:
        del os.environ["EDGEMARL_THREADS"]
    return thread_count(), cost_of_a_big_batch()


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
@pytest.mark.parametrize("method", sorted({"fork", "spawn"} & set(multiprocessing.get_all_start_methods())))
def test_workers_use_one_thread_unless_told_and_never_hang(method, monkeypatch):
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    monkeypatch.setenv("EDGEMARL_THREADS", "2")
    cost = cost_of_a_big_batch()  # The parent's threads exist before the fork.
    with multiprocessing.get_context(method).Pool(1) as pool:
        assert pool.map_async(in_a_worker, [None, "2"]).get(timeout=300) == [(1, cost), (2, cost)]


def test_an_error_on_another_thread_reaches_the_caller(monkeypatch):
    monkeypatch.setenv("EDGEMARL_THREADS", "2")
    with pytest.raises(ZeroDivisionError):
        for_episodes(lambda first, stop: 1 / (stop - 4), 4, 10**6)


def test_a_bad_thread_count_is_named(monkeypatch):
    monkeypatch.setenv("EDGEMARL_THREADS", "many")
    with pytest.raises(InputError, match='EDGEMARL_THREADS is "many"'):
        thread_count()


@pytest.mark.parametrize("episode", [0, 63])
def test_nan_in_any_thread_s_share_leaves_every_episode_as_it_was(monkeypatch, episode):
    monkeypatch.setenv("EDGEMARL_THREADS", "2")
    spoilt, clean = (edgemarl.make_simulator("fed_cache-v0", 64) for _ in range(2))
    scores = np.random.default_rng(0).random((2, 64, 6, 1000), np.float32)
    scores[0, episode, 5, 999] = np.nan
    for simulator in (spoilt, clean):
        simulator.reset(range(64))
    with pytest.raises(InputError, match=f"server_5 in episode {episode} of the batch holds NaN"):
        spoilt.step({"server": scores[0]})
    steps = [simulator.step({"server": scores[1]}) for simulator in (spoilt, clean)]
    np.testing.assert_array_equal(*(step.observations["server"] for step in steps))
    np.testing.assert_equal(spoilt.metrics(), clean.metrics())
