import json
import pickle

import numpy as np
import pyarrow as pa
import pytest

import edgemarl
from edgemarl.data.logs import read_trace
from edgemarl.data.memory import TableInMemory
from edgemarl.errors import InputError

IDS, SIZES, TIMES = [7, 9, 7, 8], [10, 20, 10, 30], [4, 3, 2, 1]


def read(value, **columns):
    return read_trace(TableInMemory.of("trace", value), columns)


@pytest.mark.parametrize(
    "ids",
    [
        IDS,
        np.array(IDS, np.uint8),
        np.array(IDS, float) + 1e15,
        np.array(IDS, np.uint64) + 2**63,
        [2**70 + number for number in IDS],
        np.array(IDS)[:, None],
        np.array(["a", "b", "a", "c"]),
        [7, "b", "7", 8],
        pa.array(IDS).dictionary_encode(),
        [{"id": number} for number in IDS],
    ],
)
def test_a_column_of_ids_is_read_however_it_is_held(ids):
    assert read(ids).objects.tolist() == [0, 1, 0, 2]


def test_a_table_is_sorted_by_time_and_has_its_sizes_however_it_is_held():
    pandas = pytest.importorskip("pandas")
    columns = {"time": TIMES, "id": IDS, "size": SIZES}
    frame, dates = pandas.DataFrame(columns), pandas.to_datetime(TIMES, unit="s", utc=True)
    for table in (
        columns,
        pa.table(columns),
        frame,
        frame.to_records(index=False),
        frame.set_index("id"),
        frame.drop(columns="time").set_index(dates),
        frame.assign(time=dates.tz_convert("Asia/Tokyo"), id=frame["id"].astype("category"), other=[{}, 1, [], ""]),
        frame.assign(size_kb=frame["size"] / 1000).drop(columns="size"),
        frame.convert_dtypes(),
    ):
        trace = read(table)
        assert (trace.objects.tolist(), trace.sizes.tolist()) == ([0, 1, 2, 1], [30, 10, 20, 10])
    assert read(frame.to_numpy(), time=1, id=2, size=3).sizes.tolist() == [30, 10, 20, 10]
    assert read(frame["id"]).objects.tolist() == [0, 1, 0, 2]
    assert read(frame["id"].set_axis(dates)).objects.tolist() == [0, 1, 2, 1]


@pytest.mark.parametrize("ids", [[1, None, 1], [1, np.nan, 1], np.ma.masked_equal([1, 0, 1], 0)])
def test_gaps_are_dropped_and_counted(ids):
    assert read(ids).report.dropped == {"no id": 1}


@pytest.mark.parametrize(
    ("value", "message"),
    [
        ([], "one row for each request"),
        (np.zeros((2, 2, 2)), "one row for each request"),
        (np.zeros((2, 5000)), "one row for each request"),
        ({"id": [1, 2], "size": [1]}, "neither a path nor a table"),
        ({"id": "log.csv"}, "one row for each request"),
        ({"a": [1], "b": [2]}, "no column for id"),
        ({"id": [1, 2], "size": ["1", "x"]}, 'row 2: size "x" is not a number'),
        ({"id": [[1], [2]]}, "one row for each request"),
        (np.array([1e17, 2e17]), "different ids look alike"),
        (np.array([2**24, 2**25], np.float32), "different values look alike"),
    ],
)
def test_what_is_no_log_is_refused(value, message):
    with pytest.raises(InputError, match=message):
        read(value)


@pytest.mark.parametrize(
    ("task", "overrides"),
    [("server_select-v0", {"capacity": 5}), ("coop_cache_small-v0", {"slots": 10, "requests_per_slot": 10})],
)
def test_an_array_scores_as_its_file_does_and_the_result_stays_small(tmp_path, task, overrides):
    ids = np.random.default_rng(0).zipf(1.3, 3000) % 50
    np.savetxt(tmp_path / "log.txt", ids, "%d")
    given, stored = (
        edgemarl.evaluate("lru", task, 2, trace=trace, **overrides) for trace in (ids, tmp_path / "log.txt")
    )
    assert (given.metrics, given.fingerprint) == (stored.metrics, stored.fingerprint)
    assert json.loads(given.to_json())["overrides"]["trace"] == f"<3,000 rows in memory, {given.data[0].sha256[:12]}>"
    assert pickle.loads(pickle.dumps(edgemarl.make_env(task, trace=ids, **overrides))).reset(seed=0)[0]


def test_later_changes_to_the_array_do_not_reach_the_task():
    ids = np.array(IDS)
    table = TableInMemory.of("trace", ids)
    ids[:] = 0
    assert read_trace(table).objects.tolist() == [0, 1, 0, 2]
