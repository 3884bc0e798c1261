"""The mechanisms that define Zhang et al.'s method."""

import numpy as np
import pytest
import torch
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.vec_env import VecNormalize

import edgemarl
from edgemarl.algorithms import HRL
from edgemarl.algorithms.hrl.algorithm import POSITIONS, RSUS, VEHICLES
from edgemarl.algorithms.hrl.policy import HRLPolicy
from edgemarl.algorithms.hrl.predictor import PositionPredictor
from edgemarl.errors import InputError
from tests.algorithms.vehicular import SMALL, TASK, vehicles_env
from tests.support import random_actions


def hrl(env=None, **arguments):
    quick = {"predictor_updates": 2, "batch_size": 8, "rsu_batch_size": 8, "rsu_buffer_size": 9999}
    return HRL("MlpPolicy", env or vehicles_env(), seed=0, **(quick | arguments))


class Watch(BaseCallback):
    """Notes in which stages each network changed, and who controlled the RSUs."""

    def __init__(self):
        super().__init__()
        self.changed, self.controllers, self.before = {}, {}, None

    def _on_rollout_start(self):
        now = {key: tensor.clone() for key, tensor in self.model.policy.state_dict().items()}
        for key in now if self.before else ():
            if not now[key].equal(self.before[key]):
                self.changed.setdefault(key.split(".")[0], set()).add(self.stage)
        self.before, self.stage = now, self.model.stage

    def _on_step(self):
        self.controllers.setdefault(self.model.stage, set()).add(self.model.vehicles_env.others)
        return True


def test_each_side_learns_in_its_turn_while_the_other_is_fixed():
    env, watch = vehicles_env(), Watch()
    lru = env.others
    model = hrl(env, stage_ends=(0.2, 0.5), rsu_target_interval=3).learn(30 * 8, watch)
    assert watch.changed == {
        "predictor": {POSITIONS},
        **{name: {VEHICLES} for name in ("actor", "critic", "actor_target", "critic_target")},
        **{name: {RSUS} for name in ("q_net", "q_net_target")},
    }
    assert watch.controllers == {POSITIONS: {lru}, VEHICLES: {lru}, RSUS: {model.rsu_side}}
    assert env.others is lru
    assert env.usage.steps == 30 * 2


def test_the_predictor_learns_from_consecutive_positions_of_one_episode(monkeypatch):
    given = []
    monkeypatch.setattr(PositionPredictor, "fit", lambda self, *data: given.extend(data))
    hrl(stage_ends=(0.99, 1)).learn(20 * 8)
    trails, following, _ = given
    assert len(trails) == 18 * 8
    assert ((following - trails[:, 0]).abs().sum(dim=1) * 4000).max() <= 50 / 3.6 * 60 + 0.01
    assert following[:8].equal(trails[8:16, 0])


@pytest.mark.parametrize("relative", [True, False])
def test_the_predictor_has_24_units_and_learns_to_extrapolate(relative):
    torch.manual_seed(0)
    start, velocity = 0.3 + 0.4 * torch.rand(600, 1, 2), 0.05 * torch.randn(600, 1, 2)
    paths = start - velocity * torch.arange(5)[:, None]
    predictor = PositionPredictor(relative=relative)
    predictor.fit(paths[:500, 1:], paths[:500, 0], 200)
    assert predictor.lstm.hidden_size == 24
    assert (predictor(paths[500:, 1:]) - paths[500:, 0]).norm() < 0.5 * velocity[500:].norm()


def test_states_count_each_vehicle_in_its_predicted_region():
    policy, simulator = hrl().policy, edgemarl.make_simulator(TASK, 1, base_mhz=0.3, **SMALL)
    policy.predictor.head.bias.data[:] = torch.tensor([0.2, 0])  # Everyone is expected 800 m further east.
    simulator.reset([0])
    rng, state, moved = np.random.default_rng(0), simulator.state, 0
    for slot in range(1, 10):
        seen = {name: torch.tensor(rows[0]) for name, rows in simulator.step(random_actions(simulator, rng))[0].items()}
        regions = ((state.trail_m[0, :, 0] + [800, 0]) > 2000) @ [1, 2]
        moved += (regions != state.region[0]).sum()
        assert policy.vehicle_states(seen["vehicle"])[:, -4:].argmax(dim=1).tolist() == regions.tolist()
        # For each RSU: the due vehicles, the others, and the servable downloads; by request, of which 0 is none.
        counts = np.zeros((4, 3, 7))
        for vehicle, (region, request) in enumerate(zip(regions, state.request[0], strict=True)):
            counts[region, int((vehicle - slot) % 3 > 0), request] += 1
            remaining, on_base = seen["vehicle"][vehicle, 18:20].tolist()
            counts[region, 2, request] += remaining * (not on_base or region != state.region[0, vehicle])
        expected = np.hstack([state.rsu_held[0], counts[:, :, 1:].reshape(4, -1), counts[:, :2, 0]])
        np.testing.assert_allclose(policy.rsu_states(seen["rsu"]), expected, atol=1e-6)
    assert moved


