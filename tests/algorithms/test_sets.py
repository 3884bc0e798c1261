"""`SetPolicy` and `factored_dqn`: that they learn from what they observe, transfer, and refuse what does not fit."""

import json

import numpy as np
import pytest
import torch
from gymnasium.spaces import Box, Dict, Discrete
from sb3_contrib import MaskablePPO
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.vec_env import VecEnv, VecNormalize

import edgemarl
from edgemarl.algorithms import MADDPG, MAPPO, QMIX, FactoredDQN, SetPolicy
from edgemarl.algorithms.factored_dqn.policy import WIDTHS
from edgemarl.core.tasks import load_task
from edgemarl.core.views.policies import view_of
from edgemarl.errors import InputError
from edgemarl.training import trainer
from edgemarl.training.presets import load_settings
from tests.support import run_command

SELECTION = {"servers": 3, "files": 50, "steps": 20}
ON_POLICY = {"n_steps": 8, "batch_size": 128, "n_epochs": 4, "learning_rate": 5e-3}
OFF_POLICY = {"learning_starts": 0, "train_freq": 1, "batch_size": 64, "learning_rate": 5e-3, "buffer_size": 4096}


class Highest(VecEnv):
    """The reward is the feature of the chosen candidate, with the sign that the context gives."""

    get_attr = set_attr = env_is_wrapped = close = lambda self, *args, **kwargs: [None]

    def __init__(self, candidates=4, rows=32):
        spaces = Dict(candidates=Box(-1, 1, (candidates, 1)), context=Box(-1, 1, (1,)), mask=Box(0, 1, (candidates,)))
        super().__init__(rows, spaces, Discrete(candidates))
        self.rng = np.random.default_rng(0)

    def env_method(self, *args, **kwargs):
        return list(self.seen["mask"] > 0)

    def reset(self):
        shape = (self.num_envs, self.action_space.n)
        features, signs = self.rng.uniform(-1, 1, (*shape, 1)), self.rng.choice([-1, 1], (self.num_envs, 1))
        self.seen, self.worth = (
            {"candidates": features, "context": signs, "mask": np.ones(shape)},
            features[..., 0] * signs,
        )
        return {key: part.astype(np.float32) for key, part in self.seen.items()}

    def step_async(self, actions):
        self.rewards = self.worth[np.arange(self.num_envs), actions].astype(np.float32)

    def step_wait(self):
        return self.reset(), self.rewards, np.ones(self.num_envs, bool), [{} for _ in range(self.num_envs)]


@pytest.mark.parametrize(
    ("algorithm", "arguments"),
    [
        (PPO, ON_POLICY),
        (MaskablePPO, ON_POLICY),
        (DQN, OFF_POLICY),
        (MAPPO, ON_POLICY | {"n_agents": 2}),
        (QMIX, OFF_POLICY | {"n_agents": 2}),
    ],
)
@pytest.mark.long
def test_set_policy_learns_to_choose_and_acts_for_more_candidates(algorithm, arguments):
    model = algorithm(SetPolicy, Highest(), seed=0, policy_kwargs={"net_arch": [16, 16]}, **arguments).learn(6000)
    larger = Highest(candidates=9, rows=200)
    chosen = model.predict(larger.reset(), deterministic=True)[0]
    assert larger.worth[np.arange(200), chosen].mean() > 0.7  # The best choice gives 0.8, and a random one 0.
    if "learning_starts" in arguments:  # DQN explores by itself, so its policy must not draw.
        np.testing.assert_array_equal(model.policy.predict(larger.seen, deterministic=False)[0], chosen)


