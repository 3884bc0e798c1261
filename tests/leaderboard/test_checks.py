"""What is checked without any rollout."""

import shlex

import pytest
from hypothesis import given
from hypothesis import strategies as st

import edgemarl
from edgemarl.core.tasks import load_task
from edgemarl.errors import InputError
from edgemarl.leaderboard.checks import check_entry
from edgemarl.leaderboard.entry import MAX_CURVE_POINTS, Credits, Entry, RejectedError, file_name
from edgemarl.leaderboard.provenance import training_of
from edgemarl.leaderboard.store import read_entry
from edgemarl.leaderboard.submission import build_entry
from edgemarl.training.presets import Settings, load_settings
from edgemarl.training.runs import Run
from tests.leaderboard.support import TASK, as_table, evaluated, heuristic_entry, invented_entry, invented_result, store
from tests.support import run_command

TRANSFER = "transient_transfer-v0"


def edited(entry, changes):
    table = as_table(entry)
    for path, value in changes.items():
        *parents, last = [int(key) if key.isdigit() else key for key in path.split(".")]
        inner = table
        for key in parents:
            inner = inner[key]
        inner[last] = value
    return table


def learned_entry():
    return invented_entry("mine", [0.5, 0.6, 0.7])


@pytest.mark.parametrize(
    ("changes", "status", "message"),
    [
        ({"score": 0.9}, 1, "the score is 0.9, but its runs give -0.07"),
        ({"score": 0.9, "runs.0.score": 0.9}, 1, "the score of run 1 is 0.9, but its episodes give -0.07"),
        ({"runs.0.episodes.5": 3.0}, 1, "but its episodes give"),
        ({"runs.0.cost": 2.0}, 1, "the cost of run 1 is 2,"),
        ({"seeds": [seed for seed in range(32) if seed != 7]}, 1, "seed 7 is missing"),
        ({"seeds.7": 8}, 1, "seed 7 is missing"),
        ({"seeds": [*range(32), 0]}, 1, "out of order or too many"),
        ({"runs.0.episodes": [3.0] * 31}, 1, "31 episodes for 32 seeds"),
        ({"fingerprint": "0123456789abcdef"}, 1, "the fingerprint is 0123456789abcdef"),
        ({"task": "easy.toml"}, 1, "easy.toml is a custom scenario"),
        ({"task": "../references"}, 2, 'unknown task "../references"'),
        ({"overrides": {"capacity": 10}}, 2, 'unknown key "overrides"'),
        ({"verified": True}, 2, 'unknown key "verified"'),
        ({"runs.0.policy": "oracle"}, 1, "cannot be an entry"),
        ({"runs.0.policy": "server=oracle"}, 1, "cannot be an entry"),
        ({"name": "LFU"}, 1, "kept for the built-in lfu"),
        ({"name": "\uff2cfu"}, 1, "kept for the built-in lfu"),
        ({"name": "Oracle"}, 1, "kept for the built-in oracle"),
        ({"name": "x", "runs.0.policy": "model.zip"}, 1, "gives no training steps for model.zip"),
        ({"name": "x", "runs.0.policy": "ppo"}, 1, "gives no training steps for ppo"),
        ({"name": "x", "runs.0.policy": "ppo@1"}, 1, "gives no training steps for ppo@1"),
        ({"learned": True}, 1, '"training" of run 1 disagrees'),
        ({"learned": True, "runs.0.training": {"steps": 5}}, 1, "lru is a rule"),
        ({"score": float("nan")}, 2, "finite number"),
        ({"runs.0.episodes.3": float("inf")}, 2, "runs.0.episodes.3"),
        ({"runs.0.episodes.3": -1.0}, 2, "runs.0.episodes.3"),
        ({"runs.0.hit_rate": 1.5}, 2, "runs.0.hit_rate"),
        ({"score": "0.5"}, 2, "valid number"),
        ({"runs": []}, 2, "at least 1 item"),
        ({"format": 2}, 2, "upgrade edgemarl"),
        ({"name": "a\u202eb"}, 2, "name holds the invisible character U+202E"),
        ({"authors": ["a\x1b[2J"]}, 2, "authors holds the invisible character U+001B"),
        ({"\x1b[2J": 1}, 2, r'unknown key "\x1b[2J"'),
        ({"instructions": "x" * 300_000}, 2, "larger than 256 KiB"),
    ],
)
def test_verify_refuses_an_edited_entry(tmp_path, capsys, changes, status, message):
    path = store(tmp_path, edited(heuristic_entry(), changes))
    outcome = run_command(capsys, "verify", path, "--static")
    assert outcome[:2] == (status, "")
    assert message in outcome[2]
    assert str(path) in outcome[2]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"runs.1.training.steps": 2_000_001}, "run 2 took 2,000,001 steps, but .* caps training at 2,000,000"),
        ({"runs.2.training.seed": 0}, "runs 1 and 3 have the same training seed, 0"),
        ({"runs.0.training.weights": ["a" * 64], "runs.1.training.weights": ["a" * 64]}, "the same weights"),
        ({"runs.0.training.source_steps": 5}, "has no source"),
        ({"runs.0.training.steps": 0, "runs.0.training.curve": None}, "took no training steps"),
        ({"runs.0.training.curve.steps": [0, 0, 0]}, "the curve of run 1"),
        ({"learned": False}, "disagrees"),
        ({"learned": False} | {f"runs.{run}.training": None for run in range(3)}, "not learned has one policy"),
        ({"runs.0.training.steps": 500}, "the curve of run 1"),
        ({"runs.0.training.curve.values": [1.0, 2.0]}, "the curve of run 1"),
    ],
)
def test_learned_entry_is_held_to_its_budget_and_to_independent_runs(changes, message):
    with pytest.raises(RejectedError, match=message):
        check_entry(Entry.model_validate(edited(learned_entry(), changes)))


