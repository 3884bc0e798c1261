"""The eviction family's dynamics, oracle, bound and rules."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import edgemarl
from edgemarl.core.policies.heuristic import fair_heuristics, heuristics
from edgemarl.core.policies.tuning import write_values
from edgemarl.core.tasks import load_task
from edgemarl.errors import InputError
from edgemarl.extend import check_family, register_family, register_task
from edgemarl.families.eviction import INSIDE, EvictionSimulator
from edgemarl.families.eviction.bound import bound
from edgemarl.families.eviction.classic import CLASSIC, Stream
from edgemarl.families.eviction.demand import NO_SIZES
from edgemarl.families.eviction.queues import HEADS
from edgemarl.families.eviction.rules import RULES
from edgemarl.scoring.rollout import roll_out, steps
from tests.families.slow_eviction import SlowCache, most_hits, path_of, slow_queue, slow_tree

pytestmark = pytest.mark.filterwarnings("ignore:.*different objects")

UNEVEN = {"parents": [3, 3, 4, 4, -1, -1], "link_ms": [1, 2, 3, 4, 50, 60]}
TREES = st.lists(st.integers(0, 9), min_size=1, max_size=5).map(
    lambda picks: [pick % (cache + 1) - 1 for cache, pick in enumerate(picks)]
)


def log_task(names, sizes=None, task="web_cache-v0", **overrides):
    trace = {"id": names} | ({} if sizes is None else {"size": sizes})
    return load_task(task, {"trace": trace, "whole_log": True} | overrides)


def played(policy, task, seeds=(0,), split="validation"):
    simulator = task.simulator(len(seeds), split)
    for _ in steps(heuristics(task)[policy](task), task, simulator, seeds, stride=10**6):
        pass
    return simulator


def requests_of(simulator, episode=0):
    names, leaves, sizes = (part[episode].tolist() for part in simulator.requests)
    return list(zip(names, leaves, sizes or [1] * len(names), strict=True))


def sized_task(**overrides):
    rng = np.random.default_rng(0)
    names = rng.zipf(1.2, 1500) % 400
    sizes = np.where(names % 50 == 7, 900, 1 + names % 9 + rng.integers(2, size=len(names)))
    capacity = [f"{size}B" for size in (12, 250, 40, 300, 800, 5)]
    return log_task(names, sizes, "tier_cache-v0", capacity=capacity, warm_up=100, **UNEVEN, **overrides)


@pytest.mark.parametrize(
    "make_task",
    [
        lambda: load_task("tier_cache-v0", {"requests": 800, "warm_up": 400}),
        lambda: load_task("tier_cache-v0", UNEVEN | {"capacity": [1, 32, 33, 5, 40, 16], "requests": 900, "memory": 1}),
        lambda: sized_task(memory=0.5),
        lambda: sized_task(memory=0, objective="hit_rate"),
    ],
)
def test_tiers_agree_with_the_slow_simulator(make_task):
    task, rng = make_task(), np.random.default_rng(1)
    scenario, simulator = task.scenario, task.simulator(2)
    layout, parents = simulator.agent_types["cache"].layout, scenario.parents
    observations, info = simulator.reset([3, 4])
    memories = (scenario.memory * scenario.places).astype(int)
    caches, latencies, hits = list(map(SlowCache, scenario.capacities, memories)), [], []
    for step, (name, leaf, size) in enumerate(requests_of(simulator, 1)):
        path, actions = path_of(parents, leaf), rng.integers(33, size=(2, len(parents))) * (rng.random() < 0.8)
        passed = next((count for count, at in enumerate(path) if caches[at].request(name)), len(path))
        expected, masks = np.zeros_like(observations["cache"][1]), np.tile(np.arange(33) < 1, (len(parents), 1))
        for below, at in enumerate(path[: passed + 1]):
            cache, shown = caches[at], [name]
            if below < passed and size <= cache.free:
                shown += [None]
            elif below < passed and size <= cache.capacity:
                drawn = (simulator.state.shown[1, at, 17:].astype(int) - HEADS).tolist()
                shown += list(cache.held) if len(cache.held) <= 32 else [*list(cache.held)[:16], *drawn]
                assert len(set(shown)) == len(shown)
                assert set(shown[1:]) <= cache.held.keys()
            rows = [(0,) * 6 if one is None else cache.features(one, cache.held.get(one, size)) for one in shown]
            rows, masks[at, : len(shown)] = np.array(rows + [(0,) * 6] * (33 - len(shown))), True
            context = [1, passed - below, below, passed == len(path), cache.free / cache.capacity, len(cache.held)]
            expected[at] = np.concatenate([context, rows[:, 0], rows[:, 1:4].ravel(), rows[:, 4], rows[:, 5]])
            if below < passed and (action := min(actions[1, at], len(shown) - 1)):
                cache.admit(name, size, shown[action])
            elif below < passed:
                cache.remember(name)
        for part, place in layout.items():
            np.testing.assert_allclose(observations["cache"][1, :, place], expected[:, place], 1e-6, 1e-7, err_msg=part)
        assert np.array_equal(info["cache"]["action_mask"][1], masks)
        observations, rewards, _, info = simulator.step({"cache": actions})
        own = np.zeros(len(parents))
        if step >= scenario.unscored:
            latencies.append(scenario.access_ms + scenario.links_ms[path[:passed]].sum())
            hits.append((passed < len(path), passed == 0, size))
            if scenario.objective == "hit_rate":
                own[path[passed : passed + 1]] = 1
            else:
                own[path[:passed]] -= scenario.links_ms[path[:passed]]
                own[leaf] -= scenario.access_ms
        assert rewards["cache"][1].tolist() == own.tolist()
    (hit, at_leaf, sizes), found = np.transpose(hits), {key: one[1] for key, one in simulator.metrics().items()}
    assert found == pytest.approx(
        {"hit_rate": hit.mean(), "latency_ms": np.mean(latencies), "leaf_hit_rate": at_leaf.mean()}
        | {"byte_hit_rate": hit @ sizes / sizes.sum(), "hits": hit.sum(), "requests": len(hit)}
        | {"cost": 1 - hit.mean() if scenario.objective == "hit_rate" else np.mean(latencies)}
    )


@given(TREES, st.integers(1, 40), st.integers(0, 99), st.sampled_from(["fifo", "lru"]))
def test_fifo_and_lru_in_any_tree_agree_with_the_slow_simulator(parents, capacity, seed, policy):
    overrides = {"parents": parents, "capacity": capacity, "link_ms": 5, "warm_up": 0, "requests": 300, "files": 100}
    simulator = played(policy, load_task("tier_cache-v0", overrides), [seed])
    caches = [slow_queue(capacity, policy == "lru") for _ in parents]
    assert simulator.served[0].tolist() == slow_tree(parents, caches, requests_of(simulator))


@pytest.mark.parametrize("policy", ["lfu", "arc", "sieve", "s3fifo", "gdsf", "belady"])
def test_each_cache_of_a_tree_runs_the_classic_policy_on_what_reaches_it(policy):
    simulator = played(policy, task := sized_task())
    served, requests = simulator.served[0], requests_of(simulator)
    for cache, capacity in enumerate(task.scenario.capacities):
        paths = [[*path_of(UNEVEN["parents"], leaf), -1] for _, leaf, _ in requests]
        reached = np.array([cache in path[: path.index(at) + 1] for path, at in zip(paths, served, strict=True)])
        stream = Stream(simulator.requests.objects[0, reached], simulator.requests.sizes[0, reached], capacity)
        assert np.array_equal(CLASSIC[policy](stream), served[reached] == cache)


@given(st.lists(st.integers(0, 5), min_size=6, max_size=14), st.integers(1, 3), st.integers(0, 5))
def test_oracle_is_the_optimum_of_one_cache_with_equal_sizes(names, capacity, warm_up):
    for sizes, amount in ((NO_SIZES, capacity), (np.full(len(names), 7), 7 * capacity + 3)):
        hits = CLASSIC["oracle"](Stream(np.array(names, np.int32), sizes, amount, warm_up))
        assert hits[warm_up:].sum() == most_hits(names, [1] * 6, capacity, warm_up)


@given(st.integers(1, 45), st.integers(0, 60), st.integers(0, 999), st.floats(0, 1.5))
def test_no_policy_beats_the_oracle_on_one_cache_with_equal_sizes(capacity, warm_up, seed, zipf):
    one = {"parents": [-1], "link_ms": 9, "files": 80, "lifetime": [20, 2000], "zipf": zipf, "requests": 150}
    task = load_task("tier_cache-v0", one | {"capacity": capacity, "warm_up": warm_up})
    found = {name: played(name, task, [seed]).metrics()["hits"][0] for name in heuristics(task)}
    simulator, rng = task.simulator(8, "validation"), np.random.default_rng(seed)
    simulator.reset([seed] * 8)
    for _ in range(simulator.episode_steps):
        simulator.step(
            {"cache": rng.integers(33, size=(8, 1)) * (rng.random((8, 1)) < np.linspace(0.2, 1, 8)[:, None])}
        )
    assert found["oracle"] == max(*found.values(), *simulator.metrics()["hits"])
    assert bound(simulator) == pytest.approx(2 + 9 * (1 - found["oracle"] / 150))


@given(st.lists(st.integers(0, 4), min_size=6, max_size=12), st.integers(1, 9), st.integers(0, 3))
def test_bound_with_sizes_is_at_least_the_optimum(names, capacity, warm_up):
    sizes = [1, 2, 3, 5, 8]
    task = log_task(names, [sizes[name] for name in names], capacity=f"{capacity}B", warm_up=warm_up)
    simulator, best = played("oracle", task), most_hits(names, sizes, capacity, warm_up)
    assert simulator.metrics()["hits"][0] <= best <= bound(simulator) * (len(names) - warm_up) + 1e-9


@pytest.mark.parametrize("objective", ["hit_rate", "latency_ms"])
def test_oracle_lies_between_the_rules_and_the_bound_in_tiers_with_sizes(objective):
    task = sized_task(objective=objective)
    found = {name: task.family.sign * played(name, task).metrics()[objective][0] for name in heuristics(task)}
    assert max(found, key=found.get) == "oracle"
    assert found["oracle"] <= task.family.sign * bound(played("oracle", task))


def test_object_larger_than_the_cache_is_passed_on_and_evicts_nothing():
    task = log_task(list("abXXab"), [4, 5, 11, 11, 4, 5], capacity="10B")
    for name in heuristics(task):
        assert played(name, task).served[0].tolist() == [-1, -1, -1, -1, 0, 0], name
    tiers = log_task(list("aXXa"), [4, 11, 11, 4], parents=[1, -1], capacity=["10B", "20B"])
    assert played("lru", tiers).served[0].tolist() == played("arc", tiers).served[0].tolist() == [-1, -1, 1, 0]


def test_lcd_moves_a_copy_down_one_level_with_each_request():
    task = log_task(list("aaaa"), parents=[1, 2, -1], capacity=1)
    assert played("lcd", task).served[0].tolist() == [-1, 2, 1, 0]
    assert played("lce", task).served[0].tolist() == [-1, 0, 0, 0]


def test_prob_cache_keeps_a_copy_with_the_published_chance():
    task = load_task("tier_cache-v0", {"parents": [1, 2, -1], "capacity": 5, "link_ms": 1})
    env = edgemarl.make_env("tier_cache-v0", **task.overrides)
    observations, _ = env.reset(seed=0)
    make_policy = heuristics(task)["prob_cache"].rule.with_values({"window": 10}, task)
    kept = [
        make_policy(env.task, name).predict(np.tile(seen, (10**5, 1)))[0].mean() for name, seen in observations.items()
    ]
    assert kept == pytest.approx([1 / 10 * 3 / 3, 2 / 10 * 2 / 3, 3 / 10 * 1 / 3], abs=0.004)


@pytest.mark.parametrize("capacity", [20, 60])
def test_random_evicts_as_theory_says(capacity):
    """Under independent requests, random eviction has the hit rate of FIFO (Gelenbe, 1973), which is below LRU's."""
    still = {"parents": [-1], "link_ms": 1, "files": 300, "lifetime": [1e12, 1e12], "local_share": 0}
    task = load_task("tier_cache-v0", still | {"capacity": capacity, "requests": 3000})
    random, fifo, lru = (
        played(name, task, range(64)).metrics()["hit_rate"].mean() for name in ("random", "fifo", "lru")
    )
    assert random == pytest.approx(fifo, abs=0.003)
    assert lru > fifo + 0.03


