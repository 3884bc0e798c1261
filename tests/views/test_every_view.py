"""What holds for the compact view of every family."""

import hashlib

import numpy as np
import pytest
from gymnasium.spaces import Discrete
from pettingzoo.test import parallel_api_test

import edgemarl
from edgemarl.core.policies.protocol import TaskInfo
from edgemarl.core.streams import named_key, uniforms
from edgemarl.core.tasks import load_task
from edgemarl.core.views.viewing import Viewing
from edgemarl.errors import InputError
from edgemarl.scoring.rollout import steps
from tests.support import random_actions

SMALL = {
    "fed_cache-v0": {"files": 60, "capacity": 12, "slots": 30, "sizes": [1, 3]},
    "coop_cache_small-v0": {"slots": 30},
    "trend_cache-v0": {"slots": 30},
    "transient_drift-v0": {"requests": 100},
    "server_select_uneven-v0": {"files": 200, "steps": 100},
    "vehicular_cache-v0": {"vehicles": 8, "files": 8, "grid": [2, 2], "slots": 30, "listed_vehicles": 4},
}
# Trained models depend on a view. These never change: a different view needs a new name.
FINGERPRINTS = {
    "fed_cache-v0": "366634e906ac8c27",
    "coop_cache_small-v0": "10e32d2dcd125c2c",
    "trend_cache-v0": "a55b1c4843882ed7",
    "transient_drift-v0": "3b6e34f1e04b84c2",
    "server_select_uneven-v0": "789eeac70f9e52a1",
    "vehicular_cache-v0": "734b0a6db9b3d0f8",
}
on_each_task = pytest.mark.parametrize("name", SMALL)


def started(name, episodes=2):
    task = load_task(name, SMALL[name])
    simulator = task.simulator(episodes)
    return simulator, Viewing(TaskInfo(task, simulator), "compact"), simulator.reset(range(episodes))


def fixed_actions(kinds, episodes, step):
    actions = {}
    for name, kind in kinds.items():
        shape, space = (episodes, kind.count, *kind.action_shape), kind.action_space
        draws = uniforms(named_key("view", name, step), int(np.prod(shape))).reshape(shape)
        actions[name] = (draws * space.n).astype(int) if isinstance(space, Discrete) else 2 * draws - 1
    return actions


def fingerprint(name):
    simulator, viewing, first = started(name)
    digest, (seen, _) = hashlib.sha256(), viewing.begin(*first)
    for number in range(simulator.episode_steps):
        actions = viewing.act(fixed_actions(viewing.kinds, 2, number))
        for array in (*seen.values(), *actions.values()):
            digest.update(np.ascontiguousarray(array, "<f4").data)
        step = simulator.step(actions)
        seen, _ = viewing.observe(step.observations, step.info)
    return digest.hexdigest()[:16]


@on_each_task
def test_the_view_has_its_released_fingerprint(name):
    assert fingerprint(name) == FINGERPRINTS[name]


@pytest.mark.parametrize("name", [name for name in SMALL if "transient" not in name])
def test_an_agents_view_ignores_all_other_agents_and_episodes(name):
    simulator, viewing, (observations, info) = started(name)
    disturbed, rng = started(name)[1], np.random.default_rng(0)
    for number in range(simulator.episode_steps):
        # Everybody but agent 1 of episode 0 is handed somebody else's observation and action.
        actions = fixed_actions(viewing.kinds, 2, number)
        mixed, mixed_actions = (
            {key: np.roll(a, (1, 1), (0, 1)) for key, a in x.items()} for x in (observations, actions)
        )
        for key in mixed:
            mixed[key][0, 1], mixed_actions[key][0, 1] = observations[key][0, 1], actions[key][0, 1]
        method = "observe" if number else "begin"
        seen, other = getattr(viewing, method)(observations, info)[0], getattr(disturbed, method)(mixed, info)[0]
        done, other_done = viewing.act(actions), disturbed.act(mixed_actions)
        for key in seen:
            np.testing.assert_array_equal(seen[key][0, 1], other[key][0, 1])
            np.testing.assert_array_equal(done[key][0, 1], other_done[key][0, 1])
        observations, _, _, info = simulator.step(random_actions(simulator, rng))
    assert all(not np.array_equal(seen[key], other[key]) for key in seen)


def reacting(observation, space):
    """An action that depends on every input, so that a difference between two runs grows."""
    mixed = np.sin(
        37 * observation.astype(float).sum(axis=-1, keepdims=True) * np.arange(1, 1 + (space.shape or (1,))[0])
    )
    return (np.abs(mixed[..., 0]) * space.n * 0.999).astype(int) if isinstance(space, Discrete) else mixed


