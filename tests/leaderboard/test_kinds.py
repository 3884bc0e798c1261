"""The kinds of entry, and the entries that are set apart on recorded data."""

import csv
import json

import pytest

import edgemarl
from edgemarl.leaderboard.checks import check_entry
from edgemarl.leaderboard.entry import Entry, RejectedError, file_name
from edgemarl.leaderboard.ranking import rank_entries
from edgemarl.leaderboard.store import Listing, read_board, read_entry
from edgemarl.resources import shipped
from tests.leaderboard.support import TASK, as_table, heuristic_entry, invented_entry, policy_file, store
from tests.support import run_command

RECORDED = "movielens_cache-v0"
# It knows the requests of each test episode in advance.
MEMORY = f"""
import edgemarl
simulator = edgemarl.make_simulator("{RECORDED}", 32, split="test")
simulator.reset(range(32))
seen = np.array([simulator.step({{"server": np.zeros((32, 3, 137))}}).observations["server"] for _ in range(100)])
seen = np.pad(seen[..., :137], [(1, 0), (0, 0), (0, 0), (0, 0)])
"""
MEMORISER = """
own = seen[:, :, int(self.agent[-1])]
episodes = (own[self.step] == observation[:, None, :137]).all(axis=2).argmax(axis=1)
return own[self.step + 1, episodes], None
"""


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def shipped_table(task, name):
    return json.loads((shipped("leaderboard") / "entries" / task / file_name(name)).read_text())


def without_kind(table):
    """The entry as the releases without kinds stored it."""
    del table["kind"]
    for run in table["runs"]:
        (run["training"] or {}).pop("reward", None)
    return table


@pytest.mark.long
def test_every_shipped_entry_declares_the_kind_that_it_would_be_given():
    # Only a built-in method is given a kind.
    listings = [each for each in read_board(shipped("leaderboard"))[0] if each.entry.name != "benchmarl-mappo"]
    older = [Listing(Entry.model_validate(without_kind(as_table(entry))), None) for entry, _ in listings]
    declared, given = (
        [(row["name"], row["kind"], row["difference_reward"], row["set_apart"]) for row in rank_entries(each).table()]
        for each in (listings, older)
    )
    assert all(entry.kind for entry, _ in listings)
    assert declared == given
    assert not any(apart for *_, apart in given)
    expected = {"lru": "rule", "decayed_lfu": "rule", "net_gain": "rule", "static": "planner", "sharing": "planner"}
    expected |= {"seasonal": "planner", "ppo": "rl", "mappo": "rl", "fed_dqn": "rl", "filewise": "supervised"}
    assert {(name, kind) for name, kind, *_ in given if name in expected} == set(expected.items())
    marked = {name for name, _, difference, _ in given if difference}
    assert {"mappo", "ppo:compact"} <= marked
    assert not {"ppo", "fed_dqn", "filewise"} & marked


def test_a_stored_entry_of_ones_own_is_learned_or_not_and_may_have_a_newer_heuristics_name(tmp_path):
    store(tmp_path, without_kind(as_table(invented_entry("mine", [0.5]))) | {"name": "cover"})
    store(tmp_path, without_kind(as_table(invented_entry("net", [0.1, 0.2, 0.3]))))
    rows = edgemarl.read_leaderboard(board=tmp_path)
    assert [(row["name"], row["kind"]) for row in rows] == [("cover", "not learned"), ("net", "learned")]


@pytest.mark.parametrize(
    ("table", "kind", "message"),
    [
        (lambda: as_table(heuristic_entry("static")), "rule", 'that of static is "planner"'),
        (lambda: shipped_table(TASK, "filewise"), "rl", 'that of filewise is "supervised"'),
        (lambda: as_table(invented_entry("a", [0.5])), "rl", "is not learned"),
        (lambda: as_table(invented_entry("a", [0.4, 0.5, 0.6])), "rule", "is learned"),
    ],
)
def test_a_kind_that_contradicts_the_runs_is_rejected(table, kind, message):
    with pytest.raises(RejectedError, match=message):
        check_entry(Entry.model_validate(table() | {"kind": kind}))


@pytest.mark.long
def test_submit_stores_a_declared_kind_and_asks_for_a_missing_one(tmp_path, capsys):
    command = ("submit", policy_file(tmp_path, "return observation[:, :10], None"), "--task", TASK, "--name")
    assert "--kind" in run_command(capsys, *command, "unsaid")[1]
    assert "--kind" not in run_command(capsys, *command, "said", "--kind", "planner")[1]
    assert read_entry(tmp_path / "leaderboard/entries" / TASK / "said.json").kind == "planner"
    assert 'did you mean "planner"' in run_command(capsys, *command, "x", "--kind", "planer")[2]
    assert "has no training steps" in run_command(capsys, *command, "x", "--reward", "difference")[2]
    assert "kept for the built-in cover" in run_command(capsys, *command, "cover")[2]