def test_the_files_rewards_add_up_to_the_cost():
    env = vehicles_env(1, slots=20)
    model = hrl(env, stage_ends=(0, 0))
    model.learn(9 * 4)
    so_far = env.simulator.metrics()["cost"][0] * env.simulator.steps_done
    # A slot's transitions are stored when the next slot begins.
    model.learn(4, reset_num_timesteps=False)
    buffer = model.rsu_side.buffer
    assert buffer.size() == 8
    assert -5 * (buffer.rewards[:8] @ env.simulator.scenario.sizes_mb).sum() == pytest.approx(so_far)
    assert np.array_equal(buffer.actions[:8], buffer.next_observations[:8, :, :6])


def test_with_the_papers_reward_all_rsus_and_files_of_an_episode_learn_from_eq_8():
    env = vehicles_env(reward="paper")
    model = hrl(env, stage_ends=(0, 0), rsu_reward="shared").learn(6 * 8)
    so_far = env.simulator.metrics()["cost"] * env.simulator.steps_done
    rewards = model.learn(8, reset_num_timesteps=False).rsu_side.buffer.rewards[:5].reshape(5, 2, -1)
    assert not np.ptp(rewards, axis=2).any()
    assert -np.log(rewards[:, :, 0]).sum(axis=0) * env.simulator.scenario.reference_cost == pytest.approx(so_far)


def test_the_online_network_picks_each_files_next_action_and_the_target_network_values_it():
    model = hrl(stage_ends=(0, 0)).learn(4 * 8)
    side = model.rsu_side
    for network, absent_and_held in ((model.policy.q_net, [1.0, 2.0]), (model.policy.q_net_target, [50.0, 10.0])):
        network[-2].weight.data[:] = 0
        network[-2].bias.data[:] = torch.tensor(absent_and_held * 6)
    side.buffer.actions[:], side.buffer.rewards[:] = [0, 0, 0, 0, 1, 1], -1
    assert side.loss(8, gamma=0.5).item() == pytest.approx((4 * (4 - 1) ** 2 + 2 * (4 - 2) ** 2) / 6)


def test_rsus_learn_to_fetch_what_the_arriving_vehicles_will_ask_for():
    # Each request is for the file after the last one, and an RSU has room for few.
    task = {"successors": 1, "p_idle": 0, "files": 12, "vehicle_capacity": 0, "rsu_capacity": 100, "slots": 30}
    env = vehicles_env(8, **task)
    model = hrl(env, stage_ends=(0, 0), rsu_batch_size=64, rsu_learning_rate=(0.01, 0)).learn(300 * 32)
    result = edgemarl.evaluate(model, TASK, 4, "validation", **(SMALL | task))
    assert result.score > 0.5
    assert not result.centralised


def test_a_model_controls_any_number_of_vehicles_but_only_its_own_library():
    model = hrl()
    assert edgemarl.evaluate(model, TASK, 1, **(SMALL | {"vehicles": 2})).metrics["requests"].mean > 0
    with pytest.raises(InputError, match="files is 6 in the model, but 7 in"):
        edgemarl.evaluate(model, TASK, 1, **(SMALL | {"files": 7}))
    with pytest.raises(InputError, match="differ in listed_vehicles"):
        edgemarl.evaluate(model, TASK, 1, **(SMALL | {"listed_vehicles": 7}))


def test_a_saved_model_learns_on_and_a_saved_policy_loads(tmp_path):
    model = hrl(policy_kwargs={"lstm_units": 5, "rsu_net_arch": [7]}).learn(10 * 8)
    model.save(tmp_path / "model")
    loaded = HRL.load(tmp_path / "model", vehicles_env(3)).learn(5 * 12, reset_num_timesteps=False)
    assert loaded.rsu_updates == model.rsu_updates + 4
    model.policy.save(tmp_path / "policy")
    assert np.array_equal(
        HRLPolicy.load(tmp_path / "policy").parameters_to_vector(), model.policy.parameters_to_vector()
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"stage_ends": (0.5, 0.1)}, "cannot end after the second"),
        ({"rsu_epsilon": 0.1}, "rsu_epsilon is 0.1, but it should be a list"),
        ({"rsu_reward": "files"}, "it should be 'file' or 'shared'"),
        ({"rsu_gamma": 1}, "rsu_gamma is 1.0, but it should be at least 0 and below 1"),
        ({"batch_size": 0}, "batch_size is 0, but it should be greater than 0"),
    ],
)
def test_impossible_arguments_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        hrl(**arguments)


def test_other_environments_are_refused():
    rsus = edgemarl.make_vec_env(TASK, 1, agent_type="rsu", **SMALL)
    for env, message in (
        (rsus, 'agent_type="vehicle"'),
        (VecNormalize(vehicles_env()), "remove VecNormalize"),
        (edgemarl.make_vec_env("coop_cache_small-v0"), "needs a vehicular task"),
    ):
        with pytest.raises(InputError, match=message):
            hrl(env)
