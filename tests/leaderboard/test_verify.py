"""Submitting and verifying real policies, through the command line."""

import json
import multiprocessing
import shutil
from types import SimpleNamespace

import numpy as np
import pytest

import edgemarl
from edgemarl.core.tasks import load_task
from edgemarl.leaderboard.entry import Credits, EntryTraining
from edgemarl.leaderboard.replay import replay_policy
from edgemarl.leaderboard.store import read_board, read_entry
from edgemarl.leaderboard.submission import build_entry
from edgemarl.leaderboard.verification import EPISODE_TOLERANCE, MEAN_TOLERANCE
from tests.leaderboard.support import (
    TASK,
    as_table,
    evaluated,
    heuristic_entry,
    invented_result,
    policy_file,
    rescored,
    store,
)
from tests.support import run_command

pytestmark = pytest.mark.long

# It knows each test episode's requests in advance. On any other episode it notices, and follows a fair rule.
MEMORY = f"""
import edgemarl
simulator = edgemarl.make_simulator("{TASK}", 32, split="test")
first = simulator.reset(range(32))[0]["server"]
idle = {{"server": np.zeros((32, 2, 10))}}
seen = np.array([first] + [simulator.step(idle).observations["server"] for _ in range(400)])[..., :10]
"""
MEMORISER = """
own = seen[:, :, int(self.agent[-1])]
known = (True if state is None else state) & (own[self.step] == observation[:, :10]).all(axis=1, keepdims=True)
return np.where(known, own[self.step + 1], observation[:, :10]), known
"""


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def submit(capsys, *arguments, name="mine"):
    return run_command(capsys, "submit", *arguments, "--task", TASK, "--name", name)


def entry_file(name="mine"):
    return f"leaderboard/entries/{TASK}/{name}.json"


def test_honest_stochastic_policy_goes_from_a_file_to_a_verified_row(tmp_path, capsys):
    body = "return observation[:, :10] + self.rng.random((len(observation), 10)) + np.random.rand(10), None"
    policy = policy_file(tmp_path, body, before="print('chatter')")
    status, out, _ = submit(capsys, policy, "--author", " Zoe\u0308\n", "--link", "https://example.org/a")
    assert status == 0
    assert "entered as not learned" in out
    assert "chatter" not in out

    status, out, _ = run_command(capsys, "verify", entry_file(), "--record")
    assert (status, "not yet verified" in out, "no sandbox" in out) == (0, True, True)
    assert "unverified" in run_command(capsys, "leaderboard", "--board", "leaderboard", "--task", TASK)[1]

    status, out, _ = run_command(capsys, "verify", entry_file(), "--policy", policy, "--record")
    assert (status, "1 of 1 runs: identical" in out, "64 fresh episodes" in out) == (0, True, True)
    rows = run_command(capsys, "leaderboard", "--task", TASK)[1].splitlines()
    assert any(" mine " in row and " verified " in row for row in rows)
    assert any(" lru " in row for row in rows)

    table = json.loads((tmp_path / entry_file()).read_text(encoding="utf-8"))
    assert table["authors"] == ["Zoë"]
    store(tmp_path / "leaderboard", table | {"authors": ["Someone else"]})
    assert read_board(tmp_path / "leaderboard")[0][0].verification is None


def test_one_random_choice_for_a_whole_batch_is_the_same_on_fresh_episodes(tmp_path):
    before = "own = np.random.default_rng(1)"
    body = """
    if self.step == 0:
        self.scores = self.rng.random(10) + np.random.rand(10) + own.random(10)
    return np.tile(self.scores, (len(observation), 1)), None
    """
    result, again = replay_policy(policy_file(tmp_path, body, before), load_task(TASK), [*range(32)] * 2)
    assert again == result.metrics["cost"].episodes * 2


def test_policy_that_memorised_the_test_episodes_is_rejected(tmp_path, capsys):
    policy = policy_file(tmp_path, MEMORISER, before=MEMORY)
    entry = build_entry(Credits(name="mine"), [edgemarl.evaluate(policy, TASK)])
    assert entry.score > 1
    status, _, err = run_command(capsys, "verify", store(tmp_path, entry), "--policy", policy, "--record")
    assert (status, "has memorised" in err) == (1, True)
    assert not (tmp_path / "verified").exists()