@pytest.mark.parametrize(
    ("rule", "values", "names", "hits"),
    [
        # Object a has three old requests, and b one recent one. Either gives way to c.
        ("decayed_lfu", {"half_life": 100, "admission": 4}, "aaabca", [1, 2, 5]),
        ("decayed_lfu", {"half_life": 0.1, "admission": 4}, "aaabcb", [1, 2, 5]),
        ("decayed_lfu", {"half_life": 100, "admission": -4}, "aaabcab", [1, 2, 5, 6]),
        # Both have two requests, but a took longer to get them.
        ("request_rate", {"span": 1, "admission": 4}, "abbacb", [2, 3, 5]),
        ("request_rate", {"span": -1, "admission": 4}, "abbaca", [2, 3, 5]),
    ],
)
def test_tuned_rules_drop_what_their_parameters_say(rule, values, names, hits, tmp_path):
    others = {"recency": 0} | ({"fading": 0} if rule == "request_rate" else {})
    write_values(path := tmp_path / "rules.json", {rule: values | others}, overwrite=False)
    assert np.flatnonzero(played(rule, log_task(list(names), capacity=2, rules=path)).served[0] == 0).tolist() == hits


def test_popularity_moves_and_some_objects_stay_at_one_leaf():
    def drawn(**overrides):
        simulator = edgemarl.make_simulator("tier_cache-v0", 1, warm_up=0, requests=40_000, **overrides)
        simulator.reset([0])
        return simulator.requests.objects[0], simulator.requests.leaves[0]

    names, leaves = drawn(files=1, lifetime=[100, 100], local_share=0)
    assert names.max() == pytest.approx(400, rel=0.15)
    assert np.bincount(leaves) == pytest.approx([10_000] * 4, rel=0.04)
    names, leaves = drawn(files=1, lifetime=[1e12, 1e12])
    assert sorted(len(set(leaves[names == name])) for name in range(5)) == [1, 1, 1, 1, 4]
    assert np.bincount(names).max() / 40_000 == pytest.approx(0.7, abs=0.01)
    shares = np.sort(np.bincount(drawn(files=3, zipf=1, lifetime=[1e12, 1e12], local_share=0)[0])) / 40_000
    assert shares == pytest.approx([2 / 11, 3 / 11, 6 / 11], abs=0.01)


