import numpy as np
from scipy import stats

from edgemarl.core.streams import derive, named_key, uniform, uniforms
from edgemarl.demand.popularity import pick, zipf_cdf, zipf_shares


def test_generator_is_splitmix64():
    assert [derive(np.uint64(0), counter) for counter in range(2)] == [0xE220A8397B1DCDAF, 0x6E789E6AA1B965F4]


def test_streams_are_uniform_and_unrelated():
    first, second = (uniforms(named_key("episode", split, 0), 50_000) for split in ("train", "test"))
    assert stats.kstest(first, "uniform").pvalue > 0.01
    assert stats.pearsonr(first, second).pvalue > 0.01
    assert stats.pearsonr(first[1:], first[:-1]).pvalue > 0.01


def test_pick_inverts_the_zipf_law():
    cdf, draws = zipf_cdf(37, 0.8), uniforms(named_key("zipf"), 20_000)
    picks = [pick(cdf, draw) for draw in draws]
    assert picks == np.searchsorted(cdf, draws, side="right").tolist()
    assert stats.chisquare(np.bincount(picks), len(draws) * zipf_shares(37, 0.8)).pvalue > 0.01
    assert pick(cdf, 1.0) == 36


def test_many_draws_at_once_equal_single_draws():
    key = named_key("many")
    assert uniforms(key, 1003).tolist() == [uniform(key, counter) for counter in range(1003)]


def test_pick_takes_a_draw_on_a_boundary_as_above_it():
    cdf = np.array([0.0, 0.25, 0.25, 0.5, 1.0])
    assert [pick(cdf, draw) for draw in (0.0, np.nextafter(0.25, 0), 0.25, 0.5)] == [1, 1, 3, 4]
