"""The table of `q_learning` and its update."""

import numpy as np
import pytest

import edgemarl
from edgemarl.algorithms import QLearning
from edgemarl.errors import InputError
from tests.algorithms.test_candidates import small_env


def test_step_moves_only_the_tried_values_towards_their_targets():
    model = QLearning("MlpPolicy", small_env(), learning_rate=0.25, gamma=0.8, seed=0).learn(400)
    policy, buffer = model.policy, model.replay_buffer
    before = policy.table.numpy().copy()
    model.learn(model.n_envs, reset_num_timesteps=False)

    expected = before.copy()
    for slot in range(model.n_envs):
        seen, following = buffer.observations[:, slot], buffer.next_observations[:, slot]
        best = before[policy.rows(following)[0], model.candidates.allowed(following)[0]].max()
        cell = policy.rows(seen)[0], buffer.actions[0, slot, 0]
        expected[cell] = 0.75 * expected[cell] + 0.25 * (buffer.rewards[0, slot] + 0.8 * best)
    assert (expected != before).any()
    np.testing.assert_allclose(policy.table.numpy(), expected, rtol=1e-5)


@pytest.mark.parametrize(
    ("part", "place", "alike", "unlike"),
    [
        ("counts", 2, (5, 8), 9),
        ("holds", 0, (1, 1), 0),
        ("holds", 3, (1, 1), 0),
        ("victim_count", 0, (4, 900), 3),
        ("victim_count", 1, (0, 0), -1),
    ],
)
def test_rows_tell_bins_apart_but_not_the_values_within_one(part, place, alike, unlike):
    model = QLearning("MlpPolicy", small_env())
    observations = np.zeros((3, *model.observation_space.shape), np.float32)
    observations[:, model.candidates.layout[part].start + place] = [*alike, unlike]
    first, second, third = model.policy.rows(observations)
    assert first == second != third


def test_table_learns_to_beat_lru():
    overrides = {"servers": 4, "files": 1000, "steps": 500}
    model = QLearning("MlpPolicy", edgemarl.make_vec_env("server_select-v0", 16, **overrides), seed=0).learn(32_000)
    learned, lru = (edgemarl.evaluate(one, "server_select-v0", 4, "validation", **overrides) for one in (model, "lru"))
    assert learned.score > lru.score


def test_learning_rate_above_one_is_refused():
    with pytest.raises(InputError, match="learning_rate is 2"):
        QLearning("MlpPolicy", small_env(), learning_rate=2)
