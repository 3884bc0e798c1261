"""Builds one site, by default in build/site/, from the manual, the task cards, the docstrings and the leaderboard.

    python scripts/build_docs.py [--repository URL] [--out DIR]

The pages are written to be read on a git host as well, so this copies them and adds what Sphinx needs. It fails on a
broken link.
"""

import argparse
import re
import shutil
import sys
import tempfile
from pathlib import Path

import typer
from sphinx.cmd.build import build_main

import edgemarl.algorithms
from edgemarl.cli import app
from edgemarl.core.policies.heuristic import heuristics
from edgemarl.core.tasks import load_task
from edgemarl.files import is_free
from edgemarl.leaderboard.entry import Entry
from edgemarl.leaderboard.own_entries import AUTHORS
from edgemarl.leaderboard.ranking import rank_entries
from edgemarl.leaderboard.site import Manual, write_site
from edgemarl.leaderboard.store import read_board

ROOT = Path(__file__).resolve().parents[1]
SETTINGS = ROOT / "docs" / "site"
PAGES = ["README.md", "CONTRIBUTING.md", "CHANGELOG.md", "docs/**/*.md", "tasks/*.md"]
LINK = re.compile(r"(?<!!)\[(?P<text>[^\[\]]*)\]\((?!https?:|#)(?P<path>[^)#]+)(?P<anchor>[^)]*)\)")
PICTURE = re.compile(r"!\[[^\]]*\]\((?P<path>[^)]+)\)")
SECTIONS = {
    "Start here": [
        "docs/getting-started",
        "docs/tasks",
        "docs/scoring",
        "docs/sets-view",
        "docs/compact-view",
        "docs/glossary",
    ],
    "Results": ["Leaderboard <leaderboard/index>", "The papers' claims <docs/claims>", "docs/baselines"],
    "Your research": [
        *("docs/your-own-method", "docs/your-own-data", "docs/replay", "docs/extending", "docs/audit"),
        *("docs/studies", "docs/study-results", "docs/networks", "docs/messages", "docs/federation"),
        *("docs/other-libraries", "CONTRIBUTING"),
    ],
    "Reference": [
        *("docs/api", "reference/index", "reference/commands", "docs/leaderboard", "docs/formats"),
        *("docs/performance", "docs/architecture", "CHANGELOG"),
    ],
}
CHILDREN = {
    "docs/tasks.md": ["tasks/*", "../tasks/*"],
    "docs/baselines.md": ["baselines/*"],
    "docs/claims.md": ["claims/*"],
}


def contents(entries: list[str], caption: str = "") -> str:
    """Return a list of pages for the sidebar."""
    return "\n".join(
        ["\n```{toctree}", ":hidden:", ":glob:", f":caption: {caption}" * bool(caption), "", *entries, "```\n"]
    )


def copy_page(page: Path, source: Path, repository: str) -> None:
    """Copy a page, and the files that it shows or links to."""
    name, text = page.relative_to(ROOT).as_posix(), page.read_text(encoding="utf-8")
    for found in (*LINK.finditer(text), *PICTURE.finditer(text)):
        linked = (page.parent / found["path"]).resolve()
        if linked.is_file() and linked.suffix != ".md":
            (source / linked.relative_to(ROOT)).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(linked, source / linked.relative_to(ROOT))

    def on_the_site(link: re.Match[str]) -> str:
        if link["path"].endswith("leaderboard/README.md"):  # The leaderboard's own pages take its place.
            address = link["path"].replace("README.md", f"{link['anchor'].lstrip('#') or 'index'}.html")
            return f'<a href="{address}">{link["text"]}</a>'
        if (folder := (page.parent / link["path"]).resolve()).is_dir():  # A site has no page for a folder.
            address = f"{repository}/tree/main/{folder.relative_to(ROOT).as_posix()}"
            return f"[{link['text']}]({address})" if repository else link["text"]
        return link[0].replace("README.md", "index.md")

    text = LINK.sub(on_the_site, text)
    if repository:
        text = re.sub(r"\bREPOSITORY_URL\b", lambda _: repository, text)
    if name == "README.md":
        name, text = "index.md", text + "".join(contents(entries, title) for title, entries in SECTIONS.items())
        text += contents([f"Repository <{repository}>"], "Source") if repository else ""
    elif name in CHILDREN:
        text += contents(CHILDREN[name])
    (source / name).parent.mkdir(parents=True, exist_ok=True)
    (source / name).write_text(text, encoding="utf-8")


