import numpy as np
import pytest
import torch

import edgemarl
from edgemarl.algorithms import Filewise
from edgemarl.algorithms.filewise import placement
from edgemarl.algorithms.filewise.dense import relu_layer
from edgemarl.algorithms.filewise.placement_inputs import describe_files, no_history
from edgemarl.core import threads
from edgemarl.errors import InputError

pytestmark = pytest.mark.long

SMALL = {
    "placement": ("fed_cache-v0", None, {"files": 40, "capacity": 5, "slots": 20}),
    "transient": ("transient_cache-v0", None, {"requests": 100, "capacity": 3000}),
    "selection": ("server_select-v0", None, {"servers": 3, "files": 50, "steps": 40}),
    "extended placement": ("trend_cache-v0", None, {"files": 40, "slots": 20}),
    "extended transient": ("transient_drift-v0", None, {"requests": 100}),
    "extended selection": ("server_select_uneven-v0", None, {"files": 200, "steps": 40}),
    "rsu": ("vehicular_cache-v0", "rsu", {"vehicles": 12, "slots": 12}),
    "vehicle": ("vehicular_cache-v0", "vehicle", {"vehicles": 12, "slots": 12}),
}


def model_for(kind, n_envs=1, **arguments):
    task, agent_type, overrides = SMALL[kind]
    env = edgemarl.make_vec_env(task, n_envs, agent_type=agent_type, **overrides)
    if kind.startswith("extended"):
        arguments["policy_kwargs"] = {"extended": True}
    return Filewise("MlpPolicy", env, seed=0, gradient_steps=3, batch_size=32, **arguments)


def roll_out(model, choose, generator=None):
    """Rolls out episode 0 with `choose(step, observation)`, and returns the total reward."""
    env, view, total = model.env, model.policy.view, 0.0
    env.seed(0)
    before, memory = env.reset(), view.new_memory(env.num_envs)
    generator = generator and generator(view, env, 10**9, np.random.default_rng(0))
    for step in range(env.task_info.episode_steps):
        inputs, actions = view.describe(before, memory), choose(step, before)
        after, rewards, dones, infos = env.step(actions)
        after = np.array([info["terminal_observation"] for info in infos]) if dones[0] else after
        if generator:
            generator.watch(inputs, before, actions, after, infos)
        before, total = after, total + rewards.sum(dtype=np.float64)
    return generator.samples() if generator else total


@pytest.mark.parametrize("kind", SMALL)
def test_each_agent_alone_acts_as_it_does_in_training(kind):
    model = model_for(kind, n_envs=2)
    env, task = model.env, model.env.task_info
    model.learn(env.num_envs * task.episode_steps)
    assert model._n_updates == 3
    agent, count = env.kind.agents[-1], env.kind.count
    alone, states, observations = model.policy.make_policy(task, agent), [None, None], env.reset()
    for _ in range(8):
        actions, states[0] = model.predict(observations, states[0])
        own, states[1] = alone.predict(observations[count - 1 :: count], states[1])
        np.testing.assert_allclose(own, actions[count - 1 :: count], atol=1e-5)
        assert env.action_space.contains(actions[0].astype(env.action_space.dtype))
        observations, *_ = env.step(actions)


def test_a_placement_sample_is_what_the_whole_system_saves_by_that_one_copy():
    env = edgemarl.make_vec_env("fed_cache-v0", 1, files=8, capacity=8, slots=1)
    model, held = Filewise("MlpPolicy", env), np.random.default_rng(0).random((6, 8)) < 0.2

    def reward_with(server, file, value):
        changed = held.astype(float)
        changed[server, file] = value
        return roll_out(model, lambda step, seen: changed)

    saved = [(reward_with(*place, 1) - reward_with(*place, 0)) / 20 for place in np.ndindex(6, 8)]
    samples = roll_out(model, lambda step, seen: held.astype(float), model.policy.parts.generator)
    np.testing.assert_allclose(sorted(samples.savings), sorted(saved), atol=1e-4)