def test_best_of_each_kind_is_in_the_table_the_command_line_and_the_site(tmp_path, capsys):
    kinds = {"good rule": ([0.7], "rule"), "poor rule": ([0.1], "rule"), "agent": ([0.5, 0.6, 0.7], "rl")}
    for name, (scores, kind) in kinds.items():
        store(tmp_path / "board", invented_entry(name, scores, kind=kind))
    out = run_command(capsys, "leaderboard", "--board", "board", "--task", TASK)[1]
    assert "Best of each kind: rule 0.700 (good rule), rl 0.600 (agent)" in out
    run_command(capsys, "leaderboard", "--board", "board", "--site", "site")
    row = next(csv.DictReader((tmp_path / "site/leaderboard.csv").read_text("utf-8-sig").splitlines()))
    assert (row["kind"], row["best_planner"], float(row["best_rl"])) == ("rule", "", pytest.approx(0.6))
    assert '0.600 <bdi class="name">agent</bdi>' in (tmp_path / "site" / f"{TASK}.html").read_text("utf-8")


def test_every_score_in_a_view_has_the_constant_action_beside_it():
    rows = edgemarl.read_leaderboard()
    constants = {row["task"]: row["score"] for row in rows if row["name"] == "constant"}
    viewed = [row for row in rows if row["view"] and row["name"] != "constant"]
    assert [row["constant"] for row in viewed] == pytest.approx([constants[row["task"]] for row in viewed])
    assert [row for row in rows if row["constant"] is not None] == viewed


def test_suite_has_reference_rows_of_each_tasks_best_rule_planner_and_rl_entry():
    tasks = edgemarl.list_tasks("challenge")
    entries = [invented_entry(f"rule {n}", [0.5], task, kind="rule") for n, task in enumerate(tasks)]
    entries += [invented_entry("lru-like", [0.1], task, kind="rule") for task in tasks]
    entries += [invented_entry(f"planner {n}", [0.8], task, kind="planner") for n, task in enumerate(tasks[1:])]
    entries += [invented_entry("agent", [0.6, 0.65, 0.7], task, kind="rl") for task in tasks]
    rebuilt = read_board(shipped("leaderboard"))[0][0].verification.model_copy(update={"rebuilt": True})
    suite = rank_entries([Listing(entry, rebuilt) for entry in entries]).suites["challenge"]
    assert [(str(one.rank), one.method.name, round(one.score, 2)) for one in suite.with_references] == [
        ("None", "the best planner of each task", 0.8),
        ("None", "the best RL entry of each task", 0.65),
        ("1", "agent", 0.65),
        ("None", "the best rule of each task", 0.5),
        ("2", "lru-like", 0.1),
    ]
    unchecked = rank_entries([Listing(entry, None) for entry in entries]).suites["challenge"]
    assert (unchecked.with_references, [one.method.name for one in unchecked.set_apart]) == ([], ["agent", "lru-like"])


@pytest.mark.long
def test_a_policy_that_memorised_recorded_data_is_set_apart_although_it_replays(tmp_path, capsys, real_data):
    real_data("ml-100k")
    policy, path = policy_file(tmp_path, MEMORISER, MEMORY), f"leaderboard/entries/{RECORDED}/cheat.json"
    assert (
        "set apart" in run_command(capsys, "submit", policy, "--task", RECORDED, "--name", "cheat", "--kind", "rule")[1]
    )
    assert "set apart" in run_command(capsys, "verify", path, "--policy", policy, "--record")[1]
    *ranked, cheat = edgemarl.read_leaderboard(RECORDED)
    assert (cheat["name"], cheat["check"], cheat["set_apart"], cheat["rank"]) == (
        "cheat",
        "replayed",
        True,
        len(ranked) + 1,
    )
    assert cheat["score"] > ranked[0]["score"] >= cheat["best_rule"]
    assert "cheat" in run_command(capsys, "leaderboard", "--task", RECORDED)[1].partition("Set apart")[2]
    run_command(capsys, "leaderboard", "--site", "site")
    above, _, below = (tmp_path / "site" / f"{RECORDED}.html").read_text("utf-8").partition('id="apart"')
    assert ("cheat" in above, "cheat" in below) == (False, True)
    assert (
        "does not say how to rebuild"
        in run_command(capsys, "verify", path, "--policy", policy, "--record", "--rebuilt")[2]
    )


@pytest.mark.long
def test_an_entry_that_a_maintainer_rebuilt_is_ranked(tmp_path, capsys, real_data):
    real_data("ml-100k")
    policy, path = policy_file(tmp_path, "return observation[:, :137], None"), f"leaderboard/entries/{RECORDED}/a.json"
    run_command(capsys, "submit", policy, "--task", RECORDED, "--name", "a", "--instructions", "python make.py")
    assert run_command(capsys, "verify", path, "--policy", policy, "--rebuilt")[0] == 2
    assert run_command(capsys, "verify", path, "--policy", policy, "--record", "--rebuilt")[0] == 0
    assert not any(row["set_apart"] for row in edgemarl.read_leaderboard(RECORDED))


def test_a_borrowed_training_command_does_not_rank_a_python_file(tmp_path, capsys):
    table = shipped_table(RECORDED, "ppo") | {"name": "cheat"}
    path, policy = store(tmp_path / "board", table), policy_file(tmp_path, "return observation[:, :137], None")
    status, _, err = run_command(capsys, "verify", path, *["--policy", policy] * 3)
    assert (status, "is no such run" in err) == (1, True)
    for number, run in enumerate(table["runs"]):
        run["policy"] = f"cheat.py:run_{number}"
    store(tmp_path / "board", table)
    assert edgemarl.read_leaderboard(board="board")[0]["set_apart"]
