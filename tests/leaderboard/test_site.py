"""The static site, as files and in headless Chromium."""

import csv
import io
import os
import re
import subprocess
import sys

import pytest

import edgemarl
from edgemarl.cli import main
from edgemarl.leaderboard.entry import Entry
from edgemarl.resources import shipped
from tests.leaderboard.support import TASK, as_table, invented_entry, store
from tests.support import run_command

SCRIPT, QUOTE = "<script>alert(1)</script>", '"><img src=x onerror=alert(2)>{{7*7}}'
NAMES = [SCRIPT, "=1+1", "W" * 60, QUOTE, "everywhere", "Zoë"]


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    leaderboard = tmp_path_factory.mktemp("board")
    entries = [
        invented_entry(SCRIPT, [0.8, 0.82, 0.84], link="javascript:alert(3)", authors=[QUOTE], instructions=SCRIPT),
        invented_entry("=1+1", [0.81], seed=5, link="=HYPERLINK(1)", authors=["@SUM(1)"]),
        invented_entry("W" * 60, [0.5], link="https://example.org/?a=1&b=" + '"onclick="alert(4)' + "w" * 300),
        invented_entry(QUOTE, [0.3], link="JavaScript://example.org/%0Aalert(5)"),
        *(invented_entry("everywhere", [0.1], task) for task in edgemarl.list_tasks()),
        invented_entry("Zoë", [-3.0], link="data:text/html,x"),
    ]
    for entry in entries:
        store(leaderboard, entry)
    with pytest.raises(SystemExit, match="0"):
        main(["leaderboard", "--board", str(leaderboard), "--site", str(leaderboard / "site")])
    return leaderboard / "site"


@pytest.fixture
def page(browser, site):
    """A page that fails its test if it raises a dialog, logs an error, or asks for anything outside the site."""
    # The pages must be safe by their escaping alone, without their content security policy.
    page, faults = browser.new_page(offline=True, bypass_csp=True), []
    page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
    page.on("pageerror", faults.append)
    page.on("requestfailed", lambda request: faults.append(request.url))
    page.on("request", lambda request: request.url.startswith(site.as_uri()) or faults.append(request.url))
    yield page
    page.close()
    assert faults == []


def names_in(page, table="#ranking"):
    return page.locator(f"{table} tbody .name").all_text_contents()


def test_names_and_links_stay_text(page, site):
    page.goto((site / "index.html").as_uri())
    assert set(names_in(page, ".matrix")) == set(NAMES)
    assert names_in(page, "#apart-challenge") == names_in(page, "#apart-papers") == ["everywhere"]
    page.click(f".tasks a:has-text('{TASK}')")
    page.wait_for_url(f"**/{TASK}.html")
    assert names_in(page) == NAMES
    assert page.locator("script").count() == 1
    assert page.locator("[onerror], [onclick]").count() == 0
    links = page.eval_on_selector_all("a", "links => links.map(link => link.href)")
    assert [link[:20] for link in links if not link.startswith(site.as_uri())] == ["https://example.org/"]
    page.click("#ranking a:text('details') >> nth=0")
    assert page.get_by_text("javascript:alert(3)").is_visible()


def test_ties_intervals_and_curves_are_drawn(page, site):
    page.goto((site / f"{TASK}.html").as_uri())
    assert page.locator("#ranking tbody .rank").all_text_contents() == ["1-2", "1-2", "3", "4", "5", "6"]

    def middles(selector):
        script = "marks => marks.map(mark => mark.getBoundingClientRect()).map(box => box.x + box.width / 2)"
        return page.eval_on_selector_all(f"#ranking tbody tr:first-child {selector}", script)

    (floor, oracle), (point,), (interval,) = middles(".reference"), middles(".point"), middles(".interval")
    assert (point - floor) / (oracle - floor) == pytest.approx(0.82, abs=0.01)
    assert interval == pytest.approx(point, abs=1)
    assert page.locator(".beyond").count() == 1
    assert page.locator(".curves polyline").count() == 3
    if (shipped("tasks") / "pictures" / f"{TASK}.png").exists():
        assert page.evaluate("document.querySelector('.intro img').naturalWidth") > 0


def test_every_page_leads_to_how_to_install_submit_and_cite(page, site):
    for link, expected in {"Install": "pip install", "Submit": "edgemarl submit", "Cite": "@software"}.items():
        page.goto((site / f"{TASK}.html").as_uri())
        page.click(f"header a:text('{link}')")
        page.wait_for_url("**/about.html#*")
        assert expected in page.locator(":target ~ pre, :target ~ ol").first.text_content()
    assert f"version = {{{edgemarl.__version__}}}" in page.text_content("main")


def test_a_task_s_page_repeats_the_warnings_of_its_card(site):
    warned = []
    for task in edgemarl.list_tasks():
        card = (shipped("tasks") / f"{task}.md").read_text(encoding="utf-8")
        warnings = re.findall(r"^\*\*(.+?)\*\*", card.partition("## Warnings")[2].partition("\n## ")[0], re.MULTILINE)
        shown = (site / f"{task}.html").read_text(encoding="utf-8").partition("<aside")[2].partition("</aside>")[0]
        assert len(warnings) == shown.count("<strong>")
        warned += warnings
    assert any("ignores its observations" in warning for warning in warned)


def test_a_curve_of_too_few_points_is_named_and_not_drawn(tmp_path, capsys):
    table = as_table(invented_entry("brief", [0.5, 0.6, 0.7], seed=9))
    for run in table["runs"]:
        run["training"]["curve"] = {key: run["training"]["curve"][key][-2:] for key in ("steps", "values")}
    for entry in (Entry.model_validate(table), invented_entry("long", [0.8, 0.82, 0.84])):
        store(tmp_path, entry)
    assert run_command(capsys, "leaderboard", "--board", tmp_path, "--site", tmp_path / "site")[0] == 0
    html = (tmp_path / "site" / f"{TASK}.html").read_text(encoding="utf-8")
    assert html.count("<polyline") == 3
    assert "to give a curve:\n<bdi>brief</bdi>." in html


