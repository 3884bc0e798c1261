"""The baseline that knows neither size nor importance."""

import numpy as np
import pytest
import torch

import edgemarl
from edgemarl.algorithms import CTD
from edgemarl.algorithms.ctd.algorithm import FreshHits
from edgemarl.errors import InputError

TASK = "transient_cache-v0"


def trained_weights(**overrides):
    """The cache holds everything, so that sizes and importances cannot act through evictions."""
    env = edgemarl.make_vec_env(TASK, 2, reward="paper", capacity=60_000, requests=30, **overrides)
    return torch.nn.utils.parameters_to_vector(CTD("MlpPolicy", env, seed=0).learn(80).policy.parameters())


def test_training_is_blind_to_size_and_importance_but_not_to_lifetime():
    usual = trained_weights()
    assert trained_weights(size=[1000, 7], importance=[0.01, 5]).equal(usual)
    assert not trained_weights(lifetime=100).equal(usual)


def test_request_counts_are_seen_for_cached_files_only():
    env = edgemarl.make_vec_env(TASK, 1)
    layout, seen = env.kind.layout, torch.zeros(3, 301)
    seen[:, layout["cached"].start] = 1
    seen[1, layout["requests"].start] = seen[2, layout["requests"].start + 1] = 40
    plain, cached, uncached = CTD("MlpPolicy", env).policy.extract_features(seen)
    assert uncached.equal(plain)
    assert not cached.equal(plain)


def test_reward_is_a_hit_less_its_age_even_on_an_episodes_last_step(tmp_path):
    (tmp_path / "one.csv").write_text("lifetime,importance,size\n1000,1,1\n")
    env = FreshHits(edgemarl.make_vec_env(TASK, 2, catalogue=tmp_path / "one.csv", requests=4, rate=0.1), 0.8)
    env.reset()
    age = 0
    for _ in range(4):
        _, rewards, dones, infos = env.step(np.array([1, 0]))
        age += infos[0]["elapsed"]
        assert rewards == pytest.approx([1 - 0.8 * age / 1000, 0])
    assert dones.all()


def test_sampling_policy_is_scored_on_repeatable_draws_at_the_actors_odds():
    models = {name: CTD(name, edgemarl.make_vec_env(TASK, 1), seed=0) for name in ("MlpPolicy", "SamplingPolicy")}
    for model in models.values():
        model.policy.action_net.weight.data.zero_()
        model.policy.action_net.bias.data = torch.tensor([0.7, 0.3]).log()
    likeliest, drawn, again = (
        edgemarl.evaluate(models[name], TASK, 2, "validation", requests=50).metrics["hits"].episodes
        for name in ("MlpPolicy", "SamplingPolicy", "SamplingPolicy")
    )
    assert max(likeliest) == 0 < min(drawn)
    assert drawn == again

    policy, task = models["SamplingPolicy"].policy, edgemarl.make_env(TASK).task
    actions, _ = policy.make_policy(task, "router_0").predict(np.zeros((4000, 301), np.float32), deterministic=True)
    assert actions.mean() == pytest.approx(0.3, abs=0.03)


def test_freshness_weight_above_one_is_refused():
    with pytest.raises(InputError, match=r"freshness_weight is 2, but it should be less than or equal to 1"):
        CTD("MlpPolicy", edgemarl.make_vec_env(TASK, 1), freshness_weight=2)


def test_without_file_numbers_only_popularity_and_lifetime_tell_files_apart():
    env = edgemarl.make_vec_env(TASK, 1, lifetime=[10, 20])
    layout, seen = env.kind.layout, torch.zeros(4, 301)
    for row, (requested, count, cached) in enumerate([(1, 5, 7), (2, 5, 30), (1, 6, 7), (0, 5, 7)]):
        for part, file, value in [("requested", requested, 1), ("requests", requested, count), ("requests", cached, 9)]:
            seen[row, layout[part].start + file] = value
        seen[row, layout["cached"].start + cached], seen[row, layout["freshness"].start + cached] = 1, 0.5
    usual, renumbered, more_popular, short_lived = CTD("MlpPolicy", env, file_numbers=False).policy.extract_features(
        seen
    )
    assert renumbered.equal(usual)
    assert not more_popular.equal(usual)
    assert not short_lived.equal(usual)


def test_a_model_without_file_numbers_loads_without_its_task(tmp_path):
    env = edgemarl.make_vec_env(TASK, 2)
    model = CTD("MlpPolicy", env, file_numbers=False, seed=0).learn(20)
    model.save(tmp_path / "model")
    seen = torch.as_tensor(env.reset())
    assert CTD.load(tmp_path / "model").policy.predict_values(seen).equal(model.policy.predict_values(seen))
