"""Builds one site in build/site/ from the manual, the task cards, the docstrings and the leaderboard.

    python scripts/build_docs.py

The pages are written to be read on a git host as well, so this copies them and adds what Sphinx needs. It fails on a
broken link.
"""

import re
import shutil
import sys
import tempfile
from pathlib import Path

from sphinx.cmd.build import build_main

import edgemarl.algorithms
from edgemarl.leaderboard.ranking import rank_entries
from edgemarl.leaderboard.site import write_site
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
        "docs/api",
        "reference/index",
        "Leaderboard rules <docs/leaderboard>",
        "docs/performance",
        "docs/architecture",
        "CHANGELOG",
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


def copy_page(page: Path, source: Path) -> None:
    """Copy a page, and the files that it shows or links to."""
    name, text = page.relative_to(ROOT).as_posix(), page.read_text(encoding="utf-8")
    for found in (*LINK.finditer(text), *PICTURE.finditer(text)):
        linked = (page.parent / found["path"]).resolve()
        if linked.is_file() and linked.suffix != ".md":
            (source / linked.relative_to(ROOT)).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(linked, source / linked.relative_to(ROOT))

    def on_the_site(link: re.Match[str]) -> str:
        # A site has no page for a folder of the repository.
        return link["text"] if (page.parent / link["path"]).is_dir() else link[0].replace("README.md", "index.md")

    text = LINK.sub(on_the_site, text)
    if name == "README.md":
        name, text = "index.md", text + "".join(contents(entries, title) for title, entries in SECTIONS.items())
    elif name in CHILDREN:
        text += contents(CHILDREN[name])
    (source / name).parent.mkdir(parents=True, exist_ok=True)
    (source / name).write_text(text, encoding="utf-8")


def build(site: Path) -> int:
    """Replace `site`, and return Sphinx's exit status."""
    listings, faults = read_board(ROOT / "leaderboard")
    if faults:
        sys.exit("\n".join(map(str, faults)))
    shutil.rmtree(site, ignore_errors=True)
    with tempfile.TemporaryDirectory() as scratch:
        source = Path(scratch) / "source"
        shutil.copytree(SETTINGS, source)
        for page in (page for pattern in PAGES for page in ROOT.glob(pattern)):
            copy_page(page, source)
        with (source / "reference" / "algorithms.rst").open("a", encoding="utf-8") as page:
            page.write(algorithm_entries())
        options = ["--fail-on-warning", "--quiet", "--doctree-dir", str(Path(scratch) / "doctrees")]
        status = build_main([*options, str(source), str(site)])
    # The leaderboard takes the place of the page that stands for it in the sidebar and the search.
    shutil.rmtree(site / "leaderboard", ignore_errors=True)
    write_site(rank_entries(listings), site / "leaderboard", manual="../")
    return status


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
    if status := build(ROOT / "build" / "site"):
        sys.exit(status)
    print(f"Wrote the site. Open {ROOT / 'build' / 'site' / 'index.html'}")
