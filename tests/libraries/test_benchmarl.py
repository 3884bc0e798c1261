"""Needs the benchmarl extra: `make libraries`. Imports are inside the tests, so any environment collects them."""

import dataclasses

import numpy as np
import pytest

import edgemarl
from edgemarl.core.streams import named_key
from tests.libraries.support import EXAMPLES, run_example

pytestmark = [pytest.mark.benchmarl, pytest.mark.filterwarnings("ignore:No episode terminated", "ignore:SyncData")]


def experiment(folder, algorithm, task, model="Mlp", **settings):
    import benchmarl

    from edgemarl.benchmarl import EdgeTask

    brief = {"max_n_frames": 40, "evaluation": False, "loggers": [], "create_json": False, "save_folder": str(folder)}
    brief |= {"on_policy_collected_frames_per_batch": 20, "on_policy_n_minibatch_iters": 1}
    brief |= {"off_policy_collected_frames_per_batch": 20, "off_policy_n_optimizer_steps": 2}
    brief |= {"off_policy_memory_size": 100}
    config = dataclasses.replace(benchmarl.experiment.ExperimentConfig.get_from_yaml(), **brief | settings)
    algorithm = getattr(benchmarl.algorithms, f"{algorithm}Config").get_from_yaml()
    model = getattr(benchmarl.models, f"{model}Config").get_from_yaml()
    return benchmarl.experiment.Experiment(EdgeTask(task, view="compact"), algorithm, model, 0, config)


def test_the_example_learns_and_its_file_repeats_its_official_score(tmp_path, monkeypatch, capsys):
    arguments = ["fed_cache-v0", tmp_path / "policy.pt", "--steps", 5120]
    names, score = run_example("train_benchmarl.py", arguments, monkeypatch, capsys)
    assert 0.55 < score < 1
    saved = f"{EXAMPLES / 'train_benchmarl.py'}:load@{tmp_path / 'policy.pt'}"
    assert edgemarl.evaluate(saved, "fed_cache-v0", view="compact").score == names["result"].score
    with pytest.raises(SystemExit):
        run_example("train_benchmarl.py", arguments, monkeypatch, capsys)
    assert "already exists" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("task", "view"), [("coop_cache_small-v0", None), ("vehicular_cache-v0", "compact"), ("transient_cache-v0", None)]
)
def test_the_batched_environment_agrees_with_make_env_across_a_reset(task, view):
    from torchrl.envs import check_env_specs

    from edgemarl.benchmarl import EdgeTask

    make = EdgeTask(task, view=view, reward="team", reward_scale=0.5).get_env_fun(2, True, 7, "cpu")
    check_env_specs(make())
    env = edgemarl.make_env(task, view=view, reward="team")
    length, last = env.task.episode_steps, env.possible_agents[-1]
    steps, group = make().rollout(length + 3, break_when_any_done=False)[1], env.task.agent_type(last)
    for number, step in enumerate(steps):
        if not env.agents:
            seen, infos = env.reset(seed=int(named_key("torchrl", 7, number // length, 1)))
        assert np.array_equal(step[group, "observation"][-1], seen[last])
        if "action_mask" in infos[last]:
            assert np.array_equal(step[group, "action_mask"][-1], infos[last]["action_mask"])
        actions = {one: step[env.task.agent_type(one), "action"][env.task.agent_index(one)] for one in env.agents}
        seen, rewards, _, truncated, infos = env.step(actions)
        assert step["next", group, "reward"][-1].item() == pytest.approx(0.5 * rewards[last])
        assert (step["next", "truncated"].item(), step["next", "terminated"].item()) == (truncated[last], False)


@pytest.mark.parametrize(
    ("algorithm", "task", "shared"),
    [
        ("Ippo", "vehicular_cache-v0", True),
        ("Maddpg", "fed_cache-v0", False),
        ("Mappo", "transient_cache-v0", True),
        ("Qmix", "server_select-v0", False),
    ],
)
def test_each_agent_of_a_trained_policy_acts_as_it_does_in_benchmarl(algorithm, task, shared, tmp_path):
    import torch
    from torchrl.envs import ExplorationType, set_exploration_type

    from edgemarl.benchmarl import TrainedPolicy

    run = experiment(tmp_path, algorithm, task, share_policy_params=shared)
    run.run()
    with torch.no_grad(), set_exploration_type(ExplorationType.DETERMINISTIC):
        steps = run.task.get_env_fun(1, True, 0, "cpu")().rollout(30, run.policy)[0]
    info, make_policy = edgemarl.make_env(task, view="compact").task, TrainedPolicy(run)
    for agent in info.agents:
        own = steps[info.agent_type(agent)][:, info.agent_index(agent)].numpy()
        actions, _ = make_policy(info, agent).predict(own["observation"], action_masks=own.get("action_mask"))
        assert actions == pytest.approx(own["action"], abs=1e-5)
        assert "action_mask" not in own or own["action_mask"][np.arange(30), actions].all()


def test_benchmarls_own_evaluation_runs(tmp_path):
    settings = {"evaluation": True, "evaluation_interval": 40, "evaluation_episodes": 2, "create_json": True}
    experiment(tmp_path, "Mappo", "coop_cache_small-v0", **settings).run()
    (report,) = tmp_path.glob("*/*.json")
    assert "server_return" in report.read_text()


def test_what_does_not_fit_is_refused_with_the_cause(tmp_path):
    from edgemarl.benchmarl import EdgeTask, TrainedPolicy

    with pytest.raises(ValueError, match='did you mean "compact"'):
        EdgeTask("fed_cache-v0", view="compat")
    with pytest.raises(ValueError, match="reward_scale must be a positive number"):
        EdgeTask("fed_cache-v0", reward_scale=0)
    with pytest.raises(ValueError, match="not compatible with the action space"):
        experiment(tmp_path, "Qmix", "fed_cache-v0")
    with pytest.raises(ValueError, match="have a GruConfig, but TrainedPolicy needs an MlpConfig"):
        TrainedPolicy(experiment(tmp_path, "Ippo", "coop_cache_small-v0", "Gru"))
    with pytest.raises(ValueError, match="with view='compact'"):
        edgemarl.evaluate(TrainedPolicy(experiment(tmp_path, "Ippo", "coop_cache_small-v0")), "coop_cache_small-v0")
