"""The two clocks and the central view of DTS-DDPG."""

import numpy as np
import pytest
import torch
from stable_baselines3.common.callbacks import BaseCallback

import edgemarl
from edgemarl.algorithms import DTSDDPG
from edgemarl.algorithms.dts_ddpg.policy import Clocks
from edgemarl.errors import InputError
from tests.algorithms.vehicular import SMALL, TASK, vehicles_env

pytestmark = pytest.mark.long


def dts(env=None, cache_interval=4, max_bid=1):
    env = env or vehicles_env(reward="team")
    return DTSDDPG(
        "MlpPolicy", env, batch_size=8, seed=0, policy_kwargs={"cache_interval": cache_interval, "max_bid": max_bid}
    )


def test_caches_change_on_the_slow_clock_and_bids_on_the_fast_one():
    model, simulator = dts(), edgemarl.make_simulator(TASK, 2, **SMALL)
    clocks, (seen, info), taken = Clocks(model.policy), simulator.reset([0, 1]), []
    rows, state = seen["vehicle"].reshape(8, -1), None
    for _ in range(10):
        taken.append(clocks.act(seen, info))
        predicted, state = model.predict(rows, state)
        assert np.array_equal(predicted, taken[-1]["vehicle"].reshape(8, -1))
        seen = simulator.step(taken[-1]).observations
        rows = seen["vehicle"].reshape(8, -1)
        in_state = clocks.states(torch.tensor(seen["vehicle"]))[:, -26:-2]
        assert np.array_equal(in_state, simulator.state.rsu_held.reshape(2, -1))

    def changes(part):
        return [slot for slot in range(1, 10) if not np.array_equal(part(taken[slot]), part(taken[slot - 1]))]

    assert changes(lambda actions: actions["rsu"]) == changes(lambda actions: actions["vehicle"][..., :-1]) == [4, 8]
    assert changes(lambda actions: actions["vehicle"][..., -1]) == list(range(1, 10))


def test_training_controls_the_rsus_and_restarts_the_clock_with_each_episode():
    class Fills(BaseCallback):
        filled, slots = 0, set()

        def _on_step(self):
            before, self.filled = self.filled, env.simulator.metrics()["filled_mb"].sum() * env.simulator.steps_done
            if self.filled > before + 1e-6:
                self.slots.add(env.simulator.steps_done - 1)
            return True

    env, fills = vehicles_env(reward="team"), Fills()
    dts(env).learn(30 * 8, fills)
    assert fills.slots == {0, 4, 8}


def test_a_transition_is_a_slot_of_all_agents_with_the_whole_cost():
    env = vehicles_env(reward="paper")
    model = dts(env).learn(5 * 8)
    so_far = env.simulator.metrics()["cost"] * 5
    buffer = model.learn(8, reset_num_timesteps=False).replay_buffer
    assert buffer.actions[: buffer.size()].shape == (5, 2, (4 + 4) * 6 + 4)
    assert -np.log(buffer.rewards[:5]).sum(axis=0) * env.simulator.scenario.reference_cost == pytest.approx(so_far)
    assert np.array_equal(buffer.observations[1:5], buffer.next_observations[:4])


def test_cache_outputs_get_a_gradient_only_where_the_slow_clock_ticks():
    policy = dts().policy
    states, actions = torch.rand(2, *policy.actor.observation_space.shape), torch.zeros(2, 52, requires_grad=True)
    states[:, -1] = torch.tensor([1, 0])
    (policy.critic.q1_forward(states, actions) + policy.critic_target(states, actions)[0]).sum().backward()
    assert (actions.grad != 0).tolist() == [[True] * 52, [False] * 48 + [True] * 4]


def test_results_are_marked_centralised_and_no_agent_can_act_alone():
    model = dts()
    assert edgemarl.evaluate(model, TASK, 1, **SMALL).centralised
    with pytest.raises(InputError, match="centralised"):
        edgemarl.load_policy(model, TASK, **SMALL)(model.env.task_info, "rsu_0")
    with pytest.raises(InputError, match="a row for each in turn"):
        model.predict(model.env.reset()[0])
    with pytest.raises(InputError, match="vehicles is 4 in the model, but 5 in"):
        edgemarl.evaluate(model, TASK, 1, **(SMALL | {"vehicles": 5}))


def test_a_clock_that_never_ticks_is_refused():
    with pytest.raises(InputError, match="cache_interval is 0"):
        dts(cache_interval=0)


def test_max_bid_scales_the_bids_alone():
    rows = vehicles_env().reset()
    wide, narrow = (dts(max_bid=max_bid).predict(rows)[0] for max_bid in (1, 0.25))
    assert np.array_equal(narrow, wide * [1, 1, 1, 1, 1, 1, 0.25])
    with pytest.raises(InputError, match="max_bid is 2"):
        dts(max_bid=2)