def test_splits_keep_apart_and_test_episodes_do_not_overlap():
    """Each request's size is its row, so the sizes show where an episode lies."""
    log = {"id": np.arange(1000) % 7, "size": 1 + np.arange(1000)}
    task = load_task("web_cache-v0", {"trace": log, "capacity": "5KB", "warm_up": 5, "requests": 20})
    rows = {
        split: played("fifo", task, range(12), split).requests.sizes - 1 for split in ("train", "validation", "test")
    }
    assert rows["train"].max() < 500 <= rows["validation"].min() <= rows["validation"].max() < 700
    assert sorted(rows["test"].ravel()) == list(range(700, 1000))
    assert edgemarl.evaluate("lru", "web_cache-v0", **task.overrides).seeds == list(range(12))


def test_web_cache_trains_on_one_log_and_has_32_test_episodes_of_the_other(real_data):
    real_data("cache2k")
    scenario = load_task("web_cache-v0").scenario
    found = {split: (part.log.report.file[:5], part.rows) for split, part in scenario.stretches.items()}
    assert found["train"] == ("web07", range(53_282))
    assert found["validation"] == ("web07", range(53_282, 76_118))
    assert (found["test"], scenario.most_episodes("test")) == (("web12", range(95_607)), 32)
    simulator = played("fifo", load_task("web_cache-v0"), range(32), "test")
    assert len({episode.tobytes() for episode in simulator.requests.objects}) == 32
    assert min(len(set(episode[:900])) for episode in simulator.requests.objects) >= 300


