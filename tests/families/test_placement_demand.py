"""Zipf, shot-noise and switching demand, against their theory."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

import edgemarl
from edgemarl.core.streams import named_key
from edgemarl.demand.counts import poisson
from edgemarl.errors import InputError
from edgemarl.families.common.capacity import SLACK
from edgemarl.families.placement.choosing import as_ranks, pack

ZIPF, BANDIT = "zipf_cache-v0", "bandit_cache-v0"


def observed(task, episodes, **overrides):
    """The requests and the hidden means, with the axes (slot, episode, server, file)."""
    simulator = edgemarl.make_simulator(task, episodes, observes="requests", **overrides)
    simulator.reset(range(episodes))
    kind, requests, means = simulator.agent_types["server"], [], []
    for _ in range(simulator.episode_steps):
        means.append(simulator.demand.means.copy())
        step = simulator.step({"server": np.zeros((episodes, kind.count, *kind.action_shape))})
        requests.append(step.observations["server"][..., kind.layout["requests"]])
    return np.array(requests, np.float64), np.array(means)


def exponent_of(counts):
    """The slope of a line through the rank-frequency plot, on logarithmic axes."""
    return -np.polyfit(np.log(np.arange(1, len(counts) + 1)), np.log(np.sort(counts)[::-1]), 1)[0]


@pytest.mark.parametrize("zipf", [0.4, 0.8, 1.2])
def test_the_measured_exponent_is_zipf_at_each_server(zipf):
    counts = observed(ZIPF, 2, zipf=zipf, request_rate=2000, slots=100)[0].sum(axis=(0, 1))
    measured = [exponent_of(row) for row in counts]
    print(f"zipf {zipf}: from {min(measured):.3f} to {max(measured):.3f}")
    assert measured == pytest.approx([zipf] * 10, abs=0.03)
    assert counts.sum() == pytest.approx(2000 * 10 * 2 * 100, rel=0.003)


@pytest.mark.parametrize(
    ("zipf", "capacity", "rate"), [(0.6, 100, 100), (0.8, 50, 100), (1.2, 50, 100), (0.8, 200, 10)]
)
def test_lru_agrees_with_ches_approximation(zipf, capacity, rate):
    overrides = {"servers": 1, "sizes": None, "request_rate": rate, "slots": 500, "unscored_slots": 60}
    result = edgemarl.evaluate("lru", ZIPF, 32, "validation", zipf=zipf, capacity=capacity, **overrides)
    shares = np.arange(1.0, 1001) ** -zipf
    shares /= shares.sum()
    time = optimize.brentq(lambda time: -np.expm1(-shares * time).sum() - capacity, 1, 1e6)
    che, measured = shares @ -np.expm1(-shares * time), result.metrics["hit_rate"].mean
    print(f"zipf {zipf}, capacity {capacity}: Che {che:.4f}, lru {measured:.4f}")
    assert measured == pytest.approx(che, abs=0.005)


def test_rank_spread_sets_how_much_the_servers_rankings_differ():
    def agreement(spread):
        means = observed(ZIPF, 1, slots=1, rank_spread=spread)[1][0, 0]
        return stats.spearmanr(means[0], means[1]).statistic

    assert agreement(1) == pytest.approx(1)
    assert 1 > agreement(1.5) > agreement(3) > 0.5 > agreement(1000)
    assert abs(stats.spearmanr(observed(ZIPF, 1, slots=1)[1][0, 0, 0], range(1000)).statistic) < 0.1


@pytest.mark.parametrize("mean", [0.3, 12.0, 700.0, 2500.0])
def test_counts_are_poisson_also_where_the_mean_is_drawn_in_parts(mean):
    counts = np.array([poisson(mean, named_key("test"), counter) for counter in range(20_000)])
    assert counts.mean() == pytest.approx(mean, abs=4 * np.sqrt(mean / len(counts)))
    assert counts.var() == pytest.approx(mean, rel=0.05)


@pytest.mark.long
def test_shot_noise_has_its_volume_from_the_first_slot_and_fades_with_its_lifetime():
    overrides = {"demand": "shot_noise", "birth_rate": 3, "lifetime": 8, "volume": 20, "volume_tail": 3, "servers": 2}
    requests, means = observed(ZIPF, 32, slots=60, **overrides)
    assert requests.sum(axis=3).mean() == pytest.approx(3 * 20, rel=0.04)
    assert means[0].sum(axis=2).mean() == pytest.approx(3 * 20, rel=0.12)
    now, later = means[:-1, :, 0], means[1:, :, 0]
    born = later > now
    assert born.sum(axis=2).mean() == pytest.approx(3, rel=0.05)
    assert later[~born] == pytest.approx(now[~born] * np.exp(-1 / 8), abs=1e-12)
    volumes = (later - now * np.exp(-1 / 8))[born] / -np.expm1(-1 / 8)
    assert stats.kstest(volumes, stats.pareto(3, scale=20 / 1.5).cdf).pvalue > 0.001


def test_switching_rates_have_their_law_their_correlation_and_their_chance_of_change():
    requests, means = observed(BANDIT, 64, slots=40, files=500, redraw_chance=0.05, correlation=0.5)
    rates = np.array([0.25, 0.5, 1, 2, 4, 8])
    chances = rates**-1.2 / (rates**-1.2).sum()
    assert [(means == rate).mean() for rate in rates] == pytest.approx(chances, abs=0.004)
    assert np.corrcoef(means[:, :, 0].ravel(), means[:, :, 3].ravel())[0, 1] == pytest.approx(0.5, abs=0.03)
    assert (means[1:] != means[:-1]).mean() == pytest.approx(0.05 * (1 - chances @ chances), rel=0.03)
    assert requests[means == 4].mean() == pytest.approx(4, rel=0.01)


@pytest.mark.parametrize(
    ("task", "overrides", "message"),
    [
        ("trend_cache-v0", {"zipf": 1.2}, "zipf does not apply to trend demand"),
        ("trend_cache-v0", {"zipf": "steep"}, "zipf does not apply to trend demand"),
        (ZIPF, {"users": [1, 2]}, "users does not apply to zipf demand"),
        (ZIPF, {"lifetime": -1}, "lifetime does not apply to zipf demand"),
        (BANDIT, {"zipf": 0.8}, "zipf does not apply to switching demand"),
        (ZIPF, {"zipf": [1.2]}, "zipf is .1.2., but it should be a valid number"),
        (ZIPF, {"pooled": True}, "pooled .* is no latency"),
    ],
)
def test_a_key_that_does_not_apply_is_refused_for_that_reason_first(task, overrides, message):
    with pytest.raises(InputError, match=message):
        edgemarl.make_env(task, **overrides)


@given(st.integers(1, 600), st.floats(0, 300), st.sampled_from([0.1, 1, 3]), st.integers(0, 99), st.booleans())
def test_packing_in_rounds_is_packing_in_the_order_of_the_scores(files, capacity, spread, seed, with_ties):
    rng = np.random.default_rng(seed)
    sizes, scores = rng.lognormal(0, spread, files), rng.uniform(-0.3, 1, files).round(1 if with_ties else 9)
    held, wanted, room = np.empty(files, np.uint8), np.zeros(files), capacity * SLACK
    pack(as_ranks(scores), capacity, sizes, held)
    for file in np.argsort(-scores, kind="stable"):
        if scores[file] > 0 and sizes[file] <= room:
            wanted[file], room = 1, room - sizes[file]
    assert held.tolist() == wanted.tolist()


@pytest.mark.parametrize("prices", [{}, {"rent": 2, "fetch_price": 30}])
def test_latency_backhaul_and_the_two_hit_rates_are_what_the_requests_and_caches_give(prices):
    simulator = edgemarl.make_simulator(ZIPF, 1, slots=5, **prices)
    layout, rng = simulator.agent_types["server"].layout, np.random.default_rng(0)
    simulator.reset([0])
    sizes, before, totals = simulator.scenario.file_sizes, 0, np.zeros(5)
    for _ in range(5):
        seen = simulator.step({"server": rng.random((1, 10, 1000))}).observations["server"][0]
        requests, held, offered = (seen[:, layout[part]] for part in ("requests", "cached", "neighbours"))
        ms = np.where(held, 5, np.where(offered, 20, 100))
        from_cloud = requests * (ms == 100) + (held > before)
        parts = (requests, requests * held, requests * (ms == 20), requests * ms * sizes, from_cloud * sizes)
        totals, before = totals + [part.sum() for part in parts], held
    names = ("local_hit_rate", "neighbour_hit_rate", "latency_ms", "backhaul")
    assert [simulator.metrics()[name][0] for name in names] == pytest.approx([*totals[1:4] / totals[0], totals[4] / 5])


def test_backhaul_counts_files_where_they_have_no_sizes():
    means = {
        name: one.mean for name, one in edgemarl.evaluate("lru", "coop_cache_small-v0", 2, slots=20).metrics.items()
    }
    assert means["backhaul"] == pytest.approx((means["requests"] - means["hits"]) / 20 + means["fetches"])
    assert means["local_hit_rate"] + means["neighbour_hit_rate"] == pytest.approx(means["hit_rate"])
    assert "latency_ms" not in means


def test_a_task_is_ranked_on_latency_only_where_that_is_all_of_its_cost():
    result = edgemarl.evaluate("lru", ZIPF, 1, slots=5)
    assert (result.ranked, result.declared["backhaul"].unit) == ("latency_ms", "MB per slot")
    assert edgemarl.evaluate("lru", ZIPF, 1, slots=5, fetch_price=50).ranked == "cost"


@pytest.mark.parametrize("overrides", [{"fetch_price": 200}, {"demand": "shot_noise", "fetch_price": 200}])
def test_the_oracle_pays_for_fetches_that_lasting_demand_repays(overrides):
    scores = [edgemarl.evaluate(rule, ZIPF, 2, "validation", **overrides).score for rule in ("static", "cover")]
    assert 0.3 < max(scores) < 1.02


def test_sizes_in_bytes_become_mb_where_prices_are_latencies(tmp_path):
    assert edgemarl.make_simulator(ZIPF, 1, capacity="0.05GB").constants["capacity"].tolist() == [50] * 10
    (log := tmp_path / "log.csv").write_text("object,size\n" + "a,2000\nb,2000\n" * 3000)
    result = edgemarl.evaluate("oracle", ZIPF, 1, trace=log, sizes="trace", files=2, slots=5, capacity="4kB")
    assert result.metrics["latency_ms"].mean == pytest.approx(5 * 0.002)
