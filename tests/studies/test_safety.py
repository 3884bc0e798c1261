"""A repeated study keeps no stale score, hides no warning, loses no edit, and runs no code unasked."""

import os
import pickle
import zipfile
from pathlib import Path

import numpy as np
import pytest

import edgemarl
from edgemarl.studies import figures
from edgemarl.studies.results import read_results
from tests.studies.support import SMALL, stamps, write
from tests.support import Touch, run_command

pytestmark = [pytest.mark.long, pytest.mark.usefixtures("blank_plots")]
OUT = Path("runs/studies/study")
FIXED = """
        import os, warnings
        import numpy as np

        class Fixed:
            def __init__(self, scores):
                self.scores = scores

            def predict(self, observation, **_):
                return np.tile(self.scores, (len(observation), 1)), None
"""


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def own_method(table, code):
    study = f'{SMALL}seeds = 2\nmethods = ["mine"]\nmethod.mine = {{ {table} }}'
    write(Path(), {"study.toml": study, "mine.py": f"{FIXED}\n        {code}"})


def study(capsys, *options):
    status, out, errors = run_command(capsys, "study", "study.toml", "--workers", 2, *options)
    assert status == 0, errors
    return out + errors


def score():
    return edgemarl.read_results(OUT)[0]["score"]


@pytest.mark.parametrize(
    ("table", "code"),
    [
        ('policy = "mine.py"', "make_policy = lambda task, agent: Fixed(np.load(os.environ['WEIGHTS'], 'r+'))"),
        ('train = "mine.py", sweep.x = [1]', "train = lambda cell, x: Fixed(np.load(os.environ['WEIGHTS']))"),
    ],
    ids=["policy", "tuned"],
)
def test_a_job_runs_again_when_a_file_that_it_opened_has_changed(tmp_path, capsys, monkeypatch, table, code):
    monkeypatch.setenv("WEIGHTS", str(tmp_path / "weights.npy"))
    own_method(table, code)
    np.save("weights.npy", np.arange(10, 0, -1))
    study(capsys)
    good, finished = score(), stamps(OUT)
    np.save("weights.npy", np.arange(10, 0, -1))
    study(capsys)
    assert stamps(OUT) == finished

    np.save("weights.npy", np.arange(10))
    assert "to do" in study(capsys, "--dry-run")
    assert "weights.npy has changed" in study(capsys)
    assert score() < good - 0.1
    assert set(finished.values()) < set(stamps(OUT).values())


def test_weights_that_a_compiled_library_opens_are_followed_too(tmp_path, capsys):
    from safetensors.numpy import save_file

    load = f"__import__('safetensors.numpy').numpy.load_file(os.path.join({str(tmp_path)!r}, 'w.safetensors'))"
    own_method('policy = "mine.py"', f"make_policy = lambda task, agent: Fixed({load}['w'])")
    scores = []
    for weights in (np.arange(10, 0, -1), np.arange(10)):
        save_file({"w": weights}, "w.safetensors")
        study(capsys)
        scores.append(score())
    assert scores[1] < scores[0] - 0.1


def test_a_file_that_the_job_itself_writes_does_not_make_it_run_again(tmp_path, capsys):
    save = f"__import__('safetensors.numpy').numpy.save_file({{'w': np.random.rand(2)}}, {str(tmp_path / 'last')!r})"
    own_method('train = "mine.py"', f"train = lambda cell: {save} or Fixed(np.ones(10))")
    Path("last").touch()
    study(capsys)
    assert "still to do: 0" in study(capsys)


def test_a_jobs_warning_reaches_the_screen_the_result_and_the_report_at_each_call(capsys):
    warn = "cell.seed and warnings.warn('the <b>loss</b> diverged')"
    own_method('train = "mine.py"', f"train = lambda cell: {warn} or Fixed(np.ones(10))")
    for _ in range(2):
        assert "seed 1: the <b>loss</b> diverged" in study(capsys)
    assert [cell.result.warnings for cell in read_results(OUT / "results.json").cells] == [
        [],
        ["the <b>loss</b> diverged"],
    ]
    assert "the &lt;b&gt;loss&lt;/b&gt; diverged" in (OUT / "report.html").read_text()


@pytest.mark.parametrize("key", ["train", "online", "policy"])
def test_a_dry_run_runs_none_of_the_studys_code(capsys, key):
    code = "open('ran', 'w').close()\n        def mine(cell=None, rate=1): pass"
    code += "\n        class Model:\n            def mine(self): pass"
    own_method(f'{key} = "mine.py:mine"', code)
    assert "jobs remain" in study(capsys, "--dry-run")
    if key != "policy":
        own_method(f'{key} = "mine.py:mine", arguments.rat = 2', code)
        assert 'did you mean "rate"' in run_command(capsys, "study", "study.toml", "--dry-run")[2]
    assert not Path("ran").exists()


def test_a_saved_policy_is_loaded_only_if_this_users_study_wrote_it(tmp_path, capsys):
    own_method('train = "mine.py"', "train = lambda cell: print('training') or Fixed(np.ones(10))")
    study(capsys)
    own, foreign = (path.parent for path in OUT.glob("cells/*/policy.zip"))
    with zipfile.ZipFile(foreign / "policy.zip") as archive:
        record = archive.read("edgemarl-policy.json")
    with zipfile.ZipFile(foreign / "policy.zip", "w") as archive:
        archive.writestr("edgemarl-policy.json", record)
        archive.writestr("policy.pickle", pickle.dumps(Touch(tmp_path / "ran")))
    for job in (own, foreign):
        (job / "outcome.json").unlink()
    assert "it was trained again, and the old file is now policy.old-1.zip" in study(capsys)
    assert not Path("ran").exists()
    assert [(job / "log.txt").read_text().count("training\n") for job in (own, foreign)] == [1, 2]


def rules(*names):
    Path("study.toml").write_text(f"{SMALL}methods = {list(names)}")


@pytest.mark.parametrize("pattern", ["tables/*.tex", "figures/*.pdf", "results.csv", "report.html"])
def test_an_edited_file_is_kept_and_a_newer_one_goes_beside_it(capsys, pattern):
    rules("random")
    study(capsys)
    (path,) = OUT.glob(pattern)
    path.write_text("mine")
    study(capsys)
    assert (path.read_text(), list(OUT.rglob("*.new.*"))) == ("mine", [])

    rules("random", "lfu")
    figures.pdf.return_value = b"lfu"
    assert f"you have edited {path.relative_to(OUT).as_posix()}, so it is kept" in study(capsys)
    assert path.read_text() == "mine"
    assert "lfu" in path.with_suffix(f".new{path.suffix}").read_text()


def test_an_edited_table_outlives_its_setting_and_one_of_release_0_2_is_recognised(capsys):
    rules("random")
    study(capsys)
    (table,), listing = OUT.glob("tables/*.tex"), OUT / ".derived"
    listing.write_text("\n".join(line.split()[0] for line in listing.read_text().splitlines() if "/" in line))
    os.utime(listing, (listing.stat().st_mtime + 1,) * 2)
    table.write_text("mine")
    os.utime(table, (listing.stat().st_mtime + 1,) * 2)
    (OUT / "results.csv").write_text("also mine")
    study(capsys)
    assert (table.read_text(), (OUT / "results.old-1.csv").read_text()) == ("mine", "also mine")

    Path("study.toml").write_text(Path("study.toml").read_text().replace("slots = 20", "slots = 21"))
    study(capsys)
    assert table.read_text() == "mine"
    assert (len(list(OUT.glob("tables/*"))), len(list(OUT.glob("figures/*")))) == (2, 1)