@pytest.mark.parametrize("column", ["server", "client"])
def test_servers_or_clients_of_a_log_are_at_the_leaves(column):
    names = {"server": ["server_2", "server_0", "server_2"], "client": ["x", "y", "x"]}[column]
    tree = {"parents": [-1, 0, 0, 0], "capacity": 1, "link_ms": 1}
    task = load_task("tier_cache-v0", {"trace": {"id": list("aaa"), column: names}, "whole_log": True} | tree)
    simulator = played("lru", task)
    assert simulator.requests.leaves[0].tolist() == {"server": [3, 1, 3], "client": [1, 2, 1]}[column]
    assert simulator.served[0].tolist() == [-1, 0, simulator.requests.leaves[0, 0]]


LOG = {"id": np.arange(400) % 9}


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"capacity": 0}, "capacity is 0, so the cache could hold nothing"),
        ({"capacity": [50, 50, "0%", 50, 200]}, "capacity is 0%, so the cache"),
        ({"capacity": "0.001%"}, "less than one of the 5,000 objects"),
        ({"capacity": -1}, "capacity is -1, but it should be a whole number"),
        ({"capacity": [1, 2]}, "capacity lists 2 values, but parents has 5 caches"),
        ({"capacity": "1GB"}, "only a trace has sizes"),
        ({"capacity": "1GB", "trace": LOG}, "has no sizes; give a number of objects"),
        ({"capacity": ["1GB", 1, 1, 1, 1], "trace": LOG}, "mixes bytes with numbers of objects"),
        ({"parents": [4, 2, 3, 1, -1]}, r"parents has a cycle \(1 -> 2 -> 3 -> 1\)"),
        ({"parents": [4, 4, 4, 4, 4]}, r"parents has a cycle \(4 -> 4\)"),
        ({"parents": [4, 4, 4, 4, 5]}, "gives cache 4 the parent 5"),
        ({"trace": LOG}, "is too short: its test split has 120 requests, but an episode needs 4,935 .*whole_log=true"),
        ({"trace": LOG, "whole_log": True, "warm_up": 400}, "it needs a scored request"),
        ({"trace": LOG, "whole_log": True, "requests": 4}, "either with requests or with whole_log"),
        ({"trace": LOG, "zipf": 1}, "zipf does not apply to a log"),
        ({"whole_log": True}, "no trace is set"),
        ({"lifetime": [9, 1]}, r"a range is written \[lowest, highest\]"),
        ({"requests": 10**8}, "could take over 32 GiB"),
    ],
)
def test_bad_settings_are_refused_with_their_cause(overrides, message):
    with pytest.raises(InputError, match=message):
        edgemarl.evaluate("lru", "tier_cache-v0", **overrides)


