import numpy as np
import pytest
import torch

import edgemarl
from edgemarl.algorithms import TwoPhaseDQN
from edgemarl.algorithms.two_phase_dqn.rewards import file_costs
from edgemarl.errors import InputError


def model_on(task="coop_cache_small-v0", n_envs=1, policy_kwargs=(), **arguments):
    env = edgemarl.make_vec_env(task, n_envs)
    return TwoPhaseDQN("MlpPolicy", env, seed=0, policy_kwargs={"net_arch": [8], **dict(policy_kwargs)}, **arguments)


@pytest.mark.parametrize("task", ["fed_cache-v0", "coop_cache-v0"])
def test_each_files_cost_follows_from_the_servers_own_observation(task):
    env = edgemarl.make_vec_env(task, 2)
    env.reset()
    observations, _, _, infos = env.step(np.random.default_rng(0).random((12, 1000)))
    if_held, if_not = file_costs(torch.as_tensor(observations), env.task_info.constants)
    paid = np.where(observations[:, 1000:2000] > 0, if_held, if_not)
    np.testing.assert_allclose(paid, [info["file_costs"] for info in infos], rtol=1e-5)


def test_q_values_are_smoothed_with_beta_and_forgotten_between_episodes():
    model = model_on(policy_kwargs={"beta": 0.75})
    first, second = np.random.default_rng(0).random((2, 2, 30), np.float32)
    one, two = (model.policy.q_net(torch.as_tensor(seen[:, None, :20]))[:, 0].detach() for seen in (first, second))
    _, state = model.predict(first)
    _, (memory,) = model.predict(second, state, episode_start=np.array([False, True]))
    np.testing.assert_allclose(memory, [0.25 * two[0] + 0.75 * 0.25 * one[0], 0.25 * two[1]], atol=1e-6)


@pytest.mark.parametrize(("fill_cache", "held"), [(True, [2, 5, 7]), (False, [5])])
def test_the_files_with_the_highest_q_values_are_held(fill_cache, held):
    model = model_on(policy_kwargs={"fill_cache": fill_cache})
    with torch.no_grad():
        weight, bias = model.policy.q_net.output_layer()
        weight[:], bias[:] = 0, torch.tensor([-5.0, -5, -1, -5, -5, 2, -5, -2, -5, -5])
    observations, *_ = model.env.step(model.predict(model.env.reset())[0])
    assert np.flatnonzero(observations[0, 10:20]).tolist() == held


@pytest.mark.parametrize(
    ("held_only", "reward", "sign"), [(True, "cost", -1), (False, "cost", -1), (True, "unsigned", 1)]
)
def test_each_file_has_its_own_td_error_and_the_mask_keeps_those_of_held_files(held_only, reward, sign):
    model = model_on(held_only=held_only, file_reward=reward, gamma=0.5).learn(20)
    batch = model.replay_buffer.sample_by_server(4, 2)
    requests, held, neighbours = batch.next_observations.split(10, dim=-1)
    cost = torch.where(held > 0, 0.05, torch.where(neighbours > 0, 0.01, 0.4) * requests)
    later = model.policy.q_net_target(torch.cat([requests, held], dim=-1))
    errors = sign * cost + 0.5 * later - model.policy.q_net(batch.states)
    torch.testing.assert_close(model.td_errors(batch), errors * held if held_only else errors)


def test_a_server_learns_only_from_its_own_transitions():
    model = model_on("fed_cache-v0", n_envs=2, batch_size=2).learn(60)
    requests = model.replay_buffer.sample_by_server(50, 6).states[..., :1000].sum(dim=-1)
    users = torch.tensor([20, 30, 40, 50, 60, 70])[:, None]
    assert (requests <= users).all()
    assert (requests.mean(dim=1).diff() > 0).all()


def test_request_driven_exploration_holds_the_files_most_requested_in_the_servers_own_episode():
    model = model_on(n_envs=2, epsilon=1.0, buffer_size=1000).learn(4 * 403)
    seen, after = model.replay_buffer.observations[400:403], model.replay_buffer.next_observations[402]
    for server, counts in enumerate(seen[..., :10].sum(axis=0)):
        most = np.argsort(-counts, kind="stable")[:3]
        assert np.flatnonzero(after[server, 10:20]).tolist() == sorted(most)


def test_the_target_network_is_renewed_every_k_slots():
    model = model_on(target_update_interval=5)
    online, target = model.policy.q_net.weights[0], model.policy.q_net_target.weights[0]
    model.learn(8)
    assert not online.equal(target)
    model.learn(2, reset_num_timesteps=False)
    assert online.equal(target)


def test_bad_settings_are_named():
    with pytest.raises(InputError, match="is 'request', but it should be 'requests', 'random' or 'greedy'"):
        model_on(exploration="request")
    with pytest.raises(InputError, match="beta is 1"):
        model_on(policy_kwargs={"beta": 1})
    with pytest.raises(InputError, match="needs a placement task"):
        model_on("transient_cache-v0")
    with pytest.raises(InputError, match="the model has 2 servers"):
        edgemarl.evaluate(model_on(), "coop_cache-v0")