def test_learned_entry_needs_three_runs():
    with pytest.raises(RejectedError, match="needs 3 to 30 independent training runs, but this has 2"):
        invented_entry("mine", [0.5, 0.6])


def test_runs_may_act_alike_only_if_seeds_or_weights_show_them_apart():
    table = as_table(invented_entry("mine", [0.5] * 3, noise=0))
    table["runs"][1]["training"]["seed"] = None
    with pytest.raises(RejectedError, match="runs 1 and 2 act identically"):
        check_entry(Entry.model_validate(table))


def finished_run(seed, **changes):
    curve = [{"steps": 10.0 * point, "cost": 4 - point / 1000} for point in range(1, 401)]
    settings = Settings(algorithm="PPO", steps=4000)
    run = Run(baseline="ppo", task=TASK, overrides={}, fingerprint="", seed=seed, settings=settings, versions={})
    return run.model_copy(update={"finished": True, "steps": 4000, "curve": curve} | changes)


def trainings(runs, task=TASK):
    return [training_of(run, load_task(task)) for run in runs]


def test_validation_points_replace_a_shorter_training_curve_and_are_repeated_by_the_command():
    settings = load_settings("ppo:compact", load_task(TASK), {"steps": 4000, "validations": 2})
    points = [{"steps": 2000, "cost": 3.5}, {"steps": 4000, "cost": 2.5}]
    run = finished_run(0, baseline="ppo:compact", settings=settings, validation=points)
    assert training_of(run, load_task(TASK)).curve.split == "train"
    training = training_of(run.model_copy(update={"curve": run.curve[:1]}), load_task(TASK))
    assert training.curve.model_dump() == {"steps": [2000, 4000], "values": [3.5, 2.5], "split": "validation"}
    assert training.train_arguments[-2:] == ["--validations", "2"]