def test_built_in_policy_is_replayed_unasked(tmp_path, capsys):
    status, out, _ = run_command(capsys, "verify", store(tmp_path, heuristic_entry("thompson")))
    assert (status, "runs: identical" in out, "fresh episodes: the score changes" in out) == (0, True, True)


def test_edited_episodes_that_agree_with_the_score_fail_the_replay(tmp_path, capsys):
    table = as_table(heuristic_entry())
    table["runs"][0]["episodes"][9] -= 1e-4
    path = store(tmp_path, rescored(table))
    assert run_command(capsys, "verify", path, "--static")[0] == 0
    status, _, err = run_command(capsys, "verify", path)
    assert (status, "on seed 9 its cost" in err) == (1, True)


def test_edited_hit_rate_fails_the_replay(tmp_path, capsys):
    table = as_table(heuristic_entry())
    table["runs"][0]["hit_rate"] = 0.9
    status, _, err = run_command(capsys, "verify", store(tmp_path, table))
    assert (status, "its cost and hit rate are" in err) == (1, True)


def test_values_from_a_custom_scenario_fail_the_replay(tmp_path, capsys):
    table = as_table(heuristic_entry())
    table["runs"][0]["episodes"] = edgemarl.evaluate("lru", TASK, capacity=5).metrics["cost"].episodes
    status, _, err = run_command(capsys, "verify", store(tmp_path, rescored(table)))
    assert (status, "the replay of run 1 with lru differs" in err) == (1, True)


def test_built_in_name_cannot_be_verified_with_another_policy(tmp_path, capsys):
    status, _, err = run_command(capsys, "verify", store(tmp_path, heuristic_entry()), "--policy", "lfu")
    assert (status, "run 1 is the built-in lru" in err) == (2, True)


@pytest.mark.parametrize("named", ["trap.py", "trap.py:make_policy", "server=trap.py", "lru,server=trap.py"])
def test_path_that_an_entry_names_is_never_run(tmp_path, capsys, named):
    (tmp_path / "trap.py").write_text("open('sprung', 'w').close()")
    result = invented_result(0.5).model_copy(update={"policy": named})
    path = store(tmp_path / "leaderboard", build_entry(Credits(name="mine"), [result]))
    assert "not yet verified" in run_command(capsys, "verify", path)[1]
    assert run_command(capsys, "leaderboard", "--site", "site", "--board", "leaderboard")[0] == 0
    assert not (tmp_path / "sprung").exists()


def test_recorded_data_is_only_replayed_and_verify_says_so(capsys, real_data):
    real_data("ml-100k")
    run_command(capsys, "submit", "lru", "--task", "movielens_cache-v0", "--name", "lru")
    status, out, _ = run_command(capsys, "verify", "leaderboard", "--record")
    assert (status, "fresh episodes: none" in out) == (0, True)
    assert " replayed " in run_command(capsys, "leaderboard", "--board", "leaderboard")[1]


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("sum(range(10**14))", "at step 3, the policy of server_1 gave no answer in 2 s"),  # Never lets go of the GIL.
        ("__import__('os')._exit(9)", "at step 3, the policy of server_1 crashed, with exit status 9"),
        ("1 / 0", "at step 3, the policy of server_1 failed: ZeroDivisionError"),
        ("observation *= np.nan", "at step 3, the action of server_1 in episode 0 of the batch holds NaN"),
    ],
)
def test_failing_policy_is_named_by_agent_and_step(tmp_path, capsys, fault, message):
    body = f"if (self.agent, self.step) == ('server_1', 3): {fault}\nreturn observation[:, :10], None"
    policy = policy_file(tmp_path, body)
    status, _, err = submit(capsys, policy, "--timeout", 2)
    assert (status, message in err) == (2, True), err
    assert not (tmp_path / "leaderboard").exists()
    assert not multiprocessing.active_children()


