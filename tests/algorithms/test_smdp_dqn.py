"""Double DQN that discounts by elapsed time."""

import numpy as np
import pytest
import torch
from stable_baselines3.common.vec_env import VecNormalize

import edgemarl
from edgemarl.algorithms import SMDPDQN
from edgemarl.algorithms.smdp_dqn.buffer import Transitions
from edgemarl.errors import InputError

TASK = "transient_cache-v0"
ADAM = {"optimizer": "adam", "scale_inputs": True}


def output_always(network, values):
    with torch.no_grad():
        network.q_net[-1].weight.zero_()
        network.q_net[-1].bias.copy_(torch.tensor(values))


@pytest.mark.parametrize(("discount", "expected"), [("elapsed", [9, 5, 2]), ("step", [5, 5, 5])])
def test_target_discounts_the_target_networks_value_of_the_online_networks_choice(discount, expected):
    model = SMDPDQN("MlpPolicy", edgemarl.make_vec_env(TASK, 1), gamma=0.5, discount=discount)
    output_always(model.q_net, [0.0, 1.0])
    output_always(model.q_net_target, [100.0, 8.0])
    states = torch.zeros(3, 301)
    batch = Transitions(states, torch.zeros(3, 1), states, torch.ones(3, 1), torch.tensor([[0.0], [1.0], [3.0]]))
    assert model._targets(batch).ravel().tolist() == pytest.approx(expected)


def test_each_stored_transition_has_its_own_gap_and_next_state_across_episodes():
    model = SMDPDQN("MlpPolicy", edgemarl.make_vec_env(TASK, 2, requests=30, lifetime=1000, capacity=10**6), seed=0)
    buffer = model.learn(100).replay_buffer
    batch = buffer.transitions(buffer.draw_uniformly(300))
    freshness = model.env.kind.layout["freshness"]
    before, after = batch.observations[:, freshness], batch.next_observations[:, freshness]
    held = before > 0
    assert held.sum() > 500
    np.testing.assert_allclose(1000 * (before - after)[held], batch.elapsed.expand_as(held)[held], atol=1e-3)


@pytest.mark.parametrize("rate", [0.5, 2])
def test_learned_value_of_endless_hits_follows_the_request_rate(tmp_path, rate):
    """With exponential gaps the mean discount is rate / (rate - ln gamma), so the value is 1 + rate / -ln gamma."""
    (tmp_path / "one.csv").write_text("lifetime,importance,size\n1e9,1,1\n")
    env = edgemarl.make_vec_env(TASK, 16, catalogue=tmp_path / "one.csv", rate=rate, window=1)
    options = {"learning_rate": 0.03, "final_learning_rate": 0, "target_update_interval": 32, "policy_kwargs": ADAM}
    model = SMDPDQN("MlpPolicy", env, gamma=np.exp(-1), seed=0, **options).learn(16 * 120)
    assert model.q_net(torch.tensor(model._last_obs)).max().item() == pytest.approx(1 + rate, rel=0.1)


def test_default_network_is_the_papers():
    model = SMDPDQN("MlpPolicy", edgemarl.make_vec_env(TASK, 1), seed=0)
    hidden, _, output = model.q_net.q_net
    assert (hidden.out_features, output.out_features) == (16, 2)
    assert 0.099 < hidden.weight.abs().max() <= 0.1
    assert torch.cat([hidden.bias, output.bias]).tolist() == pytest.approx([0.1] * 18)
    assert isinstance(model.policy.optimizer, torch.optim.SGD)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"discount": "elapse"}, 'did you mean "elapsed"'),
        ({"gamma": 1.5}, "gamma is 1.5"),
        ({"gamma": "0,9"}, "gamma is '0,9'"),
        ({"batch_size": 0}, "batch_size is 0"),
        ({"final_learning_rate": float("nan")}, "final_learning_rate is nan"),
        ({"learning_rate": lambda left: left, "final_learning_rate": 0}, "schedule already"),
        ({"n_steps": 3}, "does not take n_steps"),
        ({"policy_kwargs": {"optimizer": "lion"}}, 'unknown optimizer "lion"'),
    ],
)
def test_impossible_argument_is_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        SMDPDQN("MlpPolicy", edgemarl.make_vec_env(TASK, 1), **arguments)


def test_environment_without_true_gaps_and_rewards_is_refused():
    with pytest.raises(InputError, match="needs a transient task"):
        SMDPDQN("MlpPolicy", edgemarl.make_vec_env("server_select-v0", 1, servers=3, files=50, steps=20))
    with pytest.raises(InputError, match="remove VecNormalize"):
        SMDPDQN("MlpPolicy", VecNormalize(edgemarl.make_vec_env(TASK, 1)))
