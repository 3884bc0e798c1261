import csv
import json
import re

import numpy as np
import pytest
from matplotlib.figure import Figure
from PIL import Image

from edgemarl.plotting.pen import Pen
from edgemarl.scoring import statistics
from edgemarl.scoring.latex import escaped
from edgemarl.scoring.results import Measurement, MetricValues
from edgemarl.studies import summary
from edgemarl.studies.derived import FileNames
from edgemarl.studies.expansion import plan_study
from edgemarl.studies.figures import Figures
from edgemarl.studies.jobs import Outcome
from edgemarl.studies.report import write_report
from edgemarl.studies.results import StudyResults, failed_cell, scored_cell
from edgemarl.studies.tables import tables
from edgemarl.training.runs import TrainingSummary
from tests.studies.support import SMALL, TASK, write
from tests.support import compiled_text, output_of

pytestmark = pytest.mark.long

ODD = "=1+1, <script> $x^$ 名"
STUDY = f"""
        name = "<i>name</i>"
        methods = ["lru", "{ODD}"]

        [[grid]]
        name = "../Sizes"
        sweep.capacity = [4, 2]

        [[grid]]
        name = "Links"
        methods = ["lru", "lfu"]
        sweep.links = ["line", "all"]

        [method."{ODD}"]
        train = "ppo"
"""
SIZES = [f"{TASK} capacity={capacity} slots=20" for capacity in (4, 2)]


def planted_outcome(job):
    """Random costs 100 and the oracle 50, so a cost of 75 scores 0.5. Under `links = "all"` both cost 100."""
    costs = {"random": 100, "oracle": 100 if job.overrides.get("links") == "all" else 50, "lru": 75, "lfu": 90}
    cost = costs[job.policy] if job.policy else 70 - 5 * job.seed + job.overrides["capacity"]
    metrics = {
        "cost": MetricValues.of(cost + np.array([-1.0, 0, 1])),
        "hit_rate": MetricValues.of(np.full(3, 1 - cost / 200)),
    }
    played = Measurement(
        policy="", centralised=False, metrics=metrics, split="test", seeds=[0, 1, 2], data=[], versions={}
    )
    curve = [{"steps": step, "cost": 100 - step / 10} for step in range(1, 301)]
    return Outcome(played=played, training=None if job.policy else TrainingSummary(steps=300, seconds=1, curve=curve))


@pytest.fixture(scope="module")
def plan(tmp_path_factory):
    return plan_study(write(tmp_path_factory.mktemp("plan"), {"study.toml": SMALL + STUDY}))


@pytest.fixture(scope="module")
def results(plan):
    outcomes = {key: planted_outcome(job) for key, job in plan.jobs.items()}
    cells = [scored_cell(plan, place, outcomes) for place in plan.cells]
    return StudyResults(name=plan.study.name, grids=plan.grids, cells=cells, failures=[])