def test_ready_results_and_runs_make_an_entry_with_thinned_curves():
    results = [invented_result(value, seed=seed) for seed, value in enumerate([0.2, 0.3, 0.7])]
    runs = [finished_run(0), finished_run(1, curve=[]), finished_run(2, overrides={"users": 5})]
    entry = build_entry(Credits(name="ppo"), results, trainings(runs))
    whole, empty, elsewhere = (run.training for run in entry.runs)
    assert entry.learned
    assert entry.score == pytest.approx(0.4)
    assert whole.curve.steps == list(range(100, 4001, 4000 // MAX_CURVE_POINTS))
    assert whole.curve.values[0] == pytest.approx(4 - 0.0055)
    assert (empty.curve, elsewhere.curve, elsewhere.scenario) == (None, None, f"{TASK}, changing users")
    assert Entry.model_validate_json(entry.to_json()) == entry
    with pytest.raises(InputError, match="seed 2 is unfinished"):
        trainings([finished_run(2, finished=False)])


@pytest.mark.parametrize(
    ("task", "changes", "steps"),
    [
        (TRANSFER, {"task": "transient_cache-v0", "steps": 10**6}, (0, 10**6)),
        (TRANSFER, {"task": TRANSFER, "statistics": {"source_steps": 10.0**6}}, (4000, 10**6)),
        (TRANSFER, {"task": "transient_cache-v0", "overrides": {"rate": 3.33}}, (4000, 0)),
        (TASK, {"statistics": {"source_steps": 500.0}}, (4500, 0)),
    ],
)
def test_only_steps_on_the_source_of_a_transfer_task_are_free(task, changes, steps):
    results = [invented_result(0.5, task, seed=seed) for seed in range(3)]
    runs = [finished_run(seed, **changes) for seed in range(3)]
    entry = build_entry(Credits(name="mine"), results, trainings(runs, task))
    assert (entry.runs[0].training.steps, entry.runs[0].training.source_steps) == steps


def test_retraining_command_is_given_only_where_it_gives_the_same_settings():
    def command(changes):
        run = finished_run(2, settings=load_settings("ppo", load_task(TASK), changes))
        return shlex.join(training_of(run, load_task(TASK)).train_arguments)

    changes = {"steps": 4000, "arguments": {"gamma": 0.5, "policy_kwargs": {"net_arch": [8]}}}
    assert command(changes) == f"""ppo --task {TASK} --seed 2 --steps 4000 --arg 'policy_kwargs={{"net_arch": [8]}}'"""
    assert command(changes | {"n_envs": 3}) == ""


@pytest.mark.parametrize("change", [{"capacity": 5}, {"split": "validation"}, {"episodes": 4}])
def test_unofficial_result_makes_no_entry(change):
    with pytest.raises(RejectedError, match="not an official one"):
        build_entry(Credits(name="mine"), [edgemarl.evaluate("lru", TASK, **change)])


def test_absolute_path_is_not_published(tmp_path):
    result = evaluated("lru").model_copy(update={"policy": f"{tmp_path}/mine.py:make_policy"})
    assert build_entry(Credits(name="mine"), [result]).runs[0].policy == "./mine.py:make_policy"


@given(st.text(max_size=60) | st.sampled_from(["..", "../../x", "/etc/x", "C:\\x", "CON", "nul.txt", "a.", ".git"]))
def test_any_name_gives_a_file_that_every_system_can_hold(name):
    found = file_name(name)
    assert found.isascii()
    assert found.replace("-", "").replace("_", "").replace(".", "").isalnum()
    assert not found.startswith((".", "-"))
    assert found.split(".")[0].upper() not in {"CON", "PRN", "AUX", "NUL", "COM1", "LPT1"}
    assert len(found) < 80


def test_plain_name_is_the_file_name_and_others_stay_distinct():
    assert file_name("My_PPO-v1.2") == "My_PPO-v1.2.json"
    names = ["DQN", "DQN+", "DQN++", "dqn:paper", "dqn-paper", "缓存", "边缘", "CON", "../DQN"]
    assert len({file_name(name).lower() for name in names}) == len(names)
    assert file_name("My DQN") == file_name("my  dqn")


def test_entry_must_lie_where_its_task_and_name_say(tmp_path):
    path = store(tmp_path, heuristic_entry())
    with pytest.raises(RejectedError, match=f"belong in entries/{TASK}/lru.json"):
        read_entry(path.rename(path.with_name("best.json")))
    assert read_entry(path.with_name("best.json").rename(tmp_path / "download.json")).name == "lru"
    path.symlink_to(tmp_path / "download.json")
    with pytest.raises(RejectedError, match="symbolic link"):
        read_entry(path)


def test_names_that_differ_only_in_case_are_refused(tmp_path):
    paths = [store(tmp_path, invented_entry(name, [0.5])) for name in ("Mine", "mine")]
    if paths[0].samefile(paths[1]):
        pytest.skip("this file system ignores case")
    with pytest.raises(RejectedError, match="only in case"):
        read_entry(paths[0])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_entry_saved_by_a_windows_editor_is_the_same_entry(tmp_path, encoding):
    entry = invented_entry("Zoë's", [0.5])
    (tmp_path / "entry.json").write_text(entry.to_json(), encoding=encoding, newline="\r\n")
    assert read_entry(tmp_path / "entry.json").digest == entry.digest