class Recording:
    def __init__(self, log, space):
        self.log, self.space = log, space

    def predict(self, observation, state=None, episode_start=None, deterministic=False, action_masks=None):
        self.log.append((observation, action_masks))
        return reacting(observation, self.space), None


def scored_inputs(name, seeds):
    logs, task = {}, load_task(name, SMALL[name])

    def make_policy(info, agent):
        return Recording(logs.setdefault(agent, []), info.action_space(agent))

    policy = edgemarl.load_policy(make_policy, name, view="compact", **SMALL[name])
    list(steps(policy, task, task.simulator(len(seeds)), seeds))
    return logs


@on_each_task
def test_pettingzoo_and_scoring_give_a_policy_identical_inputs(name):
    logs, env = scored_inputs(name, [4, 5]), edgemarl.make_env(name, view="compact", **SMALL[name])
    env.reset(seed=1)  # The view must forget this episode.
    observations, infos = env.reset(seed=5)
    for number in range(env.task.episode_steps):
        for agent, observation in observations.items():
            scored, masks = logs[agent][number]
            np.testing.assert_array_equal(observation, scored[1])
            np.testing.assert_array_equal(infos[agent].get("action_mask"), None if masks is None else masks[1])
            assert env.observation_space(agent).contains(observation)
        observations, *_, infos = env.step({a: reacting(o, env.action_space(a)) for a, o in observations.items()})


@pytest.mark.trains
@on_each_task
def test_the_vec_env_and_scoring_give_a_policy_identical_inputs_in_every_episode(name):
    others = edgemarl.load_policy(
        lambda task, a: Recording([], task.action_space(a)), name, view="compact", **SMALL[name]
    )
    for kind in load_task(name, SMALL[name]).scenario.agent_types():
        env = edgemarl.make_vec_env(name, 2, 0, kind.name, others, view="compact", **SMALL[name])
        observations = env.reset()
        for batch in range(2):
            logs = scored_inputs(name, [int(named_key("vector", 0, batch, row)) for row in range(2)])
            for number in range(env.simulator.episode_steps):
                scored = np.stack([logs[agent][number][0] for agent in kind.agents], axis=1)
                np.testing.assert_array_equal(observations, scored.reshape(observations.shape))
                observations, *_, infos = env.step(reacting(observations, env.action_space))
            assert infos[0]["terminal_observation"].shape == env.observation_space.shape


@on_each_task
def test_the_view_passes_pettingzoos_test(name):
    env = edgemarl.make_env(name, view="compact", reward="difference", **SMALL[name])
    parallel_api_test(env, 50)
    assert env.state_space.contains(env.state())


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ("coop_cache_small-v0", "trend_cache_geant-v0"),
        ("server_select-v0", "server_select_uneven-v0"),
        ("transient_cache-v0", "transient_drift-v0"),
    ],
)
def test_the_spaces_are_the_same_throughout_a_family(one, other):
    overrides = {"servers": 3} if "select" in one else {}
    first, second = edgemarl.make_env(one, view="compact", **overrides), edgemarl.make_env(other, view="compact")
    agent = first.possible_agents[0]
    assert first.observation_space(agent) == second.observation_space(agent)
    assert first.action_space(agent) == second.action_space(agent)


@pytest.mark.parametrize(("name", "bad"), [("trend_cache-v0", np.full(14, np.nan)), ("server_select_uneven-v0", 4)])
def test_a_bad_action_names_its_agent_and_leaves_the_episode_as_it_was(name, bad):
    env, twin = (edgemarl.make_env(name, view="compact", **SMALL[name]) for _ in range(2))
    actions = {agent: reacting(seen, env.action_space(agent)) for agent, seen in env.reset(seed=0)[0].items()}
    twin.reset(seed=0)
    with pytest.raises(InputError, match="the action of server_2 holds"):
        env.step(actions | {"server_2": bad})
    np.testing.assert_equal(env.step(actions), twin.step(actions))

    class Bad:
        def predict(self, observation, **_):
            return np.array([bad] * len(observation)), None

    with pytest.raises(InputError, match=r"at step 0, .* the action of server_0 .*holds"):
        edgemarl.evaluate(Bad(), name, 2, view="compact", **SMALL[name])


def test_an_unknown_view_is_refused_with_the_known_one():
    with pytest.raises(InputError, match='unknown view "compakt"; did you mean "compact"'):
        edgemarl.make_env("fed_cache-v0", view="compakt")
    with pytest.raises(InputError, match='unknown view "compakt"'):
        edgemarl.evaluate("lru", "fed_cache-v0", view="compakt")