@pytest.fixture(scope="module")
def folder(results, tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    write(
        folder, {"plots/009-sweep-stale.png": "", "plots/mine.png": "", "figures/old.pdf": "", "figures/mine.pdf": ""}
    )
    write(folder, {".derived": "plots/009-sweep-stale.png\nfigures/old.pdf\nfigures/../plots/mine.png"})
    write_report(results, folder)
    return folder


def test_rows_have_intervals_over_runs_where_there_are_several(results):
    lru, trained = summary.rows(results)[:2]
    assert trained.score.value == pytest.approx(0.62)
    assert trained.score.interval == pytest.approx(statistics.run_interval([0.52, 0.62, 0.72]))
    assert lru.score == (0.5, lru.runs[0].result.interval)


def test_aggregates_take_methods_that_have_every_scored_setting(results):
    everywhere, sizes, links = summary.aggregates(results)
    assert (list(everywhere.iqm), everywhere.left_out) == (["lru"], [ODD, "lfu"])
    # The runs score 0.52, 0.56, 0.62, 0.66, 0.72 and 0.76.
    assert sizes.iqm[ODD].value == pytest.approx((0.56 / 2 + 0.62 + 0.66 + 0.72 / 2) / 3)
    assert (list(sizes.iqm), sizes.improvement(ODD, "lru"), sizes.iqm["lru"].interval) == ([ODD, "lru"], 1, None)
    assert links.settings == [f'{TASK} links="line" slots=20']


def test_a_grid_for_each_setting_gives_one_aggregate_over_all(results):
    grids = [results.grids[0].model_copy(update={"name": setting, "settings": [setting]}) for setting in SIZES]
    cells = [cell for cell in results.cells if cell.setting in SIZES]
    (only,) = summary.aggregates(results.model_copy(update={"grids": grids, "cells": cells}))
    assert (only.name, only.settings, list(only.iqm)) == ("All settings", SIZES, [ODD, "lru"])


def test_a_failed_reference_is_named_in_the_cells_that_need_it(plan):
    failure = failed_cell(plan, next(iter(plan.cells)), {plan.references[SIZES[0]]["oracle"]: "no memory"})
    assert failure.error == f"oracle (reference) on {SIZES[0]} failed: no memory"


def test_long_curves_are_averaged_down(results):
    curve = results.cells[1].training.curve
    assert (len(curve), curve[-1]) == (100, {"steps": 300, "cost": pytest.approx(70.1)})


def test_page_keeps_names_as_text_and_shows_each_plot(folder):
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert "<script>" not in page
    assert "<i>" not in page
    assert "=1+1, &lt;script&gt;" in page
    assert '<b>0.620</b></td><td class="interval">[0.372, 0.868]' in page
    pictures = re.findall('src="([^"]+)"', page)
    assert [name.split("-")[1] for name in pictures] == ["aggregate"] * 3 + ["sweep"] * 2 + ["curves"] * 2
    assert {f"plots/{path.name}" for path in (folder / "plots").iterdir()} == {*pictures, "plots/mine.png"}
    for name in pictures:
        with Image.open(folder / name) as picture:
            assert len(picture.getcolors(2**24)) > 100


def test_csv_has_one_figure_a_row_and_no_formula(folder):
    with (folder / "results.csv").open(encoding="utf-8-sig", newline="") as file:
        rows = [row for row in csv.DictReader(file) if row["set.capacity"] == "2" and row["seed"] == "1"]
    assert {row["method"] for row in rows} == {f"'{ODD}"}
    figures = {row["metric"]: float(row["value"]) for row in rows}
    assert figures == pytest.approx({"score": 0.66, "cost": 67, "hit_rate": 0.665, "training_steps": 300})


def test_marl_eval_layout_is_rectangular_within_each_environment(folder):
    environments = json.loads((folder / "marl_eval.json").read_text())
    assert list(environments) == ["../sizes", "links"]
    sizes = environments["../sizes"]
    assert list(sizes) == SIZES
    assert [list(runs) for task in sizes.values() for runs in task.values()] == [["run_1", "run_2", "run_3"]] * 4
    run = sizes[SIZES[1]][ODD.replace(",", ";")]["run_2"]
    assert list(run) == ["step_1", "absolute_metrics"]
    assert run["step_1"] == {"step_count": 300, **run["absolute_metrics"]}
    assert run["absolute_metrics"]["score"] == pytest.approx([0.68, 0.66, 0.64])


def test_the_columns_of_the_aggregate_name_the_rival(folder):
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert "probability of beating" in page
    assert '<th class="rival">lru</th>' in page


def test_each_metric_of_a_sweep_has_a_pdf_of_a_columns_width_with_both_references(folder):
    names = {path.name for path in (folder / "figures").iterdir()}
    assert ("mine.pdf" in names, "old.pdf" in names) == (True, False)
    for metric in ("score", "cost", "hit_rate"):
        path = folder / f"figures/sweep-Sizes-capacity-on-{TASK}-slots-20-{metric}.pdf"
        assert re.search(rb"/MediaBox \[ 0 0 252 ", path.read_bytes())
        assert b"/Type3" not in path.read_bytes()
        text = output_of("pdftotext", path, "-")
        assert all(word in text for word in ("random", "oracle", "$x^$", metric.replace("_", " ")))


def test_printed_methods_differ_without_their_colours():
    methods = [str(number) for number in range(30)]
    looks = [Pen(methods, for_print=True).look(method) for method in methods]
    assert len({(look["marker"], look["linestyle"]) for look in looks}) == len(methods)


def test_tables_have_intervals_and_mark_the_best_method_but_never_the_oracle(folder):
    lines = (folder / f"tables/{TASK}-capacity-4-slots-20.tex").read_text(encoding="utf-8").splitlines()
    rows = [line.removesuffix(r" \\").split(" & ")[1:] for line in lines if line.endswith(r"\\")]
    assert rows == [
        ["Score", "Cost", "Hit rate"],
        [r"$0.500 \pm 0.000$", r"$75.0 \pm 2.5$", r"$0.625 \pm 0.000$"],
        [r"$\mathbf{0.620} \pm 0.248$", r"$\mathbf{69.0} \pm 12.7$", r"$\mathbf{0.655} \pm 0.062$"],
        ["$0.000$", "$100.0$", "$0.500$"],
        ["$1.000$", "$50.0$", "$0.750$"],
    ]


def test_every_table_compiles_and_users_text_stays_text(results, tmp_path):
    names = [r"a_b & 50% \x", r"[1] *{#$~^<>|}", r"\input{absent} -- !`", "Bodø é ε 名 \x00\n\n", '"ok" it\'s']
    cells = [results.cells[0].model_copy(update={"method": name}) for name in names]
    grids = [grid.model_copy(update={"methods": [*grid.methods, *names]}) for grid in results.grids]
    named = results.model_copy(update={"cells": cells + results.cells, "grids": grids})
    texts = [text for _, text in tables(named, summary.aggregates(named))]
    body = "\n\n".join([*texts, escaped("".join(map(chr, range(0x400))))])
    document = rf"\documentclass{{article}}\usepackage{{booktabs}}\begin{{document}}{body}\end{{document}}"
    printed = compiled_text(write(tmp_path, {"paper.tex": document}))
    # This font has no underscore, so LaTeX draws a rule.
    assert all(text in printed for text in (r"b & 50% \x", "[1] *{#$", r"\input{absent} --", "[U+540D]"))


def test_names_of_files_are_plain_and_never_clash():
    name = FileNames()
    given = ["a b", "A/b", "a b", "../é", "名", "nul"]
    assert [name(text) for text in given] == ["a-b", "A-b-2", "a-b", "e", "unnamed", "nul-2"]


def test_the_same_models_or_seeds_in_several_settings_count_once_in_the_interval_of_the_iqm(results):
    listed = [cell.model_copy(update={"training": None}) for cell in results.cells]
    trained, same = (
        summary.aggregates(results.model_copy(update={"cells": cells}))[1] for cells in (results.cells, listed)
    )
    # The models' mean scores are 0.54, 0.64 and 0.74.
    assert same.iqm[ODD].interval == pytest.approx(statistics.run_interval([0.54, 0.64, 0.74]), abs=0.02)
    assert trained.iqm[ODD].interval == same.iqm[ODD].interval


def test_a_logged_number_is_drawn_even_if_a_metric_has_its_name(results):
    training = results.cells[1].training.model_copy(update={"logged": {"cost": [{"steps": 1, "cost": -5}]}})
    cell, axes = results.cells[1].model_copy(update={"training": training}), Figure().subplots()
    Figures(results)._curves([summary.Row(cell.setting, cell.method, [cell])], "cost", axes)
    assert axes.lines[0].get_ydata().tolist() == [-5]


def test_swept_shares_stand_at_their_values_and_references_are_drawn_once(results):
    def row(share, method):
        result = results.cells[0].result.model_copy(update={"overrides": {"capacity": share}})
        return summary.Row(SIZES[0], method, [results.cells[0].model_copy(update={"result": result})])

    points, axes = [[row(share, "lru"), row(share, "oracle")] for share in ("40%", "5%", "10%")], Figure().subplots()
    Figures(results)._sweep(summary.Sweep("", "capacity", points), "cost", axes)
    assert sorted(label.strip() for label in axes.get_legend_handles_labels()[1]) == ["lru", "oracle", "random"]
    assert axes.lines[0].get_xdata().tolist() == [5, 10, 40]
