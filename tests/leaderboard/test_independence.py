"""An entry's result in one episode does not rest on the other episodes of its batch."""

import pytest

import edgemarl
from edgemarl.evaluation.user_code import seed_global_generators
from edgemarl.leaderboard.entry import Credits
from edgemarl.leaderboard.submission import build_entry
from tests.leaderboard.support import TASK, policy_file, store
from tests.support import run_command

pytestmark = pytest.mark.long

POOLING = "return np.tile(observation[:, :10].mean(axis=0), (len(observation), 1)){}, None"


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def submit(capsys, policy):
    return run_command(capsys, "submit", policy, "--task", TASK, "--name", "mine")


@pytest.mark.parametrize(
    ("noise", "evidence"),
    [("", "when they are replaced"), (" + 0.01 * self.rng.random((len(observation), 10))", "is played alone")],
    ids=["deterministic", "stochastic"],
)
def test_a_policy_that_pools_its_batch_is_rejected_by_submit_and_verify(tmp_path, capsys, noise, evidence):
    policy = policy_file(tmp_path, POOLING.format(noise))
    status, _, errors = submit(capsys, policy)
    assert (status, "depends on the other episodes of its batch" in errors, evidence in errors) == (2, True, True)
    assert not (tmp_path / "leaderboard").exists()

    seed_global_generators()
    entry = store(tmp_path / "leaderboard", build_entry(Credits(name="mine"), [edgemarl.evaluate(policy, TASK)]))
    status, _, errors = run_command(capsys, "verify", entry, "--policy", policy)
    assert (status, evidence in errors) == (1, True)


@pytest.mark.parametrize("rng", ["self.rng", "OWN"])
def test_a_policy_whose_draws_are_merely_shifted_by_other_rows_is_accepted(tmp_path, capsys, rng):
    body = f"return {rng}.beta(1 + 5 * observation[:, :10], 3), None"
    assert submit(capsys, policy_file(tmp_path, body, before="OWN = np.random.default_rng(7)"))[0] == 0
