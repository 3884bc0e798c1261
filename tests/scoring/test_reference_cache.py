import json
import os
from pathlib import Path

import numpy as np
import pytest

import edgemarl
from edgemarl import resources
from edgemarl.core.tasks import load_task
from edgemarl.scoring import reference_cache
from edgemarl.scoring.references import measure_references

TASK, SMALL = "coop_cache_small-v0", {"slots": 10}


@pytest.fixture
def measured(monkeypatch):
    """The tasks whose reference scores were measured, and not read."""
    calls = []

    def measure(task, *arguments):
        calls.append(task.id)
        return measure_references(task, *arguments)

    monkeypatch.setattr(reference_cache, "measure_references", measure)
    return calls


def score(**changes):
    return edgemarl.evaluate("lru", TASK, **{"episodes": 3, "split": "validation"} | SMALL | changes)


def cached_files():
    return sorted(Path(os.environ["EDGEMARL_CACHE"]).glob("references/*.json"))


def test_a_second_evaluation_reads_the_reference_scores_and_gives_the_same_result(measured):
    first = score()
    assert score() == first
    assert first.anchors == measure_references(load_task(TASK, SMALL), "validation", range(3)).anchors
    assert len(measured) == 1


@pytest.mark.parametrize("change", [{"episodes": 4}, {"split": "train"}, {"capacity": 2}, {"slots": 11}])
def test_other_episodes_or_settings_have_their_own_scores(measured, change):
    assert score().anchors != score(**change).anchors
    assert len(measured) == 2


@pytest.mark.filterwarnings("ignore:.*replays the same")
def test_a_setting_that_only_the_oracle_reads_is_part_of_the_key():
    log = np.random.default_rng(0).integers(8, size=600)
    fixed, replanning = (
        edgemarl.evaluate("lru", "fed_cache-v0", 2, trace=log, files=8, capacity=2, requests_per_slot=5, oracle=kind)
        for kind in ("fixed", "replanning")
    )
    assert fixed.fingerprint == replanning.fingerprint
    assert fixed.anchors.oracle != replanning.anchors.oracle


def test_an_edit_of_the_data_that_the_fingerprint_misses_is_noticed(tmp_path):
    log, ids = tmp_path / "log.csv", [str(index % 7) for index in range(2100)]
    results = []
    for tail in (["0"] * 50, ["0", "1", "2", "3", "4"] * 10):
        log.write_text("\n".join(["id", *ids, *tail]))
        results.append(edgemarl.evaluate("lru", "server_select-v0", trace=log, servers=1, capacity=2))
    assert results[0].fingerprint == results[1].fingerprint
    assert results[0].anchors != results[1].anchors


def test_other_code_measures_again(measured, monkeypatch):
    score()
    monkeypatch.setattr(reference_cache, "_CODE", "other")
    score()
    assert len(measured) == 2


def test_the_digest_of_the_code_follows_an_edit_of_an_oracle(tmp_path, monkeypatch):
    oracle = tmp_path / "families" / "placement" / "oracle.py"
    oracle.parent.mkdir(parents=True)
    monkeypatch.setattr(resources, "PACKAGE", tmp_path)
    digests = set()
    for rounds in (3, 4):
        oracle.write_text(f"ROUNDS = {rounds}")
        digests.add(resources.code_digest.__wrapped__())
    assert len(digests) == 2


def with_other_mean(text):
    cached = json.loads(text)
    cached["references"]["anchors"]["oracle"]["mean"] += 1
    return json.dumps(cached)


@pytest.mark.parametrize(
    "damage",
    [
        lambda text: "",
        lambda text: text[: len(text) // 2],
        lambda text: "\0" * len(text),
        lambda text: "[]",
        lambda text: text.replace('"format": 1', '"format": 2'),
        with_other_mean,
    ],
)
def test_a_damaged_file_is_measured_again_and_mended(measured, damage):
    first = score()
    (path,) = cached_files()
    path.write_text(damage(path.read_text()))
    assert [score(), score()] == [first, first]
    assert len(measured) == 2


def test_the_file_of_another_key_is_not_believed():
    results = [score(), score(capacity=2)]
    one, other = cached_files()
    texts = one.read_text(), other.read_text()
    one.write_text(texts[1])
    other.write_text(texts[0])
    assert [score(), score(capacity=2)] == results


@pytest.mark.parametrize("folder", ["file", "file/below", pytest.param("x" * 5000, id="too long")])
def test_a_cache_that_cannot_be_written_costs_only_time(measured, tmp_path, monkeypatch, folder):
    first = score()
    (tmp_path / "file").write_text("kept")
    monkeypatch.setenv("EDGEMARL_CACHE", str(tmp_path / folder))
    assert [score(), score()] == [first, first]
    assert len(measured) == 3
    assert (tmp_path / "file").read_text() == "kept"
