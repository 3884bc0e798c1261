import contextlib
import json
import os
import subprocess
import sys
from importlib import metadata
from pathlib import Path

import pytest
from PIL import Image

import edgemarl
from edgemarl.cli.options import parse_pairs
from tests.support import run_command

SMALL = ("--task", "coop_cache_small-v0")


def test_the_version_is_the_same_everywhere(capsys):
    assert run_command(capsys, "--version") == (0, f"edgemarl {edgemarl.__version__}\n", "")
    root = Path(__file__).parents[2]
    assert metadata.version("edgemarl") == edgemarl.__version__
    assert f"\nversion: {edgemarl.__version__}\n" in (root / "CITATION.cff").read_text(encoding="utf-8")


def test_tasks_lists_every_task_and_shows_a_card(capsys):
    status, out, _ = run_command(capsys, "tasks")
    assert status == 0
    assert all(task in out for task in edgemarl.list_tasks())
    _, out, _ = run_command(capsys, "tasks", "fed_cache-v0")
    assert "Rules: random, fifo, lru" in out
    assert "[20, 30, 40, 50, 60, 70]" in out


def test_tasks_lists_one_suite(capsys):
    _, out, _ = run_command(capsys, "tasks", "--suite", "papers")
    assert [task for task in edgemarl.list_tasks() if task in out] == edgemarl.list_tasks("papers")
    status, _, errors = run_command(capsys, "tasks", "--suite", "chalenge")
    assert status == 2
    assert 'did you mean "challenge"' in errors


def test_evaluate_prints_the_score_that_python_gives(capsys):
    status, out, _ = run_command(capsys, "evaluate", "lfu", *SMALL)
    assert status == 0
    assert f"score: {edgemarl.evaluate('lfu', SMALL[1]).score:.3f} [" in out


def test_json_is_all_that_reaches_standard_output(tmp_path):
    noisy = "import os\nfrom edgemarl.families.placement.rules import LRU as make_policy\nprint(1)\nos.write(1, b'2')"
    (tmp_path / "noisy.py").write_text(noisy)
    command = [
        sys.executable,
        "-m",
        "edgemarl",
        "evaluate",
        tmp_path / "noisy.py",
        *SMALL,
        "--json",
        "--set",
        "files=12",
    ]
    result = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
    assert (result["format"], result["official"], result["overrides"]) == (1, False, {"files": 12})
    assert len(result["metrics"]["cost"]["episodes"]) == len(result["seeds"]) == 32


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("evaluate", "lru", "--task", "fed-cache"), 'did you mean "fed_cache-v0"'),
        (("evaluate", "lfuu", *SMALL), 'did you mean "lfu"'),
        (("evaluate", "lru", *SMALL, "--set", "capacity"), "--set takes KEY=VALUE"),
        (("evaluate", "lru", *SMALL, "--set", "files=1e9"), "files is 1000000000"),
        (("evaluate", "lru", *SMALL, "--set", "files=3", "--set", "files=4"), "gives files twice"),
        (("evaluate", "lru", *SMALL, "--set", "split=test"), 'override "split"'),
        (("evaluate", "lru", *SMALL, "--episodes", "0", "--json"), "episodes is 0"),
        (("train", "pop", *SMALL), 'did you mean "ppo"'),
        (("train", "ppo:paper", *SMALL), 'unknown ppo preset "paper"'),
        pytest.param(("train", "ppo", *SMALL, "--device", "abacus"), "abacus", marks=pytest.mark.trains),
        (("render", "lru", *SMALL, "--out", "film.mp4"), "should end in .gif or .png"),
        (("tasks", "[bold]x"), 'unknown task "[bold]x"'),
    ],
)
def test_bad_input_ends_with_status_2_and_one_message(capsys, arguments, message):
    status, out, err = run_command(capsys, *arguments)
    assert (status, out, len(err.splitlines())) == (2, "", 1)
    assert message in err


def test_a_missing_extra_gives_the_install_line(capsys, monkeypatch):
    monkeypatch.setitem(sys.modules, "stable_baselines3", None)
    status, _, err = run_command(capsys, "train", "ppo", *SMALL)
    assert status == 2
    assert 'pip install ".[train]"' in err


def test_values_need_no_quotes():
    pairs = ["a=[1, 2]", r"b=C:\new\2024.csv", "c=128MiB", "d.id=lbn", "e={id = 2}", "f=True", "g=2024-01-01", "h=1 #2"]
    assert list(parse_pairs(pairs).values()) == [
        [1, 2], r"C:\new\2024.csv", "128MiB", {"id": "lbn"}, {"id": 2}, True, "2024-01-01", "1 #2",
    ]  # fmt: skip


@pytest.mark.trains
def test_ppo_trains_on_movielens_and_the_run_is_scored(capsys, real_data, tmp_path, monkeypatch):
    real_data("ml-100k")
    monkeypatch.chdir(tmp_path)
    _, out, _ = run_command(capsys, "train", "ppo", "--task", "movielens_cache-v0", "--steps", 1100)
    status, out, _ = run_command(capsys, *out.splitlines()[-1].split()[1:], "--json")
    assert status == 0
    assert json.loads(out)["official"]


def test_render_writes_a_gif_and_keeps_an_existing_one(capsys, tmp_path):
    arguments = ("render", "lru", *SMALL, "--out", tmp_path / "a.gif", "--steps", 3)
    assert run_command(capsys, *arguments)[0] == 0
    with Image.open(tmp_path / "a.gif") as gif:
        assert gif.n_frames == 3
    assert "already exists" in run_command(capsys, *arguments)[2]


@pytest.mark.skipif(not hasattr(os, "openpty"), reason="needs a pseudo-terminal")
def test_progress_is_shown_on_a_terminal():
    screen, terminal = os.openpty()
    command = [sys.executable, "-m", "edgemarl", "evaluate", "lru", *SMALL]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=terminal, env=os.environ | {"TERM": "xterm"}):
        os.close(terminal)
        shown = b""
        # Linux reports the other end's closing as an error.
        with contextlib.suppress(OSError), os.fdopen(screen, "rb", buffering=0) as stream:
            while chunk := stream.read(1000):
                shown += chunk
    assert b"100%" in shown


def test_a_table_whose_quotes_the_shell_removed_is_still_a_table():
    pairs = parse_pairs(["columns={id=Film, delimiter=,, size=2}"])
    assert pairs == {"columns": {"id": "Film", "delimiter": ",", "size": 2}}


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces a limit on memory")
@pytest.mark.parametrize("command", [["evaluate", "lru"], pytest.param(["train", "ppo"], marks=pytest.mark.trains)])
@pytest.mark.long
def test_a_lack_of_memory_ends_with_one_message(command, tmp_path):
    code = "import resource as r; r.setrlimit(r.RLIMIT_DATA, (3 * 10**9,) * 2); from edgemarl.cli import main; main()"
    arguments = [sys.executable, "-c", code, *command, "--task", "fed_cache-v0", "--set", "files=1000000"]
    done = subprocess.run(arguments, capture_output=True, text=True, cwd=tmp_path)
    assert (done.returncode, done.stderr.count("\n"), list(tmp_path.iterdir())) == (2, 1, [])
    assert "not enough memory" in done.stderr