def test_a_curve_of_validation_episodes_is_marked(tmp_path, capsys):
    table = as_table(invented_entry("frozen", [0.5, 0.6, 0.7], seed=9))
    for run in table["runs"]:
        run["training"]["curve"]["split"] = "validation"
    for entry in (Entry.model_validate(table), invented_entry("exploring", [0.8, 0.82, 0.84])):
        store(tmp_path, entry)
    assert run_command(capsys, "leaderboard", "--board", tmp_path, "--site", tmp_path / "site")[0] == 0
    html = (tmp_path / "site" / f"{TASK}.html").read_text(encoding="utf-8")
    assert "<bdi>frozen</bdi> (validation)</figcaption>" in html
    assert "<bdi>exploring</bdi></figcaption>" in html


def test_a_curve_below_the_scale_has_a_note(site, tmp_path, capsys):
    table = as_table(invented_entry("stumbling", [0.5, 0.6, 0.7], seed=9))
    table["runs"][0]["training"]["curve"]["values"][0] = 1e6
    store(tmp_path, Entry.model_validate(table))
    assert run_command(capsys, "leaderboard", "--board", tmp_path, "--site", tmp_path / "site")[0] == 0
    assert (tmp_path / "site" / f"{TASK}.html").read_text(encoding="utf-8").count("Scores down to \N{MINUS SIGN}") == 1
    assert "Scores down to" not in (site / f"{TASK}.html").read_text(encoding="utf-8")


def test_tables_sort_under_the_content_security_policy(browser, site):
    page = browser.new_page(offline=True)
    page.goto((site / f"{TASK}.html").as_uri())
    assert page.evaluate("getComputedStyle(document.querySelector('table')).borderCollapse") == "collapse"
    for _ in range(2):
        page.click("#ranking button:text('Score')")
    assert names_in(page) == NAMES[::-1]
    page.click("#ranking button:text('Entry')")
    assert names_in(page)[-3:] == ["everywhere", "W" * 60, "Zoë"]
    page.click("#ranking button:text('Rank')")
    assert names_in(page) == NAMES
    page.goto((site / "index.html").as_uri())
    matrix = page.locator(".matrix", has=page.locator(f"a[href='{TASK}.html']"))
    for _ in range(2):  # Only one method has a score on this table's first task.
        matrix.locator("thead .number button").first.click()
        assert matrix.locator("tbody .name").first.text_content() == "everywhere"
    page.close()


@pytest.mark.parametrize("width", [320, 820, 1280])
def test_pages_fit_the_screen(page, site, width):
    page.set_viewport_size({"width": width, "height": 800})
    for name in ("about", "index", TASK):
        page.goto((site / f"{name}.html").as_uri())
        page.evaluate("document.querySelectorAll('details').forEach(details => details.open = true)")
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        assert name == "about" or page.locator("tbody .bar svg").first.bounding_box()["width"] > 150


def test_name_that_the_terminal_cannot_show_is_spelled_out(site, monkeypatch):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), encoding="ascii", write_through=True))
    with pytest.raises(SystemExit, match="0"):
        main(["leaderboard", "--board", str(site.parent), "--task", TASK])
    assert rb"Zo\xeb" in sys.stdout.buffer.getvalue()


def test_csv_holds_the_table_and_no_formula(site):
    with (site / "leaderboard.csv").open(encoding="utf-8-sig", newline="") as file:
        rows = [row for row in csv.DictReader(file) if row["task"] == TASK]
    assert [row["name"] for row in rows] == [SCRIPT, "'=1+1", *NAMES[2:]]
    assert (rows[1]["link"], rows[1]["authors"]) == ("'=HYPERLINK(1)", "'@SUM(1)")
    assert (rows[1]["rank"], rows[1]["tied"], rows[1]["check"]) == ("1", "True", "unverified")
    assert float(rows[-1]["score"]) == pytest.approx(-3)


def test_site_is_rebuilt_in_place_but_never_over_other_files(tmp_path, capsys):
    (tmp_path / "entries").mkdir()
    for _ in range(2):
        assert run_command(capsys, "leaderboard", "--board", tmp_path, "--site", tmp_path / "site")[0] == 0
    assert {path.stem for path in (tmp_path / "site").glob("*.html")} == {"about", "index", *edgemarl.list_tasks()}
    (tmp_path / "index.html").write_text("mine")
    status, _, err = run_command(capsys, "leaderboard", "--board", tmp_path, "--site", tmp_path)
    assert (status, "neither empty nor a site" in err) == (2, True)
    assert (tmp_path / "index.html").read_text() == "mine"


def test_ranking_site_and_static_checks_need_no_torch_and_no_data(site, tmp_path):
    code = (
        "import sys; sys.modules.update(torch=None, stable_baselines3=None, pooch=None)\n"
        "from edgemarl.cli import app\n"
        "assert not app(['leaderboard', '--board', sys.argv[1], '--task', sys.argv[2], '--site', sys.argv[3]],"
        " standalone_mode=False)\n"
        "assert not app(['verify', sys.argv[1], '--static'], standalone_mode=False)\n"
    )
    environment = os.environ | {"EDGEMARL_DATA": str(tmp_path), "PYTHONUTF8": "1"}
    command = [sys.executable, "-c", code, site.parent, TASK, tmp_path / "site"]
    done = subprocess.run(command, env=environment, capture_output=True, encoding="utf-8")
    assert (done.returncode, done.stderr) == (0, "")
    assert "=1+1" in done.stdout
