import re
import runpy
import shlex
import tomllib
from pathlib import Path

import pytest
import typer

import edgemarl
from edgemarl.cli import app
from edgemarl.core.tasks import load_task
from edgemarl.data.catalogue import read_catalogue
from edgemarl.errors import MissingExtraError
from edgemarl.studies.file import read_study
from tests.support import compiled_text, run_command

ROOT = Path(__file__).parents[1]
PAGES = sorted(
    [*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md"), *ROOT.glob("tasks/*.md"), ROOT / "leaderboard/README.md"]
)
BLOCK = re.compile(
    r"(?:Save this as `(?P<file>[^`]+)`(?:[^`]|`(?!``))*)?^```(?P<kind>\w+)\n(?P<text>.*?)^```", re.M | re.S
)
# These pages train for less than they say. `pytest -m slow` runs them as they are written.
SHORTENED = {
    "README.md": {"learn(250_000)": "learn(2000)", '"trend_cache-v0").score': '"trend_cache-v0", 2).score'},
    "getting-started.md": {"learn(50_000)": "learn(6000)"},
    "your-own-method.md": {
        "fed_cache-v0": "coop_cache_small-v0",
        "15_000": "400",
        "0.0001, 0.0005, 0.0025": "0.01",
        "25, 50, 100": "2, 3",
        '"static", "filewise"': '"static"',
        '"reinforce", "lru", "static"]\nsweep': '"lru"]\nsweep',
    },
}


def test_the_tables_of_scores_are_current():
    pages = runpy.run_path(str(ROOT / "scripts/update_readme.py"))["pages"]()
    assert "<!-- scores -->\n| `core` suite |" in pages[ROOT / "README.md"]
    for page, text in pages.items():
        assert page.read_text(encoding="utf-8") == text, "run python scripts/update_readme.py"


def test_every_link_between_pages_leads_somewhere():
    broken = []
    for page in PAGES:
        for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
            target = page.parent / path if path else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{page.name}: {path}#{anchor}")
    assert broken == []


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def blocks(page):
    return [found.groups() for found in BLOCK.finditer(page.read_text(encoding="utf-8"))]


@pytest.mark.long
@pytest.mark.parametrize("page", [*filter(blocks, PAGES)], ids=lambda page: page.relative_to(ROOT).as_posix())
def test_a_pages_code_blocks_work_in_their_order(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)  # As for a script in that folder.
    Path("runs").mkdir()
    for file, kind, text in blocks(page):
        for full, short in SHORTENED.get(page.name, {}).items():
            text = text.replace(full, short)
        path = Path(file or f"block.{kind}")
        path.write_text(text, encoding="utf-8")
        if kind in ("console", "sh"):
            for words in (shlex.split(line, comments=True) for line in text.replace("\\\n", " ").splitlines()):
                (run if kind == "console" else parse)(words, capsys)
        elif kind == "python" and not file:
            names = runpy.run_path(path, run_name="__main__")
            assert capsys.readouterr().out or names.keys() & {"env", "train"}
        elif kind == "latex":
            assert "reinforce" in compiled_text(path)
        elif kind == "csv" and not file:
            assert len(read_catalogue(path).size) == text.count("\n") - 1
        elif kind == "toml" and "scenario" in tomllib.loads(text):
            assert load_task("server_select-v0", tomllib.loads(text)["scenario"]).scenario.columns
        elif kind == "toml":
            if "format" not in text:  # A method's table alone.
                path.write_text(f'format = 1\ntasks = ["fed_cache-v0"]\nmethods = ["narrow ppo"]\n{text}')
            assert read_study(path).method
        else:
            assert file, f"nothing checks a {kind} block"


@pytest.mark.slow
@pytest.mark.parametrize("page", ["README.md", "docs/getting-started.md"])
def test_a_training_example_reaches_the_score_that_its_page_states(page, capsys):
    (code,) = (text for _, kind, text in blocks(ROOT / page) if kind == "python")
    stated = re.search(r"scores about (0\.\d+)", (ROOT / page).read_text(encoding="utf-8"))[1]
    exec(code, {})
    assert float(capsys.readouterr().out) == pytest.approx(float(stated), abs=0.02 if len(stated) == 4 else 0.06)


@pytest.mark.slow
def test_the_page_of_an_own_method_works_at_full_size_and_says_who_wins(tmp_path, monkeypatch, capsys):
    monkeypatch.delitem(SHORTENED, "your-own-method.md")
    test_a_pages_code_blocks_work_in_their_order(ROOT / "docs/your-own-method.md", tmp_path, monkeypatch, capsys)
    scores = {row["method"]: row["score"] for row in edgemarl.read_results("runs/studies/compare")}
    assert scores["lru"] < scores["reinforce"] < scores["static"]
    assert len(Path("reinforce.py").read_text().splitlines()) < 100


def run(words, capsys):
    match words:
        case ["$", "python", script]:
            runpy.run_path(script, run_name="__main__")
        case ["$", "edgemarl", *arguments]:
            status, out, errors = run_command(capsys, *expanded(arguments))
            if 'pip install ".[' in errors or "No module named 'torch'" in errors:
                raise MissingExtraError(errors)  # So that --core skips the rest of the page.
            assert status == 0, errors
            assert out
        case _:
            pytest.fail(f"cannot run {words}")


def expanded(words):
    return [found for word in words for found in (sorted(Path().glob(word)) if "*" in word else [word])]


def parse(words, capsys):
    """Checks a command that installs, takes long, needs a cluster or has placeholders."""
    match words:
        case ["edgemarl", command, *arguments]:
            flags = {flag for each in typer.main.get_command(app).commands[command].params for flag in each.opts}
            assert set(re.findall(r"--[\w-]+", " ".join(arguments))) <= flags
        case ["python", script, *_] if script.endswith(".py"):
            assert (ROOT / script).is_file()
        case ["make", target]:
            assert f"\n{target}:" in (ROOT / "Makefile").read_text()
