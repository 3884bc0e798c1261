"""Transfer through demonstrations, and its three baselines."""

import numpy as np
import pytest
import torch

import edgemarl
from edgemarl.algorithms import SMDPDQN, TransferDQN
from edgemarl.algorithms.transfer_dqn.losses import margin_losses, n_step_targets
from edgemarl.core.tasks import load_task
from edgemarl.errors import InputError
from edgemarl.training import trainer
from edgemarl.training.presets import load_settings
from tests.algorithms.test_smdp_dqn import output_always

TASK = "transient_transfer-v0"
BASELINES = ("dqfd", "policy_reuse", "from_scratch")


def small_model(n_envs=1, **arguments):
    """It makes no updates unless it is asked to. Its episodes have 25 requests."""
    small = {"buffer_size": 40, "demonstrations": 20, "source_steps": 60, "gradient_steps": 0, "seed": 0}
    return TransferDQN("MlpPolicy", edgemarl.make_vec_env(TASK, n_envs, requests=25), **small | arguments)


def flat(network):
    return torch.nn.utils.parameters_to_vector(network.parameters()).detach()


@pytest.fixture
def sources(monkeypatch):
    """The source agents that were trained."""
    seen, transfer = [], TransferDQN._transfer
    monkeypatch.setattr(TransferDQN, "_transfer", lambda self, source: (seen.append(source), transfer(self, source)))
    return seen


@pytest.mark.parametrize(("overwrite", "held"), [(True, [20, 20, 10, 0, 0]), (False, [20] * 5)])
def test_demonstrations_are_overwritten_once_the_buffer_is_full_unless_kept(sources, overwrite, held):
    model = small_model(overwrite=overwrite)
    for expected in held:
        model.learn(10, reset_num_timesteps=False)
        (source,) = sources
        newest = source.replay_buffer.elapsed[40:60]
        assert np.isin(model.replay_buffer.elapsed, newest).sum() == expected
        assert model.statistics == {"source_steps": 60, "demonstrations_held": expected}


def test_source_is_the_same_task_at_the_source_rate_on_other_episodes(sources):
    model = small_model(source_rate=7).learn(1)
    scenario = sources[0].env.task.scenario
    assert (scenario.rate, scenario.requests, sources[0].env.simulator.split) == (7, 25, "train")
    assert sources[0].seed != model.seed


@pytest.mark.parametrize("reuse", [False, True])
def test_network_is_fresh_unless_the_sources_is_reused(sources, reuse):
    model = small_model(reuse_network=reuse)
    fresh = flat(model.policy)
    model.learn(1)
    assert not fresh.equal(flat(sources[0].policy))
    assert flat(model.policy).equal(flat(sources[0].policy) if reuse else fresh)


@pytest.mark.parametrize(
    ("priority", "expected"), [("reward", [2.501, 0.001, 1.001, 0.001]), ("td_error", [0.501, 0.501, 3.001, 1.001])]
)
def test_priority_adds_the_shortfall_from_the_targets_mean_reward_and_is_floored(priority, expected):
    buffer, state = small_model(priority=priority).replay_buffer, np.zeros((1, 301))
    for reward in (0, 0, 4, 4):
        buffer.add(state, state, np.zeros(1), np.array([reward]), np.zeros(1), [{"elapsed": 1}])
    buffer.rewards[1] = 9
    buffer.record_errors((np.arange(4), np.zeros(4, int)), np.array([-0.5, 0.5, 3, 1]))
    assert buffer.priorities().ravel() == pytest.approx(expected, rel=1e-4)

    (rows, _), weights = buffer.draw(100_000, alpha=0.4, beta=0.6)
    chances = np.power(expected, 0.4) / np.power(expected, 0.4).sum()
    assert np.bincount(rows) / len(rows) == pytest.approx(chances, abs=0.007)
    np.testing.assert_allclose(weights, (4 * chances[rows]) ** -0.6, rtol=1e-4)


@pytest.mark.parametrize(("n_envs", "source_n_envs", "overwrite"), [(1, 1, True), (2, 3, True), (3, 2, False)])
@pytest.mark.parametrize("steps", [6, 27, 90])
def test_look_ahead_never_leaves_an_episode(n_envs, source_n_envs, overwrite, steps):
    model = small_model(n_envs, source_n_envs=source_n_envs, overwrite=overwrite)
    buffer = model.learn(steps).learn(6).replay_buffer
    places = np.divmod(np.arange(buffer.size() * n_envs), n_envs)
    ahead, exists = buffer.look_ahead(places, 4)
    follows = (buffer.next_observations[ahead][:, :-1] == buffer.observations[ahead][:, 1:]).all(axis=2)
    assert follows[exists[:, 1:]].all()
    assert 0 < exists[:, -1].mean() < 1


def test_n_step_target_discounts_each_reward_by_the_time_until_it():
    rewards, durations = torch.tensor([[2.0, 8, 16], [2, 0, 0]]), torch.tensor([[1.0, 2, 1], [1, 0, 0]])
    targets = n_step_targets(rewards, durations, torch.tensor([[32.0], [32]]), gamma=0.5)
    assert targets.ravel().tolist() == [2 / 2 + 8 / 8 + 16 / 16 + 32 / 16, 2 / 2 + 32 / 2]


def test_margin_loss_is_zero_only_once_the_experts_action_leads_by_the_margin():
    q_values = torch.tensor([[1.0, 3], [1, 1.5], [3, 1]])
    assert margin_losses(q_values, torch.ones(3, 1, dtype=int), 0.8).ravel().tolist() == pytest.approx([0, 0.3, 2.8])