def test_set_policy_ignores_the_order_of_candidates_and_those_that_do_not_exist():
    env = Highest(5)
    policy = SetPolicy(env.observation_space, env.action_space, lambda _: 0.0)
    seen = policy.obs_to_tensor(env.reset())[0]
    fewer = seen | {key: seen[key][:, [2, 0, 1]] for key in ("candidates", "mask")}
    seen["mask"][:, 3:] = 0
    chances, of_fewer = (policy.get_distribution(each).distribution.probs for each in (seen, fewer))
    torch.testing.assert_close(chances[:, [2, 0, 1]], of_fewer)
    torch.testing.assert_close(policy.predict_values(seen), policy.predict_values(fewer))
    assert (policy.q_net(seen).argmax(dim=1) < 3).all()


@pytest.mark.parametrize("algorithm", [PPO, MaskablePPO, DQN, MAPPO, QMIX])
def test_a_saved_set_policy_tells_its_view_and_scores_on_more_servers(algorithm, tmp_path):
    env = edgemarl.make_vec_env("server_select-v0", 2, view="sets:2:blind", **SELECTION)
    arguments = OFF_POLICY if issubclass(algorithm, DQN) else {"n_steps": 25, "batch_size": 50, "n_epochs": 1}
    model = algorithm(SetPolicy, VecNormalize(env, norm_obs=False), seed=0, **arguments).learn(150)
    model.save(tmp_path / "model.zip")
    loaded = algorithm.load(tmp_path / "model.zip")
    results = [
        edgemarl.evaluate(policy, "server_select-v0", 2, "validation", **SELECTION | {"servers": 5})
        for policy in (model, tmp_path / "model.zip", loaded)
    ]
    assert [(each.view, each.metrics) for each in results] == [("sets:2:blind", results[0].metrics)] * 3
    with pytest.raises(InputError, match="the model has observations of shapes"):
        edgemarl.evaluate(model, "transient_cache-v0", 2, "validation")


def test_normalised_sets_are_refused_by_set_policy_and_scored_for_another_policy(tmp_path):
    env = VecNormalize(edgemarl.make_vec_env("server_select-v0", 2, view="sets", **SELECTION))
    for model in (PPO(SetPolicy, env, n_steps=8, batch_size=48), DQN(SetPolicy, env, **OFF_POLICY)):
        with pytest.raises(InputError, match="norm_obs=False"):
            model.learn(480)
    model = PPO("MultiInputPolicy", env, n_steps=8, batch_size=48, n_epochs=1).learn(48)
    model.save(tmp_path / "model.zip")
    with pytest.raises(InputError, match="norm_obs=False"):
        edgemarl.evaluate(tmp_path / "model.zip", "server_select-v0", 2, "validation", **SELECTION)
    assert edgemarl.evaluate(model, "server_select-v0", 2, "validation", **SELECTION).view == "sets"


def test_qmix_learns_from_returns_of_several_steps_in_the_view(tmp_path):
    env = edgemarl.make_vec_env("server_select-v0", 2, view="sets", **SELECTION)
    QMIX("SetPolicy", env, n_steps=5, gamma=0.5, **OFF_POLICY).save(tmp_path / "model.zip")
    model = QMIX.load(tmp_path / "model.zip", env).learn(60)
    assert (model.n_steps, model.replay_buffer.sample(600).discounts.min()) == (5, 0.5**5)


def small_model(view, **overrides):
    return FactoredDQN("SetPolicy", edgemarl.make_vec_env("coop_cache_small-v0", 1, view=view, slots=5, **overrides))


@pytest.mark.parametrize(("first", "second"), [("sets", "sets:blind"), ("sets:blind", "sets")])
def test_a_model_cannot_go_on_in_another_view_under_its_old_name_but_its_weights_can(first, second, tmp_path):
    model, larger = small_model(first), small_model(second, files=40)
    model.save(tmp_path / "model.zip")
    with pytest.raises(ValueError, match="Observation spaces do not match"):
        FactoredDQN.load(tmp_path / "model.zip", small_model(second).env)
    larger.set_parameters(tmp_path / "model.zip")
    torch.testing.assert_close(larger.policy.state_dict(), model.policy.state_dict())
    assert edgemarl.evaluate(larger.learn(10), "coop_cache_small-v0", 2, "validation", slots=5).view == second


