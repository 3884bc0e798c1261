"""The whole site, with the manual and the leaderboard, in headless Chromium."""

import functools
import subprocess
import sys
import threading
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest

import edgemarl
from edgemarl.leaderboard.own_entries import AUTHORS

REPOSITORY = "https://example.org/owner/edgemarl"
PHONE, DESKTOP = 390, 1280
# The first words of each table that the window, or any box around the table, cuts off at a side.
CUT_OFF = """() => [...document.querySelectorAll("table")].filter(table => {
    const own = table.getBoundingClientRect();
    for (let box = table; box; box = box.parentElement) {
        const clips = getComputedStyle(box).overflowX !== "visible";
        if (clips && box.scrollWidth > box.clientWidth + 1) return own.width > 0;
    }
    return own.left < 0 || own.right > document.documentElement.clientWidth + 1;
}).map(table => table.innerText.slice(0, 60))"""


@pytest.fixture(scope="module")
def site(browser, tmp_path_factory):
    folder, script = tmp_path_factory.mktemp("site"), Path(__file__).parents[1] / "scripts/build_docs.py"
    subprocess.run([sys.executable, script, "--repository", REPOSITORY, "--out", folder], check=True)
    return folder


@pytest.fixture(scope="module")
def served(site):
    handler = functools.partial(SimpleHTTPRequestHandler, directory=site)
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


@pytest.fixture
def page(browser):
    """A page that fails its test on any error of a script, or of the console."""
    page, faults = browser.new_page(viewport={"width": DESKTOP, "height": 800}), []
    page.on("pageerror", lambda error: faults.append((page.url, error.message)))
    page.on("console", lambda line: line.type == "error" and faults.append((page.url, line.text)))
    yield page
    page.close()
    assert faults == []


@pytest.mark.parametrize("width", [PHONE, DESKTOP])
def test_every_page_opens_and_fits(page, site, width):
    page.set_viewport_size({"width": width, "height": 800})
    names = [path.relative_to(site).as_posix() for path in sorted(site.rglob("*.html"))]
    assert {"index.html", "docs/api.html", "docs/claims/zhao.html", "leaderboard/trend_cache-v0.html"} < set(names)
    faults = {}
    for name in names:
        page.goto((site / name).as_uri())
        page.evaluate("document.querySelectorAll('details').forEach(details => details.open = true)")
        page.evaluate("new Promise(done => setTimeout(done))")  # For the events of that change.
        found = page.evaluate(CUT_OFF)
        found += ["the page"] * (page.evaluate("document.documentElement.scrollWidth") > width)
        found += page.eval_on_selector_all("img:not(a img)", "pictures => pictures.map(each => each.src)")
        faults |= {name: found} if found else {}
    assert faults == {}


def test_a_table_that_is_cut_off_is_noticed(page, site):
    page.goto((site / "docs/api.html").as_uri())
    page.add_style_tag(content="table { min-width: 1000px }")
    assert len(page.evaluate(CUT_OFF)) == page.locator("table").count() > 0


def test_search_works_from_disk_and_from_a_server(page, site, served):
    for root in (site.as_uri(), served):
        page.goto(f"{root}/search.html?q=leaderboard")
        page.wait_for_selector("text=Search finished")
        page.wait_for_load_state("networkidle")
        assert page.locator("ul.search li").count() > 5
    assert page.locator("ul.search li .context").count() > 5


def test_the_leaderboard_follows_the_manual_s_dark_switch(page, served):
    def is_dark():
        colour = page.evaluate("getComputedStyle(document.body).color")
        return int(colour.partition("(")[2].partition(",")[0]) > 128

    page.goto(f"{served}/leaderboard/index.html")
    assert not is_dark()
    page.click("header a:text('Manual')")
    page.click(".theme-toggle-content button")
    assert is_dark()
    page.click("article a:text('The leaderboard')")
    page.wait_for_url("**/leaderboard/index.html")
    assert is_dark()


def test_a_card_leads_to_its_ranking_and_each_own_method_to_its_description(page, site):
    addresses, rows = set(), [row for row in edgemarl.read_leaderboard() if row["authors"] == AUTHORS[0]]
    for task in edgemarl.list_tasks():
        assert f'href="../leaderboard/{task}.html"' in (site / f"tasks/{task}.html").read_text(encoding="utf-8")
        page.goto((site / f"leaderboard/{task}.html").as_uri())
        links = dict(
            page.eval_on_selector_all("a > .name", "all => all.map(one => [one.innerText, one.parentNode.href])")
        )
        assert {row["name"] for row in rows if row["task"] == task} <= links.keys()
        assert f"edgemarl evaluate lru --task {task}" in page.locator("details code").all_text_contents()
        addresses |= set(links.values())
    for address in addresses:
        page.goto(address)
        assert "#" not in address or page.locator(":target").count() == 1, address


def test_the_repository_s_address_is_given_for_cloning_pull_requests_and_citing(page, site):
    for name, texts in {
        "docs/getting-started": [f"git clone {REPOSITORY}"],
        "CONTRIBUTING": [f"pull request to {REPOSITORY}"],
        "leaderboard/about": [f"git clone {REPOSITORY}", f"{{{REPOSITORY}}}", "Contributing has"],
    }.items():
        page.goto((site / f"{name}.html").as_uri())
        assert [text for text in texts if text not in page.inner_text("body")] == []
    assert [path for path in site.rglob("*.html") if "REPOSITORY_URL" in path.read_text(encoding="utf-8")] == []
