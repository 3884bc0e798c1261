import pytest

from edgemarl.claims.ledger import read_ledger
from edgemarl.claims.pages import page_texts
from edgemarl.resources import checkout
from edgemarl.scoring.formatting import size_text
from tests.claims.test_ledger import rerun
from tests.support import run_command


@pytest.mark.parametrize("name", ["claims.md", "claims/zhao.md"])
def test_the_command_replaces_no_file_that_it_did_not_write(tmp_path, capsys, name):
    (tmp_path / "claims").mkdir()
    (tmp_path / name).write_text("My notes")
    status, _, errors = run_command(capsys, "claims", "--out", tmp_path)
    assert (status, [path.read_text() for path in tmp_path.rglob("*.*")]) == (2, ["My notes"])
    assert "was not written by this command" in errors


@pytest.mark.long
def test_the_command_writes_the_pages_and_their_plots_and_removes_its_old_ones(tmp_path, capsys):
    (tmp_path / "claims").mkdir()
    (tmp_path / "claims/old.png").touch()
    (tmp_path / "claims.md").write_text("<!-- Written by `edgemarl claims`. -->\n![Old](claims/old.png)")
    status, out, _ = run_command(capsys, "claims", "--out", tmp_path)
    assert status == 0
    assert all(row.claim in out for row in read_ledger().rows)
    written, committed = (
        {path.name for path in (home / "claims").iterdir()} for home in (tmp_path, checkout() / "docs")
    )
    assert written == committed - {"method.md"}


def test_the_pages_are_current_and_the_summary_fits_a_screen():
    pages = page_texts(read_ledger())
    assert {name: (checkout() / "docs" / name).read_text(encoding="utf-8") for name in pages} == pages, (
        "run edgemarl claims"
    )
    assert pages["claims.md"].count("\n") < 45


@pytest.mark.parametrize(
    ("shares", "answer"),
    [([0.9] * 5, "lowers the cost"), ([1.1] * 5, "raises the cost"), ([0.9, 1.1, 1, 1, 1], "makes no measurable")],
)
def test_the_answer_on_federation_follows_the_results(tmp_path, shares, answer):
    def plant(table):
        for cell in table["cells"]:
            cell["result"]["metrics"]["cost"]["episodes"] = shares if cell["method"] == "common layers" else [1] * 5

    assert f"as the thesis does, {answer}" in page_texts(read_ledger(rerun(tmp_path, "federation", plant)))["claims.md"]


@pytest.mark.parametrize(
    ("count", "text"), [(0, "0 B"), (999, "999 B"), (999_600, "1 MB"), (12_345_678_901, "12.3 GB")]
)
def test_bytes_have_three_digits_and_a_unit(count, text):
    assert size_text(count) == text