@pytest.mark.parametrize("view", ["sets:9", "sets:8:blind", "compact"])
def test_a_view_that_is_not_the_models_own_is_refused(view):
    model = small_model("sets:8")
    with pytest.raises(InputError, match='acts in the view "sets:8"'):
        edgemarl.evaluate(model, "coop_cache_small-v0", 2, "validation", view=view, slots=5)
    assert edgemarl.evaluate(model, "coop_cache_small-v0", 2, "validation", view="sets", slots=5).view == "sets:8"


def test_types_of_agent_in_different_views_are_refused():
    models = {
        name: FactoredDQN("SetPolicy", edgemarl.make_vec_env("vehicular_cache-v0", 1, view=view, agent_type=name))
        for name, view in (("rsu", "sets:blind"), ("vehicle", "sets"))
    }
    with pytest.raises(InputError, match='"sets:blind" for rsu and "sets" for vehicle'):
        edgemarl.evaluate(models, "vehicular_cache-v0", 2, "validation")


@pytest.mark.parametrize("baseline", ["ppo:sets", "ppo:blind", "maskable_ppo:sets", "maskable_ppo:blind"])
@pytest.mark.parametrize(
    ("name", "overrides"), [("server_select-v0", SELECTION), ("transient_drift-v0", {"requests": 20})]
)
def test_the_presets_for_one_choice_train(baseline, name, overrides, tmp_path):
    task, arguments = load_task(name, overrides), {"n_steps": 10, "batch_size": 20, "n_epochs": 1}
    trainer.train(
        baseline, task, load_settings(baseline, task, {"steps": 40, "n_envs": 2, "arguments": arguments}), 0, tmp_path
    )
    view = edgemarl.evaluate(tmp_path, name, 2, "validation", **overrides).view
    assert (view.startswith("sets"), view.endswith(":blind")) == (True, baseline.endswith(":blind"))


@pytest.mark.parametrize("reward", ["own", "difference"])
@pytest.mark.long
def test_factored_dqn_beats_lru_and_its_blind_control_and_acts_on_a_larger_network(reward):
    small, scores = {"files": 40, "capacity": 2, "slots": 60}, {}
    for view in ("sets:8:blind", "sets:8"):
        env = edgemarl.make_vec_env("trend_cache-v0", 4, view=view, reward=reward, **small)
        model = FactoredDQN("SetPolicy", env, seed=0).learn(11 * 1440)
        scores[view] = edgemarl.evaluate(model, "trend_cache-v0", 4, "validation", **small).score
    assert scores["sets:8"] > scores["sets:8:blind"] + 0.2
    assert scores["sets:8"] > edgemarl.evaluate("lru", "trend_cache-v0", 4, "validation", **small).score
    assert edgemarl.evaluate(model, "trend_cache_geant-v0", 2, "validation", files=80, slots=60).score > 0.4


def test_the_convolution_sums_the_stretches_before_and_after_a_file_also_for_chosen_files():
    env = edgemarl.make_vec_env("trend_cache-v0", 1, view="sets:3", files=40)
    policy, inputs = FactoredDQN(SetPolicy, env, seed=0).policy, []
    policy.own.register_forward_hook(lambda module, given, output: inputs.append(given[0]))
    seen = {key: torch.rand(2, *space.shape) for key, space in env.observation_space.items()}
    values, codes = policy(seen), policy.channels(seen["candidates"])
    for file in (0, 3, 39):
        stretches = [slice(max(file - width, 0), file) for width in WIDTHS]
        stretches += [slice(file + 1, file + 1 + width) for width in WIDTHS]
        sums = torch.stack([codes[:, stretch, channel].sum(dim=1) for channel, stretch in enumerate(stretches)], dim=1)
        torch.testing.assert_close(inputs[0][:, file, -16:], sums / torch.tensor(WIDTHS * 2) ** 0.5, atol=1e-4, rtol=0)
    chosen = torch.tensor([[5, 0], [39, 7]])
    torch.testing.assert_close(policy(seen, chosen), values[[[0], [1]], chosen])