@pytest.mark.parametrize("gamma", [None, 0.5])
def test_a_forecast_sample_adds_what_the_copy_is_worth_in_later_slots(gamma):
    env = edgemarl.make_vec_env("trend_cache-v0", 1, files=3, capacity=3, slots=2)
    model = Filewise("MlpPolicy", env, policy_kwargs={"extended": True})

    def savings(slots, gamma):
        def generator(*arguments):
            made = model.policy.parts.generator(*arguments)
            made.gamma = gamma
            return made

        # A score of 0.9 says that the file is expected to save nine misses more than its price.
        return roll_out(model, lambda step, seen: np.full((11, 3), 0.9), generator).savings.reshape(slots, -1)

    first, last = savings(2, gamma=0)
    assert last.max() > 0
    a_fetch = 10 / 10
    np.testing.assert_allclose(savings(2, gamma), [first + (0.5 * last if gamma else a_fetch), last], atol=1e-5)


def test_extended_weights_run_on_another_network_and_options_that_do_not_fit_are_refused():
    assert (
        edgemarl.evaluate(model_for("extended placement"), "trend_cache_geant-v0", 1, slots=3).metrics["requests"].mean
    )
    with pytest.raises(InputError, match=r"gamma needs a placement task and policy_kwargs\.extended"):
        model_for("placement", gamma=0.9)
    with pytest.raises(InputError, match="extended goes with neither"):
        model_for("rsu", policy_kwargs={"extended": True})


def test_a_router_sample_is_the_hits_that_one_admission_adds():
    model, admits, open_steps = model_for("transient"), np.random.default_rng(0).integers(2, size=(100, 1)), []

    def note_mask(step, seen):
        open_steps.extend([step] * int(model.env.action_masks()[0, 1]))
        return admits[step]

    samples = roll_out(model, note_mask, model.policy.parts.generator)

    def hits_with(at, action):
        return roll_out(model, lambda step, seen: np.array([action]) if step == at else admits[step])

    assert samples.savings.tolist() == [hits_with(step, 1) - hits_with(step, 0) for step in open_steps]
    assert samples.savings.min() < 0 < samples.savings.max()


def test_a_selection_sample_is_what_one_copy_saves_over_the_rest_of_the_episode():
    env = edgemarl.make_vec_env("server_select-v0", 1, servers=1, files=12, capacity=4, steps=30)
    model, open_steps = Filewise("MlpPolicy", env), []
    model.policy.scorer.expect = lambda inputs: np.ones(inputs.shape[1:])  # The policy keeps every file.

    def keep(step, seen):
        open_steps.extend([step] * int(env.action_masks()[0, 1]))
        return np.array([1])

    samples, steps = roll_out(model, keep, model.policy.parts.generator), list(open_steps)
    saved = [roll_out(model, keep) - roll_out(model, lambda step, seen, at=at: np.array([step != at])) for at in steps]
    a_miss = 0.5 * 0.1 * 3.5 * env.task_info.constants["miss_ms"][0]
    np.testing.assert_allclose(samples.savings * a_miss - 0.5 * 0.15 * 3.5 * 6, saved, atol=1e-3)
    assert min(saved) < 0 < max(saved)


def test_an_rsu_is_taught_the_base_stations_surcharge_on_each_download():
    env = edgemarl.make_vec_env("vehicular_cache-v0", 1, agent_type="rsu", vehicles=12, slots=12, base_mhz=1e4)
    model, asked = Filewise("MlpPolicy", env), []

    def hold_nothing(step, seen):
        asked.append(seen[:, model.policy.view.layout["requests"]].sum())
        return np.zeros((16, 30))

    assert roll_out(model, hold_nothing, model.policy.parts.generator).savings.sum() == (5 - 1) * sum(asked) > 0


def test_weights_run_on_another_library_unless_they_know_its_files():
    other = {"files": 60, "capacity": 5, "slots": 5}
    assert edgemarl.evaluate(model_for("placement"), "fed_cache_large-v0", 1, **other).metrics["hits"].mean > 0
    with pytest.raises(InputError, match="the model knows 40 files, but fed_cache_large-v0 has 60"):
        edgemarl.evaluate(model_for("placement", policy_kwargs={"knows_files": True}), "fed_cache_large-v0", 1, **other)
    with pytest.raises(InputError, match="another kind of agent than router_0"):
        edgemarl.evaluate(model_for("placement"), "transient_cache-v0")
    with pytest.raises(InputError, match="knows_files cannot be set on server_select-v0"):
        model_for("selection", policy_kwargs={"knows_files": True})


