"""The example package's files, as plugins that a test may edit."""

from pathlib import Path

from edgemarl.evaluation.user_code import load_plugin
from tests.test_docs import ROOT, blocks

EXAMPLE = ROOT / "examples/edgemarl-example"
FILES = {file: text for file, _, text in blocks(ROOT / "docs/extending.md") if file}
NO_ORACLE = {"    oracle=FreshnessOracle,\n": ""}


def saved(name, edits=None, to=None):
    """Writes one of the manual's files to the current folder, with some of its text replaced."""
    text = FILES[name]
    for old, new in (edits or {}).items():
        assert text.count(old) == 1
        text = text.replace(old, new)
    Path(to or name).write_text(text, encoding="utf-8")
    return to or name


def loaded(name, edits=None, to=None):
    return load_plugin(saved(name, edits, to))
