from collections import Counter

import numpy as np
import pytest
import torch

import edgemarl
from edgemarl.algorithms import FederatedDQN
from edgemarl.algorithms.fed_dqn.selection import SubsetBandit

COMMON_BYTES, OUTPUT_BYTES = 4 * (40 * 8 + 8), 4 * (8 * 20 + 20)


def small_model(**arguments):
    env = edgemarl.make_vec_env("fed_cache-v0", 1, files=20, capacity=4)
    return FederatedDQN("MlpPolicy", env, seed=0, policy_kwargs={"net_arch": [8]}, **arguments)


@pytest.mark.parametrize("exchange", ["common", "all"])
def test_every_server_gets_the_uploaders_mean_and_by_default_keeps_its_output_layer(exchange):
    model = small_model(exchange=exchange)
    network = model.policy.q_net
    assert all(layer[0].equal(layer[5]) for layer in network.common_layers())
    model.learn(60)
    common, output = ([part.clone() for part in layers] for layers in (network.common_layers(), network.output_layer()))
    model.aggregate((1, 4))
    for before, after in zip(common, network.common_layers(), strict=True):
        torch.testing.assert_close(after, ((before[1] + before[4]) / 2).expand_as(after))
    assert all(map(torch.equal, output, network.output_layer())) == (exchange == "common")
    each = COMMON_BYTES + OUTPUT_BYTES * (exchange == "all")
    assert model.statistics == {"bytes_uploaded": 2 * each, "bytes_downloaded": 6 * each}


@pytest.mark.parametrize(
    ("options", "uploads"), [({"selection": "all"}, 18), ({"selection": "greedy"}, 9), ({"exchange": "none"}, 0)]
)
def test_a_round_follows_every_interval(options, uploads):
    model = small_model(federation_interval=10, **options).learn(6 * 40)
    assert model.statistics["bytes_uploaded"] == uploads * COMMON_BYTES


def test_with_the_same_start_only_the_exchange_sets_the_control_apart():
    federated, control, unlike = (
        small_model(**options).policy.q_net.layers(with_output=True)
        for options in ({}, {"exchange": "none", "same_start": True}, {"exchange": "none"})
    )
    assert all(map(torch.equal, federated, control))
    assert not all(map(torch.equal, federated, unlike))


def test_greedy_selection_takes_the_servers_that_paid_least():
    # They are those with the fewest users.
    assert small_model(federation_interval=50, selection="greedy").learn(6 * 51).uploaders == (0, 1, 2)


def test_each_rounds_reward_is_credited_to_the_subset_chosen_before_it():
    model = small_model(federation_interval=5).learn(6 * 6)
    first = model.uploaders
    assert model.bandit.posteriors == {}
    model.learn(6 * 5, reset_num_timesteps=False)
    assert model.bandit.posteriors in ({first: (2, 1)}, {first: (1, 2)})


def test_thompson_sampling_settles_on_a_planted_best_subset():
    rng = np.random.default_rng(0)
    bandit, chosen = SubsetBandit(4, rng), []
    for _ in range(600):
        chosen.append(bandit.choose())
        bandit.update(chosen[-1], rng.normal(-100 if chosen[-1] == (0, 2) else -110, 1))
    assert chosen[-200:].count((0, 2)) > 180


def test_untried_subsets_are_sampled_as_if_each_had_its_own_draw():
    bandit = SubsetBandit(2, np.random.default_rng(0))
    bandit.posteriors[0,] = (3, 1)  # The largest of three uniform draws, against two others.
    shares = Counter(bandit.choose() for _ in range(3000))
    assert {subset: count / 3000 for subset, count in shares.items()} == pytest.approx(
        {(0,): 0.6, (1,): 0.2, (0, 1): 0.2}, abs=0.03
    )


def test_with_25_servers_only_tried_subsets_are_stored():
    bandit = SubsetBandit(25, np.random.default_rng(0))
    for reward in range(50):
        bandit.update(bandit.choose(), reward)
    assert len(bandit.posteriors) == 50
    assert () not in bandit.posteriors