def test_before_learning_a_model_that_knows_its_files_holds_its_plan():
    model = model_for("placement", policy_kwargs={"knows_files": True})
    model.learn(6 * 20)
    assert model._n_updates == 0
    view = model.policy.view
    planned = view.describe(model.env.reset(), view.new_memory(6))[-3]
    after, *_ = model.env.step(model.predict(model.env.reset())[0])
    assert planned.sum() == 6 * 5
    np.testing.assert_array_equal(after[:, view.layout["cached"]], planned)


@pytest.mark.parametrize("files", [4, 90])
def test_a_files_inputs_are_its_running_means_and_those_of_the_files_round_it(files):
    rng, history = np.random.default_rng(0), no_history(2, files)
    means, held, held_nearby = np.zeros((3, 2, files)), np.zeros((2, 2, files)), np.zeros((2, 2, files))

    def window(values, width, side=1):
        return np.mean([np.roll(values, side * (1 + shift), axis=1) for shift in range(min(width, files))], axis=0)

    for slot in range(1, 8):
        now, cached, offered = rng.poisson(1, (2, files)), *rng.integers(2, size=(2, 2, files)) * [[[1]], [[0.8]]]
        inputs = describe_files(*np.float32([now, cached, offered]), history, np.ones((1, 1, files), np.float32))
        means += np.maximum([0.25, 0.05, 0.01], 1 / slot)[:, None, None] * (now - means)
        held += np.array([0.3, 0.04])[:, None, None] * (cached - held)
        held_nearby += np.array([0.3, 0.04])[:, None, None] * (np.sign(offered) - held_nearby)
    demand = [now, *means, *(window(now, width) for width in (1, 3, 5, 25, 50, 75))]
    demand += [window(mean, width) for mean in means[:2] for width in (10, 50)]
    demand += [window(means[1], 10, side=-1), window(now, files), window(means[1], files)]
    np.testing.assert_allclose(inputs[:17], 0.5 * np.log(np.array(demand) + 0.01) + 1.5, atol=1e-4)
    holding = [cached, np.sign(offered), 3 * (offered - np.sign(offered)), *held, *held_nearby]
    holding += [window(held_nearby[0], 10), window(held_nearby[1], 10, side=-1)]
    np.testing.assert_allclose(inputs[22:31], holding, atol=1e-5)


@pytest.mark.parametrize(("rows", "inputs", "units"), [(6, 1, 16), (7, 44, 17), (100, 5, 48), (5, 3, 16), (9, 3, 15)])
def test_a_hidden_layer_without_gradients_equals_that_of_torch(rows, inputs, units):
    torch.manual_seed(0)
    layer, values = torch.nn.Linear(inputs, units), torch.randn(inputs + 1, rows).T[:, :inputs]
    values[2, 0] = torch.nan
    with torch.no_grad():
        torch.testing.assert_close(relu_layer(layer, values), layer(values).relu(), equal_nan=True)
    assert relu_layer(layer, values).requires_grad


def test_scoring_in_blocks_on_threads_equals_scoring_all_rows_at_once(monkeypatch):
    model = model_for("placement", n_envs=5)
    env, view, torch_threads = model.env, model.policy.view, torch.get_num_threads()
    monkeypatch.setattr(placement, "_BLOCK", 500)
    monkeypatch.setattr(threads, "_VALUES_WORTH_A_THREAD", 1)
    monkeypatch.setenv("EDGEMARL_THREADS", "2")
    seen, memory, whole_memory = env.reset(), view.new_memory(env.num_envs), view.new_memory(env.num_envs)
    for _ in range(4):
        actions = view.choose(seen, memory)
        at_once = view.decide(view.scorer.expect(view.describe(seen, whole_memory)), seen)
        np.testing.assert_allclose(actions, at_once, rtol=1e-5)
        seen = env.step(actions)[0]
    assert torch.get_num_threads() == torch_threads