def build(site: Path, repository: str) -> int:
    """Replace `site`, and return Sphinx's exit status."""
    listings, faults = read_board(ROOT / "leaderboard")
    if faults:
        sys.exit("\n".join(map(str, faults)))
    if not is_free(site) and not (site / "searchindex.js").exists():
        sys.exit(f"{site} is neither empty nor an earlier build of the site; choose another folder")
    shutil.rmtree(site, ignore_errors=True)
    with tempfile.TemporaryDirectory() as scratch:
        source = Path(scratch) / "source"
        shutil.copytree(SETTINGS, source)
        for page in (page for pattern in PAGES for page in ROOT.glob(pattern)):
            copy_page(page, source, repository)
        with (source / "reference" / "algorithms.rst").open("a", encoding="utf-8") as page:
            page.write(algorithm_entries())
        (source / "reference" / "commands.md").write_text(commands(), encoding="utf-8")
        options = ["--fail-on-warning", "--quiet", "--doctree-dir", str(Path(scratch) / "doctrees")]
        status = build_main([*options, str(source), str(site)])
    # The leaderboard takes the place of the page that stands for it in the sidebar and the search.
    shutil.rmtree(site / "leaderboard", ignore_errors=True)
    write_site(rank_entries(listings), site / "leaderboard", Manual("../", description), repository)
    return status


def description(entry: Entry) -> str | None:
    """Return the address of the page that describes one of the project's own methods, from the leaderboard."""
    task = load_task(entry.task)
    if entry.name in heuristics(task):
        page = "audit.html#the-constant-action" if entry.name == "constant" else f"tasks/{task.family.name}.html#rules"
        return f"../docs/{page}"
    links = LINK.finditer((ROOT / "docs" / "baselines.md").read_text(encoding="utf-8"))
    pages = {link["text"].strip("`"): link["path"].replace(".md", ".html") + link["anchor"] for link in links}
    found = pages.get(entry.name) or pages.get(entry.name.partition(":")[0])
    return f"../docs/{found}" if found and entry.authors == AUTHORS else None


def commands() -> str:
    """Return the reference of the command line."""
    text = "# Commands\n\n`edgemarl COMMAND --help` prints the same. Bad input gives the exit status 2.\n"
    for name, command in typer.main.get_command(app).commands.items():
        text += f"\n## `edgemarl {name}`\n\n{command.help}\n\n| Argument | Meaning |\n|---|---|\n"
        for each in command.params:
            value = "" if getattr(each, "is_flag", False) else each.metavar or each.name.upper()
            usage = " ".join(filter(None, [each.opts[0] * each.opts[0].startswith("--"), value]))
            text += f"| `{usage}` | {each.help}{f' [default: {each.default}]' if each.default else ''} |\n"
    return text


def algorithm_entries() -> str:
    """Return the reference of each learning method, and then of the classes whose arguments they pass on."""
    public = [getattr(edgemarl.algorithms, name) for name in edgemarl.algorithms.__all__]
    methods = [each for each in public if hasattr(each, "policy_aliases")]
    ours = [
        [each for each in classes if each.__module__.startswith("edgemarl") and "__init__" in vars(each)]
        for classes in (
            {base for method in methods for base in method.__mro__} - set(methods),
            {base for method in methods for policy in method.policy_aliases.values() for base in policy.__mro__}
            - set(public),
        )
    ]
    text = "".join(f"\n.. autoclass:: edgemarl.algorithms.{each.__name__}\n" for each in public)
    for title, classes in zip(("Shared arguments", "Arguments of policy_kwargs"), ours, strict=True):
        text += f"\n{title}\n{'-' * len(title)}\n"
        for each in sorted(classes, key=lambda each: each.__name__):
            text += f"\n.. autoclass:: {each.__module__}.{each.__name__}\n"
    return text


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--repository", default="", metavar="URL", help="the repository's web address")
    parser.add_argument("--out", type=Path, default=ROOT / "build" / "site", metavar="DIR")
    given = parser.parse_args()
    if given.repository and not re.fullmatch(r"https://[\w.:/~-]+", given.repository):
        parser.error(f"{given.repository!r} is not an address such as https://example.org/owner/edgemarl")
    if status := build(given.out, given.repository.rstrip("/")):
        sys.exit(status)
    print(f"Wrote the site. Open {given.out / 'index.html'}")
