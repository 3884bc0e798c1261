"""`edgemarl replay`, and the classic policies beside libcachesim."""

import json
import re

import numpy as np
import pytest

import edgemarl
from tests.support import output_of, run_command

CACHE2K = ("--set", "columns.format=cache2k")
LIBCACHESIM = {"fifo": "FIFO", "lru": "LRU", "sieve": "Sieve", "belady": "Belady"}
LIBCACHESIM |= {"lfu": "LFU", "arc": "ARC", "s3fifo": "S3FIFO", "gdsf": "GDSF"}


def repeated(option, values):
    return [word for value in values for word in (option, value)]


def replayed(capsys, log, capacities, policies, *more):
    arguments = (*repeated("--capacity", capacities), *repeated("--policy", policies), *more)
    status, output, errors = run_command(capsys, "replay", log, *arguments, "--json")
    assert status == 0, errors
    return json.loads(output)


@pytest.fixture
def log(tmp_path):
    names = np.random.default_rng(0).zipf(1.3, 600) % 200
    (path := tmp_path / "log.csv").write_text("id,size\n" + "".join(f"{name},{1 + name % 5}\n" for name in names))
    return path


@pytest.mark.parametrize(
    ("name", "capacities"),
    [
        ("cache2k/web07.trace.xz", ["30", "300", "3000"]),
        ("cache2k/web12.trace.xz", ["30", "300", "3000"]),
        ("cloudphysics/cloudPhysicsIO.oracleGeneral.bin", ["500", "5000", "20000"]),
        ("cloudphysics/cloudPhysicsIO.oracleGeneral.bin", ["1MiB", "128MiB", "1GiB"]),
    ],
)
def test_classic_policies_have_the_hits_of_libcachesim(name, capacities, real_data, tmp_path, capsys):
    import lzma

    import libcachesim

    path, layout, in_bytes = real_data(name), "<u4,<u8,<u4,<i8", not capacities[0].isdecimal()
    if name.endswith(".xz"):
        ids = np.frombuffer(lzma.decompress(path.read_bytes()), ">u4").tolist()
        records, latest = np.zeros(len(ids), layout), {}
        for row, one in reversed(list(enumerate(ids))):
            records[row], latest[one] = (row, one, 1, latest.get(one, -1)), row + 1
    else:
        records = np.fromfile(path, layout)
        records["f2"] = records["f2"] if in_bytes else 1
    records.tofile(theirs := str(tmp_path / "trace.bin"))
    found = replayed(capsys, path, capacities, LIBCACHESIM, *CACHE2K * name.endswith(".xz"))
    assert len(found) == 24
    for row in found:
        cache = getattr(libcachesim, LIBCACHESIM[row["policy"]])(row["capacity"], hashpower=16)
        missed, _ = cache.process_trace(libcachesim.TraceReader(theirs, libcachesim.TraceType.ORACLE_GENERAL_TRACE))
        # GDSF's priorities are fractions, which the two programs round differently.
        margin = 5 if in_bytes and row["policy"] == "gdsf" else 0
        assert row["requests"] == len(records)
        assert abs(row["hits"] - round((1 - missed) * len(records))) <= margin, row


def test_hit_does_not_resize_a_copy(real_data, capsys):
    found = replayed(capsys, real_data("cloudphysics/cloudPhysicsIO.csv"), ["16MiB", "128MiB", "1GiB", "500"], ["lru"])
    assert [row["requests"] - row["hits"] for row in found] == [95_032, 93_151, 71_702, 95_398]


def test_capacity_is_objects_a_share_of_them_or_bytes(tmp_path, capsys):
    (path := tmp_path / "log.csv").write_text("id,size\na,600\nb,600\na,600\nc,1\nd,1\nb,600\n")
    assert replayed(capsys, path, ["2", "100%", "1KiB"], ["lru"]) == [
        {"policy": "lru", "capacity": capacity, "requests": 6, "hits": hits}
        for capacity, hits in ((2, 1), (4, 2), (1024, 0))
    ]


def test_policy_that_acts_as_an_agent_is_replayed_from_an_empty_cache(log, tmp_path, capsys):
    (tmp_path / "mine.py").write_text(
        "class Oldest:\n    def predict(self, seen, **_):\n        return [1] * len(seen), None\n"
        "def make_policy(task, agent):\n    print('noise')\n    return Oldest()\n"
    )
    found = replayed(capsys, log, ["5", "40", "30B"], [f"{tmp_path}/mine.py", "lru"])
    assert [row["hits"] for row in found[:3]] == [row["hits"] for row in found[3:]]


@pytest.mark.trains
def test_trained_policy_is_replayed_as_it_is_scored(log, tmp_path, capsys):
    from stable_baselines3 import PPO

    from edgemarl.algorithms import SetPolicy

    PPO(SetPolicy, edgemarl.make_vec_env("tier_cache-v0", 1, view="sets"), seed=0).save(model := tmp_path / "model.zip")
    scored = edgemarl.evaluate(model, "web_cache-v0", trace=log, whole_log=True, capacity=40)
    assert replayed(capsys, log, ["40"], [model])[0]["hits"] == scored.metrics["hits"].mean


def test_the_constant_action_is_advised_also_where_there_is_no_compact_view(capsys):
    arguments = ("--task", "tier_cache-v0", "--view", "sets", "--set", "requests=50", "--episodes", 2)
    status, output, _ = run_command(capsys, "evaluate", "random", *arguments)
    assert (status, "constant action" in output) == (0, True)


def test_prints_a_table_and_draws_the_curve_without_overwriting(log, tmp_path, capsys):
    arguments = ("replay", log, "--capacity", 2, "--capacity", 90, "--policy", "arc", "--plot", tmp_path / "curve.pdf")
    status, output, _ = run_command(capsys, *arguments)
    assert status == 0
    assert re.search(r"arc +90 objects +600 +\d+ +0\.\d{4}", output)
    assert {"arc", "capacity", "(objects)", "10"} <= set(output_of("pdftotext", tmp_path / "curve.pdf", "-").split())
    status, output, errors = run_command(capsys, *arguments)
    assert (status, output) == (2, "")
    assert "curve.pdf" in errors


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--capacity 0", "capacity is 0, so the cache could hold nothing"),
        ("--capacity 0.1%", "less than one of the"),
        ("--capacity 0.1", "edgemarl: capacity is '0.1', but it should be a whole number of objects"),
        ("--capacity 3 --policy s3fif", 'did you mean "s3fifo"'),
        ("--capacity 3 --policy lcd", "it needs caches in tiers"),
        ("--capacity 3 --set parents=[1,-1]", 'unknown key "parents"'),
        ("--capacity 3 --plot curve.txt", "should end in .pdf or .png"),
        ("--capacity 3 --capacity 3MB --plot curve.png", "give all capacities in bytes, or none"),
    ],
)
def test_bad_arguments_are_refused_with_their_cause(arguments, message, log, capsys):
    status, output, errors = run_command(capsys, "replay", log, *arguments.split())
    assert (status, output) == (2, "")
    assert message in errors
