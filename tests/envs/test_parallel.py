import pickle

import numpy as np

import edgemarl

TASK = "coop_cache-v0"


def first_requests(env, seed=None):
    return env.reset(seed=seed)[0]["server_0"].tobytes()


def test_unseeded_copies_run_different_episodes_even_if_copied_after_a_reset():
    env = edgemarl.make_env(TASK)
    env.reset()
    assert len({first_requests(pickle.loads(pickle.dumps(env))) for _ in range(3)}) == 3


def test_one_seed_fixes_the_later_episodes_and_neighbouring_seeds_share_none():
    env = edgemarl.make_env(TASK)
    zero, again, one = ([first_requests(env, seed), first_requests(env), first_requests(env)] for seed in (0, 0, 1))
    assert zero == again
    assert len({*zero, *one}) == 6


def test_seeded_test_episode_is_the_one_that_evaluate_rolls_out():
    env = edgemarl.make_env("coop_cache_small-v0", split="test")
    make_policy = edgemarl.load_policy("static", "coop_cache_small-v0")
    policies = {agent: make_policy(env.task, agent) for agent in env.possible_agents}
    observations, infos = env.reset(seed=5)
    states, actions = dict.fromkeys(policies), {}
    while env.agents:
        for agent, policy in policies.items():
            actions[agent], states[agent] = policy.predict(observations[agent], states[agent])
        observations, _, _, _, infos = env.step(actions)
    assert infos["server_0"]["metrics"]["cost"] == edgemarl.evaluate("static", env.task.id).metrics["cost"].episodes[5]


def test_layout_names_the_parts_and_state_survives_rescaled_observations():
    env = edgemarl.make_env("coop_cache_small-v0")
    env.reset(seed=0)
    observations, *_ = env.step({"server_0": [5, 0, 0, 9, 0, 0, 0, 7, 8, -3], "server_1": np.eye(10)[1]})
    layout, seen = env.observation_layout("server_0"), observations["server_0"]
    assert np.flatnonzero(seen[layout["cached"]]).tolist() == [3, 7, 8]
    assert seen[layout["neighbours"]].tolist() == (np.eye(10, dtype=np.float32)[1] * 0.975).tolist()
    state = env.state()
    seen *= 0
    assert np.array_equal(env.state(), state)


def test_human_mode_draws_each_step_in_a_window(monkeypatch):
    from matplotlib import pyplot

    pyplot.switch_backend("agg")
    pauses = []
    monkeypatch.setattr(pyplot, "pause", pauses.append)
    env = edgemarl.make_env("coop_cache_small-v0", render_mode="human")
    env.reset(seed=0)
    env.step(dict.fromkeys(env.agents, np.ones(10)))
    assert len(pauses) == 2
    assert "coop_cache_small-v0" in pyplot.get_figlabels()
    env.close()
    assert "coop_cache_small-v0" not in pyplot.get_figlabels()
