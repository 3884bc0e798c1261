"""MAPPO, MADDPG and QMIX: what their critics and actors see, and a tiny game that each must solve."""

import numpy as np
import pytest
import torch
from gymnasium.spaces import Box, Discrete
from stable_baselines3.common.vec_env import VecEnv, VecNormalize

import edgemarl
from edgemarl.algorithms import MADDPG, MAPPO, QMIX
from edgemarl.algorithms.common.teams.buffers import TeamReplayBuffer, TeamRolloutBuffer
from edgemarl.algorithms.qmix.mixers import AdditiveMixer, MonotonicMixer
from edgemarl.errors import InputError

pytestmark = pytest.mark.long

NARROW = {"net_arch": [16, 16]}


class Game(VecEnv):
    """Two agents each see which one they are, act once, and share the reward `payoff(first's, second's action)`."""

    get_attr = set_attr = env_method = env_is_wrapped = close = lambda self, *args, **kwargs: [None]

    def __init__(self, action_space, payoff, episodes=16):
        super().__init__(2 * episodes, Box(0, 1, (2,)), action_space)
        self.payoff = payoff

    def reset(self):
        return np.tile(np.eye(2, dtype=np.float32), (self.num_envs // 2, 1))

    def step_async(self, actions):
        self.rewards = self.payoff(*actions.reshape(-1, 2).T).repeat(2).astype(np.float32)

    def step_wait(self):
        return self.reset(), self.rewards, np.ones(self.num_envs, bool), [{} for _ in range(self.num_envs)]


def solution(model):
    return model.predict(np.eye(2, dtype=np.float32), deterministic=True)[0].ravel()


def coupled(first, second):
    """Each agent's best action depends on the other's. The optimum is (0.6, -0.2)."""
    return -((first + second - 0.4) ** 2) - 2 * (first - second - 0.8) ** 2


def matrix(first, second):
    """The optimum is (0, 2). The same action, which a shared network tends to, earns at most 2."""
    return np.array([[1, 2, 4], [0, 1, 2], [0, 0, 2]])[first, second]


def test_mappo_solves_a_continuous_and_a_discrete_game():
    settings = {
        "seed": 0,
        "n_steps": 8,
        "batch_size": 128,
        "n_epochs": 4,
        "learning_rate": 5e-3,
        "policy_kwargs": NARROW,
    }
    model = MAPPO("MlpPolicy", Game(Box(-1, 1, (1,)), coupled), 2, **settings).learn(20_000)
    np.testing.assert_allclose(solution(model), [0.6, -0.2], atol=0.1)
    assert solution(MAPPO("MlpPolicy", Game(Discrete(3), matrix), 2, **settings).learn(4000)).tolist() == [0, 2]


def test_maddpg_solves_a_continuous_game():
    settings = {"seed": 0, "learning_starts": 8000, "learning_rate": 3e-3, "gradient_steps": 10}
    model = MADDPG(
        "MlpPolicy",
        Game(Box(-1, 1, (1,)), coupled),
        2,
        policy_kwargs={"net_arch": [32, 32], "n_critics": 1, "activation_fn": torch.nn.Tanh},
        **settings,
    )
    np.testing.assert_allclose(solution(model.learn(12_000)), [0.6, -0.2], atol=0.15)


@pytest.mark.parametrize("mixer", ["qmix", "vdn"])
def test_value_mixing_solves_a_matrix_game(mixer):
    settings = {"seed": 0, "learning_rate": 5e-3, "train_freq": 1, "exploration_final_eps": 1.0, "batch_size": 64}
    model = QMIX("MlpPolicy", Game(Discrete(3), matrix), 2, mixer, policy_kwargs=NARROW, **settings).learn(6400)
    assert solution(model).tolist() == [0, 2]


def reach(function, *inputs):
    """For each input, which rows' outputs (first axis) depend on which of its rows."""
    jacobians = torch.autograd.functional.jacobian(
        lambda *rows: function(*rows).reshape(len(rows[0]), -1).sum(1), inputs
    )
    return [(jacobian.abs().sum(dim=2) > 0).numpy() for jacobian in jacobians]


def two_teams_of_three(task):
    env = edgemarl.make_vec_env(task, 2, view="compact", servers=3)
    torch.manual_seed(0)
    return env, torch.rand(6, *env.observation_space.shape)


OWN, TEAM = np.eye(6, dtype=bool), np.kron(np.eye(2), np.ones((3, 3))).astype(bool)


def test_mappos_critic_sees_its_team_and_its_actor_only_its_agent():
    env, seen = two_teams_of_three("coop_cache-v0")
    policy = MAPPO("MlpPolicy", env, seed=0).policy
    for values in (policy.predict_values, lambda rows: policy(rows)[1]):
        np.testing.assert_equal(reach(values, seen), [TEAM])
    np.testing.assert_equal(reach(lambda rows: policy(rows, deterministic=True)[0], seen), [OWN])


def test_maddpgs_critic_sees_its_teams_observations_and_actions_and_its_actor_only_its_agent():
    env, seen = two_teams_of_three("coop_cache-v0")
    model, actions = MADDPG("MlpPolicy", env, seed=0), torch.rand(6, 14)
    np.testing.assert_equal(reach(lambda *rows: model.critic(*rows)[0], seen, actions), [TEAM, TEAM])
    np.testing.assert_equal(reach(model.actor, seen), [OWN])
    # The actor climbs the same value, but each agent only by its own action.
    torch.testing.assert_close(model.critic.q1_forward(seen, actions), model.critic(seen, actions)[0])
    np.testing.assert_equal(reach(lambda rows: model.critic.q1_forward(seen, rows), actions), [OWN])


def test_qmixs_mixer_sees_its_teams_observations_and_its_agents_only_their_own():
    env, seen = two_teams_of_three("server_select-v0")
    model, values = QMIX("MlpPolicy", env, seed=0), torch.rand(2, 3)
    mixed = reach(lambda rows: model.mixing_net(values, rows.reshape(2, -1)).repeat_interleave(3), seen)
    np.testing.assert_equal(mixed, [TEAM])
    np.testing.assert_equal(reach(model.q_net, seen), [OWN])


def test_the_mixers_are_monotonic_whatever_their_weights():
    torch.manual_seed(0)
    for mixer in [AdditiveMixer(), *(MonotonicMixer(4, 5, 8) for _ in range(10))]:
        for parameter in mixer.parameters():
            torch.nn.init.normal_(parameter)
        values = (5 * torch.randn(200, 4)).requires_grad_()
        mixer(values, torch.randn(200, 5)).sum().backward()
        assert values.grad.min() >= 0 < values.grad.max()


def test_qmix_trains_and_saves_its_mixer(tmp_path):
    model = QMIX("MlpPolicy", Game(Discrete(3), matrix), 2, seed=0, target_update_interval=32, train_freq=1)
    before = model.mixing_net.last_weights[0].weight.clone()
    model.learn(320).save(tmp_path / "model")
    loaded = QMIX.load(tmp_path / "model")
    for name in ("mixing_net", "mixing_net_target"):
        weight = getattr(loaded, name).last_weights[0].weight
        assert weight.equal(getattr(model, name).last_weights[0].weight)
        assert not weight.equal(before)


def test_mappo_values_what_follows_a_truncation_with_the_whole_team():
    env = edgemarl.make_vec_env("coop_cache_small-v0", 1, view="compact", slots=3)
    model, last = MAPPO("MlpPolicy", env, seed=0, n_steps=3, batch_size=6, learning_rate=0, gamma=0.5), {}
    step_wait = env.step_wait

    def recording():
        _, last["rewards"], _, infos = answer = step_wait()
        last["seen"] = [info.get("terminal_observation") for info in infos]
        return answer

    env.step_wait = recording
    values = model.learn(6).policy.predict_values(torch.tensor(np.array(last["seen"]))).detach().numpy()[:, 0]
    np.testing.assert_allclose(model.rollout_buffer.rewards[-1], last["rewards"] + 0.5 * values, rtol=1e-6)


def numbered(step):
    """Each of two teams of three observes its step and its sub-environment."""
    return np.array([[step, column] for column in range(6)], np.float32)


def assert_whole_teams(observations):
    teams = observations.numpy().reshape(-1, 3, 2)
    assert (teams[:, :, 0] == teams[:, :1, 0]).all()
    assert {tuple(team) for team in teams[:, :, 1]} <= {(0, 1, 2), (3, 4, 5)}


def test_a_rollouts_batches_hold_whole_teams_and_each_transition_once():
    buffer = TeamRolloutBuffer(5, Box(0, 9, (2,)), Discrete(2), "cpu", n_envs=6, n_agents=3)
    for step in range(5):
        buffer.add(numbered(step), np.zeros(6), np.zeros(6), np.zeros(6), torch.zeros(6), torch.zeros(6))
    batches = [batch.observations for batch in buffer.get(8)]
    for batch in batches:
        assert_whole_teams(batch)
    assert len(torch.cat(batches)) == len(torch.cat(batches).unique(dim=0)) == 30


def test_replayed_transitions_hold_whole_teams_and_stop_at_an_episodes_end_and_at_the_newest_step():
    buffer = TeamReplayBuffer(48, Box(0, 20, (2,)), Discrete(2), "cpu", 6, n_agents=3, n_steps=3, gamma=0.5)
    for step in range(11):  # It keeps steps 3 to 10. An episode is truncated at step 6.
        infos = [{"TimeLimit.truncated": step == 6}] * 6
        buffer.add(numbered(step), numbered(step + 1), np.zeros(6), step + np.arange(6), np.full(6, step == 6), infos)
    batch = buffer.sample(900)
    assert_whole_teams(batch.observations)
    assert not batch.dones.any()
    for row, (first, column) in enumerate(batch.observations.int().tolist()):
        span = range(first, min(first + 3, 7 if first < 7 else 11))
        assert batch.rewards[row] == sum(0.5**age * (step + column) for age, step in enumerate(span))
        assert (batch.next_observations[row].tolist(), batch.discounts[row]) == ([span.stop, column], 0.5 ** len(span))


@pytest.mark.parametrize(
    ("make_env", "arguments", "message"),
    [
        (lambda: Game(Discrete(3), matrix), {}, "needs n_agents"),
        (lambda: Game(Discrete(3), matrix), {"n_agents": 5}, "do not make whole teams"),
        (lambda: edgemarl.make_vec_env("server_select-v0"), {"n_agents": 5}, "has 10 agents"),
        (lambda: edgemarl.make_vec_env("server_select-v0"), {"mixer": "sum"}, "mixer is 'sum'"),
        (lambda: edgemarl.make_vec_env("server_select-v0"), {"optimize_memory_usage": True}, "buffer of its own"),
    ],
)
def test_bad_arguments_are_refused_with_the_cause(make_env, arguments, message):
    with pytest.raises(InputError, match=message):
        QMIX("MlpPolicy", make_env(), **arguments)


def test_mappo_refuses_another_rollout_buffer():
    with pytest.raises(InputError, match="buffer of its own"):
        MAPPO("MlpPolicy", Game(Discrete(3), matrix), n_agents=2, rollout_buffer_kwargs={"gamma": 0})


@pytest.mark.parametrize("method", [MAPPO, MADDPG])
def test_new_environment_must_have_teams_of_the_same_size(method):
    def make_env(servers, n_envs):
        return edgemarl.make_vec_env("coop_cache_small-v0", n_envs, view="compact", servers=servers, users=5, links=[])

    model = method("MlpPolicy", make_env(2, 3), policy_kwargs=NARROW)
    model.set_env(same := make_env(2, 3))
    assert model.env is same
    with pytest.raises(InputError, match=f"{method.__name__} has n_agents = 2, but an episode .* has 3 agents"):
        model.set_env(make_env(3, 2))


def test_mappo_learns_standardised_values_unless_the_rewards_are_scaled_already():
    game = Game(Discrete(3), lambda first, second: 5000 + 1000 * matrix(first, second))
    settings = {"seed": 0, "n_steps": 8, "batch_size": 128, "n_epochs": 4, "learning_rate": 5e-3}
    model = MAPPO("MlpPolicy", game, 2, policy_kwargs=NARROW, **settings).learn(6000)
    values, statistics = model.policy.predict_values(torch.eye(2)).detach().numpy(), model.return_statistics
    np.testing.assert_allclose(values * statistics.var**0.5 + statistics.mean, 9000, rtol=0.05)
    assert solution(model).tolist() == [0, 2]
    assert not MAPPO("MlpPolicy", VecNormalize(game), 2).normalize_values


def test_mappos_standardised_rewards_add_up_to_the_standardised_return():
    model = MAPPO("MlpPolicy", Game(Discrete(3), matrix), 2, gamma=0.5)
    model.return_statistics.mean, model.return_statistics.var = np.array(10.0), np.array(4.0)
    rewards = model.in_critics_unit(np.array([8.0, 4.0, 16.0]), np.array([False, False, True]))
    assert rewards @ [1, 0.5, 0.25] == pytest.approx((8 + 2 + 4 - 10) / 2)


def test_a_model_that_saw_agents_ids_tells_so_and_needs_as_many_agents(tmp_path):
    env = edgemarl.make_vec_env("coop_cache_small-v0", 1, view="compact:id", slots=10)
    MAPPO("MlpPolicy", env, n_steps=8, batch_size=16).learn(16).save(tmp_path / "model.zip")
    assert edgemarl.evaluate(tmp_path / "model.zip", "coop_cache_small-v0", 2, slots=10).view == "compact:id"
    with pytest.raises(InputError, match=r"shapes \(17,\)"):
        edgemarl.evaluate(tmp_path / "model.zip", "fed_cache-v0", 2, slots=10)