@pytest.mark.parametrize(("reward", "teams"), [("own", 2), ("difference", 4)])
def test_the_target_is_the_teams_cost_of_a_file_plus_its_next_value(reward, teams, monkeypatch):
    env, infos, targets = edgemarl.make_vec_env("coop_cache_small-v0", 2, view="sets", reward=reward, slots=2), [], []
    model = FactoredDQN("SetPolicy", env, gamma=0.5, seed=0)
    step_wait, loss, values = env.step_wait, model._loss, torch.tensor([3.0, 2.0])
    monkeypatch.setattr(env, "step_wait", lambda: infos.append(result := step_wait()) or result)
    monkeypatch.setattr(model, "_loss", lambda *batch: targets.append(batch[2]) or loss(*batch))
    monkeypatch.setattr(model.policy, "values", lambda seen, neighbours: values.expand(*seen["mask"].shape, 2))
    model.learn(8)
    paid = np.array([info.get("file_differences", -info["file_costs"]) for info in infos[0][3]])
    held = np.array(
        [info["terminal_observation"]["candidates"][:, env.kind.layout["cached"].start] for info in infos[1][3]]
    )
    expected = (paid / model.reward_scale + 0.5 * (3 + 2 * held)).reshape(teams, -1, paid.shape[1]).sum(axis=1)
    assert held.any()
    np.testing.assert_allclose(targets[0], expected, rtol=1e-5)


def test_vehicles_bid_high_or_low_and_take_their_share_of_the_steps(tmp_path):
    small = {"vehicles": 6, "files": 8, "grid": [2, 2], "slots": 10}
    task, counts = load_task("vehicular_cache-v0", small), []
    settings = load_settings("factored_dqn", task, {"steps": 140, "n_envs": 2})
    session = trainer.new_session(task, settings, 0)
    bids = session.models["vehicle"].predict(session.envs["vehicle"].reset())[0][:, -1]
    assert set(bids) <= {-1, 1}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(trainer._Training, "_learn", lambda self, name, budget: counts.append((name, budget)))
        trainer.train("factored_dqn", task, settings, 0, tmp_path)
    assert counts == [("rsu", 60), ("vehicle", 70), ("rsu", 130), ("vehicle", 140)]


@pytest.mark.parametrize("stop", [290, 420])
@pytest.mark.long
def test_a_run_of_two_rounds_resumes_exactly_and_its_second_round_meets_trained_vehicles(stop, tmp_path, monkeypatch):
    task, met = load_task("vehicular_cache-v0", {"vehicles": 4, "files": 8, "grid": [2, 1], "slots": 10}), []
    settings = load_settings("factored_dqn", task, {"steps": 560, "n_envs": 2})
    learn = trainer._Training._learn

    def watched(self, name, budget):
        met.append(view_of(self._session.envs["rsu"].others.makers["vehicle"]))
        learn(self, name, budget)

    def interrupt(activity, done, total):
        if done > stop:
            raise KeyboardInterrupt

    monkeypatch.setattr(trainer._Training, "_learn", watched)
    monkeypatch.setattr(trainer, "CHECKPOINT_SECONDS", 0)
    trainer.train("factored_dqn", task, settings, 0, tmp_path / "whole")
    assert met == [None, None, "sets", "sets"]
    with pytest.raises(KeyboardInterrupt):
        trainer.train("factored_dqn", task, settings, 0, tmp_path / "resumed", progress=interrupt)
    trainer.train("factored_dqn", task, settings, 0, tmp_path / "resumed")
    assert len({(tmp_path / name / "weights.safetensors").read_bytes() for name in ("whole", "resumed")}) == 1