def test_loss_weighs_its_four_terms_and_imitates_demonstrations_only(monkeypatch):
    weights = {"n_step_weight": 2, "margin_weight": 3, "l2_weight": 0.01}
    model = small_model(gamma=0.5, lookahead=2, margin=0.5, **weights).learn(5)
    buffer, drawn = model.replay_buffer, (np.array([0, 20]), np.array([0, 0]))
    buffer.rewards[:], buffer.elapsed[:], buffer.actions[:] = 2, 1, 0
    output_always(model.q_net, [1.0, 2.0])
    output_always(model.q_net_target, [100.0, 8.0])
    monkeypatch.setattr(buffer, "draw", lambda *_: (drawn, np.array([1.0, 0.5])))

    one_step, two_steps, margin = (2 + 8 / 2 - 1) ** 2, (2 / 2 + 2 / 4 + 8 / 4 - 1) ** 2, 2 + 0.5 - 1
    demonstration, own = one_step + 2 * two_steps + 3 * margin, one_step + 2 * two_steps
    expected = (demonstration + 0.5 * own) / 2 + 0.01 * flat(model.q_net).square().sum().item()
    assert model._loss(2).item() == pytest.approx(expected)
    assert buffer.errors[drawn].tolist() == [5, 5]


def test_importance_exponent_rises_to_one(monkeypatch):
    model, betas = small_model(gradient_steps=1, learning_starts=0), []
    draw = model.replay_buffer.draw
    monkeypatch.setattr(model.replay_buffer, "draw", lambda *given: betas.append(given[2]) or draw(*given))
    model.learn(4)
    assert betas == pytest.approx([0.7, 0.8, 0.9, 1])


def test_pretraining_imitates_the_source_before_any_step_on_the_target(monkeypatch):
    monkeypatch.setattr(SMDPDQN, "_sample_action", lambda *_: (np.zeros(1, int),) * 2)
    adam = {"policy_kwargs": {"optimizer": "adam", "scale_inputs": True}, "learning_rate": 0.01}
    model = small_model(pretrain_updates=40, gamma=0, **adam)
    output_always(model.q_net, [0.0, 1.0])
    model.learn(0)
    refuse, admit = model.q_net(torch.tensor(model.replay_buffer.observations[:20, 0])).T
    assert (refuse - admit > 0.5).all()
    assert model.env.usage.steps == 0


@pytest.mark.parametrize("preset", ["paper", "tuned"])
def test_baselines_differ_from_the_method_only_as_the_paper_says(preset):
    task = load_task(TASK)
    method = load_settings(f"transfer_dqn:{preset}", task)
    differences = {}
    for name in BASELINES:
        baseline = load_settings(f"{name}:{preset}", task)
        assert baseline.model_dump(exclude={"arguments"}) == method.model_dump(exclude={"arguments"})
        differences[name] = {key for key, value in baseline.arguments.items() if value != method.arguments.get(key)}
    assert differences == {
        "dqfd": {"overwrite", "priority", "reuse_network", "pretrain_updates"},
        "policy_reuse": {"demonstrations", "reuse_network", "gradient_steps"}
        | {"exploration_initial_eps", "exploration_final_eps"},
        "from_scratch": {"demonstrations", "priority"},
    }


@pytest.mark.parametrize("name", ["transfer_dqn", "dqfd", "policy_reuse"])
def test_tuned_source_is_the_tuned_smdp_dqn(name):
    source = load_settings("smdp_dqn", load_task("transient_cache-v0"))
    arguments = load_settings(name, load_task(TASK)).arguments
    assert (arguments["source_steps"], arguments["source_n_envs"]) == (source.steps, source.n_envs)
    assert (
        arguments["source_arguments"] | {key: arguments[key] for key in ("gamma", "policy_kwargs")} == source.arguments
    )


@pytest.mark.parametrize("name", ["transfer_dqn", *BASELINES])
def test_presets_ask_for_the_targets_budget_and_no_more_is_granted(name):
    task = load_task(TASK)
    assert [load_settings(f"{name}:{preset}", task).steps for preset in ("paper", "tuned")] == [10_000] * 2
    with pytest.raises(InputError, match="caps training at 10,000"):
        load_settings(name, task, {"steps": 10_001})


def test_run_draws_its_budget_from_the_target_and_counts_the_source_apart(tmp_path, monkeypatch):
    task, drawn = load_task(TASK), {}
    step = task.family.simulator.step

    def counted(simulator, actions):
        if simulator.split == "train":
            drawn[simulator.scenario.rate] = drawn.get(simulator.scenario.rate, 0) + simulator.n_envs
        return step(simulator, actions)

    monkeypatch.setattr(task.family.simulator, "step", counted)
    arguments = {"source_steps": 12_800, "source_arguments": {"gradient_steps": 0}}
    settings = load_settings("transfer_dqn", task, {"n_envs": 100, "arguments": arguments})
    run = trainer.train("transfer_dqn", task, settings, 0, tmp_path)
    assert drawn == {5: 12_800, task.scenario.rate: 10_000}
    assert (run.steps, run.statistics["source_steps"]) == (10_000, 12_800)


def test_target_cannot_be_its_own_free_source():
    with pytest.raises(InputError, match="would go uncounted"):
        small_model(source_rate=3.33).learn(1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"priority": "td"}, 'unknown priority "td"'),
        ({"demonstrations": 40}, "40 demonstrations leave no room in a buffer_size of 40"),
        ({"source_arguments": {"buffer_size": 10}}, "the source keeps only 10"),
        ({"source_rate": 0}, "rate is 0"),
        ({"overwrite": "maybe"}, "should be a valid boolean"),
        ({"beta": 2}, "beta is 2"),
        ({"margin": float("inf")}, "margin is inf"),
        ({"lookahead": 0}, "lookahead is 0"),
    ],
)
def test_impossible_argument_is_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        small_model(**arguments)
