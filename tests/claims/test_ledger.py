import json

import pytest

import edgemarl
from edgemarl.claims.ledger import read_ledger
from edgemarl.claims.page import page_text
from edgemarl.resources import checkout, shipped
from edgemarl.studies.file import read_study
from edgemarl.studies.results import read_results
from tests.support import run_command

STORED = sorted((shipped("baselines") / "results").glob("*.json"))


def rerun(folder, study, change):
    """Puts a study's stored results where a user's own would be, after `change(table)`."""
    table = json.loads((shipped("baselines") / "results" / f"{study}.json").read_text())
    change(table)
    (folder / study).mkdir()
    (folder / study / "results.json").write_text(json.dumps(table))
    return folder


def rows_of(capsys, folder, study):
    status, out, _ = run_command(capsys, "claims", "--json", "--results", folder)
    assert status == 0
    return [row for row in json.loads(out)["claims"] if row["study"] == study]


@pytest.mark.parametrize(
    ("published", "tuned", "verdict"),
    [
        ((0.9, 0.9, 0.9), (0.1, 0.1, 0.1), "holds"),
        ((0.1, 0.1, 0.1), (0.9, 0.9, 0.9), "holds with repairs"),
        ((0.1, 0.1, 0.1), (0.1, 0.1, 0.1), "not reproduced"),
        ((0.1, 0.1, 0.1), (0.1, 0.5, 0.9), "inconclusive"),
    ],
)
def test_changing_the_results_changes_the_verdict(tmp_path, capsys, published, tuned, verdict):
    def plant(table):
        for cell in (cell for cell in table["cells"] if cell["training"]):
            levels = {"transfer_dqn:paper": published, "transfer_dqn": tuned}.get(cell["method"], [0.5] * 3)
            for point in cell["training"]["curve"]:
                point["hit_rate"] = point["paper_reward"] = levels[cell["seed"]]

    rows = rows_of(capsys, rerun(tmp_path, "niknia-transfer", plant), "niknia-transfer")
    assert [row["verdict"] for row in rows if row["experiment"] == "Transfer"] == [verdict] * 3
    assert {row["paper"] for row in rows} == {"Niknia et al."}


def test_the_luck_of_a_training_seed_does_not_hide_a_lead(tmp_path, capsys):
    def plant(table):
        for cell in (cell for cell in table["cells"] if cell["training"]):
            for point in cell["training"]["curve"]:
                point["hit_rate"] = 0.2 * (1 + cell["seed"]) + 0.01 * (cell["method"] == "transfer_dqn")

    found = rows_of(capsys, rerun(tmp_path, "niknia-transfer", plant), "niknia-transfer")[0]["presets"]["tuned"]
    assert (found["lead_interval"], found["outcome"]) == (pytest.approx([1, 1]), "supported")


def test_a_lead_in_cost_is_the_share_of_the_baselines_that_is_saved(tmp_path, capsys):
    def plant(table):
        for cell in table["cells"]:
            cost = {"edqn": 7 if cell["setting"].endswith("70") else 99, "random": 6}.get(cell["method"], 10)
            cell["result"]["metrics"]["cost"] = {"mean": cost, "episodes": [cost] * 32}

    rows = [row for row in rows_of(capsys, rerun(tmp_path, "zhao-5", plant), "zhao-5") if row["printed_gain"]]
    found = rows[0]["presets"]["tuned"]
    assert (found["value"], found["lead"], found["beats_random"]) == (7, pytest.approx(30), False)
    assert found["references"] == {"random": 6, "static": 10, "oracle": 10}
    # 30% is over three quarters of 35.5%, but not of 41.5% or 43.4%.
    assert [row["verdict"] for row in rows] == ["holds", "not reproduced", "not reproduced"]


def test_one_training_run_decides_nothing(tmp_path, capsys):
    def keep_first(table):
        table["cells"] = [cell for cell in table["cells"] if not cell["seed"]]

    assert {row["verdict"] for row in rows_of(capsys, rerun(tmp_path, "zhao-5", keep_first), "zhao-5")} == {
        "inconclusive"
    }


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda table: table["cells"].pop(), "there is no result of oracle on movielens_cache-v0 capacity=70"),
        (lambda table: table["grids"][0]["methods"].remove("lfu"), 'unknown method "lfu"'),
        (
            lambda table: table["grids"][0]["settings"].pop(),
            "cost of edqn and thompson and lfu and lru was not measured",
        ),
        (lambda table: table["grids"][0].update(name="Cache sizes"), 'unknown grid "Cache size"'),
        (
            lambda table: table["failures"].append({"setting": "", "method": "", "seed": 0, "folder": "", "error": ""}),
            "1 cells failed",
        ),
    ],
)
def test_results_that_lack_what_a_claim_needs_are_refused(tmp_path, capsys, change, message):
    status, out, errors = run_command(capsys, "claims", "--results", rerun(tmp_path, "zhao-5", change))
    assert (status, out) == (2, "")
    assert message in errors


def test_a_folder_without_any_of_the_studies_is_refused(tmp_path, capsys):
    status, _, errors = run_command(capsys, "claims", "--results", tmp_path)
    assert status == 2
    assert "holds the results of none of the studies" in errors


def test_the_command_writes_the_page_and_its_plots_but_replaces_no_other_file(tmp_path, capsys):
    (tmp_path / "claims.md").write_text("My notes")
    status, _, errors = run_command(capsys, "claims", "--out", tmp_path)
    assert (status, (tmp_path / "claims.md").read_text()) == (2, "My notes")
    assert "was not written by this command" in errors

    status, out, _ = run_command(capsys, "claims", "--out", tmp_path / "new")
    assert status == 0
    assert all(row.claim in out for row in read_ledger().rows)
    written, committed = (
        {path.name for path in (home / "claims").iterdir()} for home in (tmp_path / "new", checkout() / "docs")
    )
    assert written == committed


def test_the_page_is_current():
    page = (checkout() / "docs" / "claims.md").read_text(encoding="utf-8")
    assert page == page_text(read_ledger()), "run edgemarl claims"


@pytest.mark.parametrize("path", STORED, ids=lambda path: path.stem)
def test_stored_results_have_the_cells_of_their_study_file(path):
    study, results = read_study(shipped("baselines") / "studies" / f"{path.stem}.toml"), read_results(path)
    cells = results.by_setting()
    for grid, layout in zip(study.grids(), results.grids, strict=True):
        assert (layout.name, layout.methods) == (grid.name, grid.methods)
        points = [{key: value} for key, values in grid.sweep.items() for value in values] or [{}]
        for setting, point in zip(layout.settings, points, strict=True):
            for runs in (cells[setting][method] for method in grid.methods):
                assert [cell.seed for cell in runs] in ([None], grid.seeds)
                assert runs[0].result.overrides == grid.overrides | point
                assert runs[0].result.seeds == list(range(study.episodes))


def test_a_stored_result_is_what_this_code_gives():
    results = read_results(shipped("baselines") / "results" / "niknia-transfer.json")
    (cell,) = results.by_setting()["transient_transfer-v0"]["always_admit"]
    fresh = edgemarl.evaluate("always_admit", "transient_transfer-v0")
    assert cell.result.metrics["utility"].episodes == pytest.approx(fresh.metrics["utility"].episodes, rel=1e-6)
