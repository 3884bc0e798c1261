import json

import pytest
from filelock import FileLock

import edgemarl
from edgemarl.core.tasks import load_task
from edgemarl.errors import InputError
from edgemarl.training import trainer
from edgemarl.training.presets import load_settings
from edgemarl.training.runs import read_run

SMALL = load_task("coop_cache_small-v0", {"slots": 20})
QUICK = {"steps": 200, "n_envs": 2, "normalize": {"norm_obs": True}, "arguments": {"n_steps": 16, "batch_size": 32}}


def train(folder, seed=0, progress=lambda *_: None, **changes):
    return trainer.train("ppo", SMALL, load_settings("ppo", SMALL, QUICK | changes), seed, folder, progress=progress)


def interrupt(activity, done, total):
    if done > 100:
        raise KeyboardInterrupt


@pytest.fixture
def unfinished(tmp_path, monkeypatch):
    monkeypatch.setattr(trainer, "CHECKPOINT_SECONDS", 0)
    with pytest.raises(KeyboardInterrupt):
        train(tmp_path / "run", progress=interrupt)
    return tmp_path / "run"


def test_run_folder_holds_only_json_and_safetensors_within_the_budget(tmp_path):
    run = train(tmp_path)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["run.json", "weights.safetensors"]
    assert read_run(tmp_path) == run
    assert (run.finished, run.steps) == (True, 200)
    assert [point["steps"] for point in run.curve] == [40, 80, 120, 160, 200]


def test_rollout_that_ends_on_the_last_step_is_learned_from(tmp_path):
    # A rollout is 32 steps, so 30 make no update, and 32 and 34 make the same one.
    weights = {}
    for steps in (30, 32, 34):
        assert train(tmp_path / str(steps), steps=steps, normalize=None).steps == steps
        weights[steps] = (tmp_path / f"{steps}/weights.safetensors").read_bytes()
    assert weights[30] != weights[32] == weights[34]


def test_statistic_that_is_not_a_number_is_left_out(tmp_path, monkeypatch):
    monkeypatch.setattr("stable_baselines3.PPO.statistics", {"loss": float("nan"), "rounds": 2}, raising=False)
    train(tmp_path, steps=2)
    assert read_run(tmp_path).statistics == {"rounds": 2}


def test_resumed_run_equals_an_unbroken_one(unfinished, tmp_path):
    with pytest.raises(InputError, match="is unfinished"):
        edgemarl.evaluate(unfinished, SMALL.id)
    seen = []
    resumed, unbroken = train(unfinished, progress=lambda _, done, __: seen.append(done)), train(tmp_path / "other")
    assert seen[0] == 98
    assert resumed.curve == unbroken.curve
    assert (unfinished / "weights.safetensors").read_bytes() == (tmp_path / "other/weights.safetensors").read_bytes()


def test_nothing_is_overwritten(unfinished, tmp_path):
    with pytest.raises(InputError, match="unfinished run that differs in seed"):
        train(unfinished, seed=1)
    with FileLock(unfinished / ".lock"), pytest.raises(InputError, match="another process is training"):
        train(unfinished)
    train(unfinished)
    with pytest.raises(InputError, match="already holds a finished run"):
        train(unfinished)
    with pytest.raises(InputError, match="is not an empty folder"):
        train(tmp_path)


def test_damaged_checkpoint_says_how_to_start_again(unfinished):
    (unfinished / "checkpoint.pt").write_bytes(b"\x80\x04cut")
    with pytest.raises(InputError, match=r"checkpoint cannot be read.*to start the run again"):
        train(unfinished)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"steps": 10**9}, "caps training at 2,000,000"),
        ({"steps": 0}, "steps is 0"),
        ({"steps": 1}, "with n_envs = 2 a step of each model takes 2"),
        ({"arguments": {"gama": 0.5}}, 'did you mean "gamma"'),
        ({"arguments": {"batch_size": 1}}, "cannot start with these settings"),
        ({"normalize": {"clip_obs": -1}}, "clip_obs is -1"),
        ({"seed": -1}, "seed is -1"),
    ],
)
def test_bad_settings_leave_no_folder(tmp_path, changes, message):
    with pytest.raises(InputError, match=message):
        train(tmp_path / "run", **changes)
    assert not (tmp_path / "run").exists()


def test_run_that_does_not_fit_or_was_edited_is_explained(tmp_path):
    train(tmp_path)
    with pytest.raises(InputError, match="trained on coop_cache_small-v0, does not fit coop_cache-v0"):
        edgemarl.evaluate(tmp_path, "coop_cache-v0")
    record = json.loads((tmp_path / "run.json").read_text())
    for change, message in (
        ({"format": 9}, "format 9 is newer"),
        ({"settings": record["settings"] | {"algorithm": "os.system"}}, 'unknown algorithm "os.system"'),
        ({"settings": record["settings"] | {"arguments": {"tensorboard_log": "x"}}}, 'argument "tensorboard_log"'),
    ):
        (tmp_path / "run.json").write_text(json.dumps(record | change))
        with pytest.raises(InputError, match=message):
            edgemarl.evaluate(tmp_path, SMALL.id)


@pytest.mark.parametrize(
    ("baseline", "changes"), [("ppo", QUICK), ("two_phase_dqn", {"steps": 200, "n_envs": 2})], ids=["ppo", "dqn"]
)
def test_validating_changes_no_weights_and_ends_with_the_finished_policy(tmp_path, baseline, changes):
    plain, validated = (
        trainer.train(baseline, SMALL, load_settings(baseline, SMALL, changes | more), 0, tmp_path / name)
        for name, more in (("plain", {}), ("validated", {"validations": 4}))
    )
    assert len({path.read_bytes() for path in tmp_path.glob("*/weights.safetensors")}) == 1
    assert (plain.validation, plain.steps, plain.curve) == ([], validated.steps, validated.curve)
    assert [point["steps"] for point in validated.validation] == [50, 100, 150, 200]
    scored = edgemarl.evaluate(tmp_path / "plain", SMALL.id, split="validation", episodes=8, slots=20)
    assert validated.validation[-1]["cost"] == pytest.approx(scored.metrics["cost"].mean)


def test_resumed_run_keeps_its_validations(tmp_path, monkeypatch):
    monkeypatch.setattr(trainer, "CHECKPOINT_SECONDS", 0)
    with pytest.raises(KeyboardInterrupt):
        train(tmp_path / "resumed", progress=interrupt, validations=4)
    resumed, unbroken = (train(tmp_path / name, validations=4) for name in ("resumed", "unbroken"))
    assert len(resumed.validation) == 4
    assert resumed.validation == unbroken.validation


def test_validations_are_at_most_one_a_step(tmp_path):
    assert [point["steps"] for point in train(tmp_path, steps=7, validations=50).validation] == [2, 4, 6]


def test_validation_is_on_the_task_and_not_on_the_scenario_of_training(tmp_path):
    run = train(tmp_path, steps=32, validations=1, scenario={"links": []})
    scored = edgemarl.evaluate(tmp_path, SMALL.id, split="validation", episodes=8, slots=20)
    assert run.validation[0]["cost"] == pytest.approx(scored.metrics["cost"].mean)