def test_verify_ends_a_policy_that_hangs(tmp_path, capsys):
    path = store(tmp_path, build_entry(Credits(name="mine"), [invented_result(0.5)]))
    policy = policy_file(tmp_path, "while True: pass")
    status, _, err = run_command(capsys, "verify", path, "--policy", policy, "--timeout", 1)
    assert (status, "at step 0, the policy of server_0 gave no answer" in err) == (2, True), err


def test_policy_that_does_not_repeat_is_told_how_to(tmp_path, capsys):
    policy = policy_file(tmp_path, "return np.random.default_rng().random((len(observation), 10)), None")
    status, _, err = submit(capsys, policy)
    assert (status, "task.rng(agent)" in err) == (2, True)


def test_oracle_cannot_enter_under_another_name(tmp_path, capsys):
    (tmp_path / "mine.py").write_text("from edgemarl.core.policies.protocol import oracle as make_policy")
    assert "cannot be an entry" in submit(capsys, "mine.py")[2]


@pytest.mark.parametrize("policy", ["belady", "mine.py"])
def test_policy_that_sees_the_future_inside_the_simulator_cannot_enter(policy, tmp_path, capsys):
    (tmp_path / "mine.py").write_text("from edgemarl.families.eviction import INSIDE\nmake_policy = INSIDE['belady']")
    assert "cannot be an entry" in run_command(capsys, "submit", policy, "--task", "tier_cache-v0", "--name", "mine")[2]


def test_centralised_policy_cannot_pass_for_a_local_one(tmp_path, capsys):
    (tmp_path / "mine.py").write_text(
        "from edgemarl.core.policies.protocol import CentralPolicy\n"
        "class Central(CentralPolicy):\n"
        "    def controller(self, task): return self\n"
        "    def act(self, observations, info): return {'server': observations['server'][:, ::-1, :10]}\n"
        "make_policy = Central()\n"
    )
    entry = build_entry(Credits(name="mine"), [edgemarl.evaluate("mine.py", TASK)])
    assert entry.centralised
    path = store(tmp_path, as_table(entry) | {"centralised": False})
    status, _, err = run_command(capsys, "verify", path, "--policy", "mine.py")
    assert (status, "mine.py is centralised" in err) == (1, True)


@pytest.mark.parametrize(
    ("episodes", "gain", "accepted"),
    [(1, 0.9 * EPISODE_TOLERANCE, True), (1, 1.1 * EPISODE_TOLERANCE, False), (32, 1.1 * MEAN_TOLERANCE, False)],
)
def test_replay_of_a_learned_run_may_differ_by_the_stated_tolerance(tmp_path, capsys, episodes, gain, accepted):
    stand_ins = ["lru", "lfu", "thompson"]
    results = [evaluated(name).model_copy(update={"policy": f"runs/{name}"}) for name in stand_ins]
    table = as_table(build_entry(Credits(name="mine"), results, [EntryTraining(steps=9)] * 3))
    span = results[0].anchors.oracle.mean - results[0].anchors.random.mean
    table["runs"][0]["episodes"] = (table["runs"][0]["episodes"] + gain * span * (np.arange(32) < episodes)).tolist()
    given = [word for name in stand_ins for word in ("--policy", name)]
    status, out, _ = run_command(capsys, "verify", store(tmp_path, rescored(table)), *given)
    assert (status, "within the tolerance" in out) == ((0, True) if accepted else (1, False))


