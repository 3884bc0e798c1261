import json

import pytest

import edgemarl
from edgemarl.claims.ledger import independent_experiments, read_ledger
from edgemarl.resources import shipped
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
        ((0.1, 0.1, 0.1), (0.1, 0.1, 0.1), "inconclusive"),  # The experiment has a reduction.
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
            cost = {"edqn": 7 if "capacity=70" in cell["setting"] else 99, "random": 6, "seasonal": 5, "oracle": 1}.get(
                cell["method"], 10
            )
            cell["result"]["metrics"]["cost"] = {"mean": cost, "episodes": [cost] * 32}

    rows = [row for row in rows_of(capsys, rerun(tmp_path, "zhao-5", plant), "zhao-5") if row["printed_gain"]]
    found = rows[0]["presets"]["tuned"]
    assert (found["value"], found["lead"], found["beats_random"]) == (7, pytest.approx(30), False)
    assert found["references"] == {"random": 6, "static": 10, "oracle": 1}
    assert (found["best_rule"], found["beats_best_rule"]) == (["seasonal", 5], False)
    # 30% is over three quarters of 35.5%, but not of 41.5% or 43.4%.
    assert [row["verdict"] for row in rows] == ["holds", "not reproduced", "not reproduced"]


@pytest.mark.parametrize(("gaps", "growth"), [((100, 900, 150), 5), ((100, 900, 100), 0)])
def test_a_growing_lead_compares_the_gaps_at_the_ends_of_the_sweep(tmp_path, gaps, growth):
    def plant(table):
        for cell in table["cells"]:
            place = {30: 0, 50: 1, 60: 2}.get(cell["result"]["overrides"].get("vehicles"), 0)
            cost = 1000 * (1 + place) - gaps[place] * cell["method"].startswith("hrl")
            cell["result"]["metrics"]["cost"]["episodes"] = [cost] * 8

    (row,) = (row for row in read_ledger(rerun(tmp_path, "zhang", plant)).rows if "grows" in row.claim)
    assert row.presets["tuned"].lead == pytest.approx(growth)
    assert row.verdict == ("holds" if growth else "inconclusive")


def test_experiments_that_share_a_training_run_count_as_one():
    sections = read_ledger().sections
    counts = {
        study: independent_experiments([section for section in sections if section.study == study])
        for study in ("zhao-5", "niknia-transfer", "mahenge")
    }
    # Mahenge and Kitindi's learning rates, batch sizes and capacities share the runs at 7 GB.
    assert counts == {"zhao-5": 1, "niknia-transfer": 1, "mahenge": 3}


def test_every_row_has_a_best_rule_unless_it_is_about_running_time():
    found = [found for row in read_ledger().rows for found in row.presets.values()]
    assert {each.metric for each in found if each.best_rule is None} <= {"training.seconds"}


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