def test_both_policies_compute_on_the_device_of_their_weights():
    """Torch's "meta" device stands in for a GPU: it too refuses to mix its tensors with those of the CPU."""
    placement, selection = (
        edgemarl.make_vec_env(name, 1, view="sets") for name in ("coop_cache_small-v0", "server_select-v0")
    )
    factored, choosing = (
        FactoredDQN("SetPolicy", placement).policy.to("meta"),
        PPO(SetPolicy, selection).policy.to("meta"),
    )
    seen = choosing.obs_to_tensor(selection.reset())[0]
    outputs = (
        factored._predict(choosing.obs_to_tensor(placement.reset())[0]),
        choosing.q_net(seen),
        choosing.predict_values(seen),
    )
    assert all(output.is_meta for output in outputs)


@pytest.mark.parametrize(
    ("algorithm", "policy", "task", "view", "advice"),
    [
        (FactoredDQN, "SetPolicy", "coop_cache_small-v0", None, 'needs view="sets"'),
        (FactoredDQN, "SetPolicy", "coop_cache_small-v0", "compact", 'needs view="sets", and not "compact"'),
        (FactoredDQN, "SetPolicy", "server_select-v0", "sets", "use PPO, MaskablePPO or DQN with SetPolicy"),
        (FactoredDQN, "MlpPolicy", "coop_cache_small-v0", "sets", 'with "SetPolicy"'),
        (PPO, SetPolicy, "coop_cache_small-v0", "sets", "use FactoredDQN"),
        (PPO, SetPolicy, "server_select-v0", "compact", 'needs view="sets"'),
        (QMIX, "MlpPolicy", "server_select-v0", "sets", 'use "SetPolicy"'),
        (MADDPG, "MlpPolicy", "coop_cache_small-v0", "sets", "use FactoredDQN"),
    ],
)
def test_a_view_or_policy_that_does_not_fit_is_refused_with_one_that_does(algorithm, policy, task, view, advice):
    with pytest.raises(InputError, match=advice):
        algorithm(policy, edgemarl.make_vec_env(task, 1, view=view))


@pytest.mark.parametrize(
    ("words", "advice"),
    [
        ("factored_dqn --task server_select-v0", "train ppo:sets"),
        ("factored_dqn --task fed_cache-v0 --view compact", 'needs view="sets"'),
        ("ppo:sets --task fed_cache-v0", "train factored_dqn"),
        ("maskable_ppo:sets --task fed_cache-v0", "train factored_dqn"),
        ("mappo --task fed_cache-v0 --view sets", "train factored_dqn"),
        ("ppo --task server_select-v0 --view sets", "train ppo:sets"),
        ("factored_dqn:blind --task fed_cache-v0 --view sets:8", 'as in "sets:8:blind"'),
        ("ppo:sets:blind --task server_select-v0", 'did you mean "blind"'),
        ("mappo:blind --task fed_cache-v0", 'unknown mappo preset "blind"'),
    ],
)
def test_the_command_names_the_baseline_that_fits(words, advice, tmp_path, capsys):
    status, _, errors = run_command(capsys, "train", *words.split(), "--out", tmp_path / "run")
    assert (status, advice in " ".join(errors.split()), (tmp_path / "run").exists()) == (2, True, False), errors


@pytest.mark.parametrize("baseline", ["ppo:sets", "maskable_ppo:sets", "mappo", "qmix", "vdn", "dqn"])
@pytest.mark.long
def test_each_services_preset_trains_in_the_view_on_the_teams_reward(baseline, tmp_path, capsys):
    short = ("--task", "service_cache-v0", "--set", "servers=3", "--set", "requests=20", "--steps", 8000)
    assert run_command(capsys, "train", baseline, *short, "--out", tmp_path / "run")[0] == 0
    settings = json.loads((tmp_path / "run" / "run.json").read_text())["settings"]
    assert (settings["view"], settings["reward"]) == ("sets", "team")