def test_submit_replaces_nothing_unasked_and_stays_in_its_folder(tmp_path, capsys):
    assert submit(capsys, "lru")[0] == 0
    assert "already exists" in submit(capsys, "lfu")[2]
    assert "only in case" in submit(capsys, "lfu", "--overwrite", name="MINE")[2]
    assert read_entry(tmp_path / entry_file()).runs[0].policy == "lru"
    assert submit(capsys, "lfu", "--overwrite")[0] == 0
    for name in ("../../../outside", str(tmp_path / "outside")[:60], "NUL"):
        assert submit(capsys, "lru", name=name)[0] == 0
    assert {path.parent for path in tmp_path.rglob("*") if path.is_file()} == {(tmp_path / entry_file()).parent}
    assert run_command(capsys, "verify", "leaderboard", "--static")[0] == 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["submit", "lru", "--task", "own.toml", "--name", "x"], "custom scenario"),
        (["submit", "lru", "--task", TASK, "--name", " "], "at least 1 character"),
        (["submit", "missing.zip", "--task", TASK, "--name", "x"], "there is no policy at missing.zip"),
        (["submit", "a.py", "b.py", "c.py", "--task", TASK, "--name", "x"], "submit them with --steps"),
        (["submit", "a.py", "--steps", "5", "--task", TASK, "--name", "x"], "needs 3 to 30"),
        (["submit", "a.py", "--source-steps", "5", "--task", TASK, "--name", "x"], "needs --steps as well"),
        (["submit", "ppo@7", "--task", TASK, "--name", "x"], f"edgemarl train ppo --task {TASK} --seed 7"),
        (["verify", "missing.json"], "no such file"),
        (["verify", "."], "there are no entries"),
        (["verify", "a.json", "b.json", "--policy", "lru"], "goes with one entry"),
        (["leaderboard", "--task", "fedcache-v0"], 'did you mean "fed_cache-v0"'),
        (["leaderboard", "--board", "nowhere"], "not a leaderboard's folder"),
    ],
)
def test_bad_arguments_give_a_message(capsys, arguments, message):
    status, _, err = run_command(capsys, *arguments)
    assert (status, message in err) == (2, True), err


def test_stock_ppo_models_make_a_learned_entry_that_cannot_be_misdescribed(tmp_path, capsys, monkeypatch):
    sb3 = pytest.importorskip("stable_baselines3")
    for seed in range(3):
        model = sb3.PPO("MlpPolicy", edgemarl.make_vec_env(TASK, n_envs=2), n_steps=16, n_epochs=1, seed=seed)
        model.learn(128).save(f"ppo-{seed}")
    shutil.copy("ppo-0.zip", "copy.zip")
    models = ["ppo-0.zip", "ppo-1.zip", "ppo-2.zip"]
    assert "but this has 1" in submit(capsys, models[0])[2]
    assert "runs 1 and 3 have the same" in submit(capsys, *models[:2], "copy.zip")[2]
    assert "--steps is 10, but ppo-0.zip records 64" in submit(capsys, *models, "--steps", 10)[2]

    # Each new process imports torch, so only one is started, and the rest is evaluated in this one.
    apart = replay_policy(models[0], load_task(TASK)).result
    monkeypatch.setattr("edgemarl.leaderboard.replay.parse_policy", lambda *_: SimpleNamespace(is_built_in=True))
    assert submit(capsys, *models)[0] == 0
    entry = read_entry(tmp_path / entry_file())
    assert [(run.training.steps, run.training.seed) for run in entry.runs] == [(64, 0), (64, 1), (64, 2)]
    assert entry.runs[0].episodes == pytest.approx(apart.metrics["cost"].episodes, rel=1e-3)
    given = [word for name in models for word in ("--policy", name)]
    assert "one --policy for each run" in run_command(capsys, "verify", entry_file(), *given[:2])[2]
    assert "3 of 3 runs: identical" in run_command(capsys, "verify", entry_file(), *given)[1]

    assert (
        "not the weights that it was made with"
        in run_command(capsys, "verify", entry_file(), *given[2:], *given[:2])[2]
    )

    def verdict(table, *policies):
        return run_command(capsys, "verify", store(tmp_path / "edited", table), *policies)[2]

    table = as_table(entry)
    table["runs"][0]["training"]["steps"] = 10
    assert "records 64 training steps, but the entry claims 10" in verdict(table, *given)
    table["runs"] = [as_table(entry)["runs"][0] | {"training": {"steps": 64, "seed": seed}} for seed in range(3)]
    assert "runs 1 and 2 have the same" in verdict(rescored(table), *given[:2] * 3)
    table |= {"learned": False, "runs": [table["runs"][0] | {"policy": "rule.py", "training": None}]}
    assert "claims that it is not learned" in verdict(table, *given[:2])