def test_heuristic_of_other_tasks_is_refused_with_their_names():
    with pytest.raises(InputError, match=r"no policy arc; these tasks have it: tier_cache-v0, web_cache-v0$"):
        edgemarl.evaluate("arc", "fed_cache-v0")
    with pytest.raises(InputError, match=r"filewise supports .* tier_cache-v0 is an eviction task"):
        edgemarl.evaluate("filewise", "tier_cache-v0")
    with pytest.raises(InputError, match=r"these tasks have it: tier_cache-v0$"):
        edgemarl.evaluate("lcd", "transient_cache-v0")


def test_policy_inside_the_simulator_is_scored_but_cannot_act_for_an_agent():
    arc = edgemarl.load_policy("arc", "tier_cache-v0")
    assert edgemarl.evaluate(arc, "tier_cache-v0", 2).score == edgemarl.evaluate("arc", "tier_cache-v0", 2).score
    with pytest.raises(InputError, match="runs inside the simulator, so it cannot act for cache_0"):
        arc(edgemarl.make_env("tier_cache-v0").task, "cache_0")


def test_policy_inside_the_simulator_has_the_metrics_of_the_steps_so_far():
    task = load_task("tier_cache-v0", {"warm_up": 0, "requests": 50})
    simulator, short = task.simulator(), load_task("tier_cache-v0", {"warm_up": 0, "requests": 20})
    next(steps(heuristics(task)["arc"](task), task, simulator, [0], stride=20))
    assert simulator.metrics() == roll_out(heuristics(short)["arc"](short), short, "train", [0])


def test_variant_with_its_own_simulator_keeps_only_the_rules_that_act_through_its_step():
    register_family("same_steps", base="eviction")
    register_family("other_steps", base="eviction", simulator=type("Other", (EvictionSimulator,), {}))
    for family in ("same_steps", "other_steps"):
        register_task(f"{family}-v0", {"requests": 50, "warm_up": 50}, base="tier_cache-v0", family=family)
        check_family(family, episodes=2)
    assert "arc" in heuristics(load_task("same_steps-v0"))
    assert heuristics(load_task("other_steps-v0")).keys() == {*RULES, "constant"}


@pytest.mark.parametrize("objective", ["hit_rate", "latency_ms"])
def test_variant_is_ranked_on_the_cost_of_its_objective(objective):
    simulator = type("Other", (EvictionSimulator,), {})
    register_family(
        "other", base="eviction", simulator=simulator, oracle=INSIDE["oracle"], rules={"arc": INSIDE["arc"]}
    )
    register_task("other-v0", base="tier_cache-v0", family="other")
    ours, theirs = (edgemarl.evaluate("arc", task, 2, objective=objective) for task in ("other-v0", "tier_cache-v0"))
    assert (ours.ranked, theirs.ranked, ours.score) == ("cost", objective, pytest.approx(theirs.score))


def test_belady_is_not_counted_among_the_rules():
    task = load_task("tier_cache-v0")
    assert heuristics(task).keys() - fair_heuristics(task).keys() == {"belady", "oracle"}
