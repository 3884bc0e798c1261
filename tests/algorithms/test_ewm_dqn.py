"""The state, the target and the learning of `ewm_dqn`."""

import numpy as np
import pytest
import torch

from edgemarl.algorithms import EWMDQN
from tests.algorithms.test_candidates import small_env


@pytest.fixture
def model():
    """An untrained model with a buffer of random steps, the ends of episodes among them."""
    return EWMDQN("MlpPolicy", small_env(), learning_starts=1000, gamma=0.25, seed=0).learn(500)


def test_state_is_the_weighted_costs_and_the_three_counts(model):
    observations, candidates = model.replay_buffer.sample(50).observations, model.candidates
    state = model.q_net.features_extractor(observations).expm1().numpy()
    assert state[:, :5] == pytest.approx(candidates.assess(observations.numpy()).costs, rel=1e-5)
    assert state[:, 5:] == pytest.approx(observations[:, candidates.layout["counts"]].numpy(), rel=1e-5)


def test_target_takes_the_target_networks_best_allowed_action(model):
    output = model.q_net_target.q_net[-1]
    with torch.no_grad():
        output.weight.zero_()
        output.bias.copy_(torch.arange(5))
    batch = model.replay_buffer.sample(300)
    best = np.array([np.flatnonzero(row).max() for row in model.candidates.allowed(batch.next_observations.numpy())])
    assert {0, 3, 4} <= set(best)
    assert (model.targets(batch) - batch.rewards).ravel().numpy() == pytest.approx(0.25 * best, abs=1e-5)


def test_training_learns_to_pick_cheap_candidates(model):
    observations = model.replay_buffer.sample(300).observations.numpy()
    costs, allowed = model.candidates.assess(observations).costs, model.candidates.allowed(observations)

    def regret():
        chosen = costs[np.arange(len(costs)), model.predict(observations, deterministic=True)[0]]
        return np.mean(chosen - np.where(allowed, costs, np.inf).min(axis=1))

    before = regret()
    model.train(200, 128)
    assert regret() < before / 4
