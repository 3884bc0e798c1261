import pytest
import torch

import edgemarl
from edgemarl.algorithms import CombinatorialDQN
from edgemarl.errors import InputError


def model_on(task, **overrides):
    env = edgemarl.make_vec_env(task, 1, **overrides)
    return CombinatorialDQN("MlpPolicy", env, seed=0, gamma=0.5, policy_kwargs={"net_arch": [8]})


def test_there_is_one_output_for_each_content_of_the_cache():
    policy = model_on("coop_cache_small-v0").policy
    caches = torch.zeros(120, 10).scatter_(1, policy.contents, 1.0)
    assert len(caches.unique(dim=0)) == 120
    assert policy.output_of(caches)[:, 0].tolist() == list(range(120))


def test_the_error_is_that_of_the_content_that_was_held():
    model = model_on("coop_cache_small-v0").learn(20)
    batch = model.replay_buffer.sample_by_server(1, 2)
    after = batch.next_observations[..., :20]
    output = model.policy.contents.tolist().index(after[1, 0, 10:].nonzero()[:, 0].tolist())
    target = batch.rewards[1, 0] + 0.5 * model.policy.q_net_target(after)[1, 0].max()
    torch.testing.assert_close(model.td_errors(batch)[1, 0], target - model.policy.q_net(batch.states)[1, 0, output])


def test_a_network_that_cannot_be_built_is_refused():
    with pytest.raises(InputError, match=r"100 of 1000 files .* 10\^139.8 outputs; the limit is 200,000"):
        model_on("coop_cache-v0")
    with pytest.raises(InputError, match=r"capacity is \[2, 3\]"):
        model_on("coop_cache_small-v0", capacity=[2, 3])
