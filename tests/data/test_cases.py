"""Made-up files in the layouts of public data sets and servers, each with its right value."""

import json
import lzma
from pathlib import Path

import numpy as np
import pytest

import edgemarl
from edgemarl.core.tasks import load_task
from edgemarl.data.logs import read_trace
from edgemarl.data.topology import read_topology
from edgemarl.data.tracks import read_trajectories
from edgemarl.errors import InputError
from tests.support import run_command

CASES = Path(__file__).with_name("cases")
OBJECTS = {"capacity": 3, "unit_sizes": True}
TWO = {"capacity": 2, "unit_sizes": True}

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def scored(path, **overrides):
    """The requests, objects and hits of one LRU cache of 2,500 bytes."""
    result = edgemarl.evaluate("lru", "server_select-v0", trace=path, **{"servers": 1, "capacity": 2500} | overrides)
    trace = read_trace(path, overrides.get("columns"), not overrides.get("unit_sizes"))
    return result.metrics["requests"].mean, trace.objects.max() + 1, result.metrics["hits"].mean


LOGS = [
    ("double_colon.dat", {"capacity": 3}, (40, 7, 18)),
    ("nginx_request_time.csv", {}, (40, 7, 21)),
    ("request_id_column.csv", {}, (40, 7, 21)),
    ("user_item_time.txt", {"capacity": 3, "columns": {"client": 1, "id": 2, "time": 3}}, (40, 7, 18)),
    ("key_and_value_sizes_header.csv", {}, (40, 7, 14)),
    ("key_and_value_sizes.csv", {}, (30, 7, 16)),
    ("key_and_value_sizes.csv", {"columns": {"id": 2, "size": [3, 4], "only": {"6": "GET"}}}, (30, 7, 16)),
    # One object's size is 0 in the row of its miss, which leaves room for another.
    ("kv_ops_counts.csv", {"columns": {"sizes": "per_request"}}, (71, 7, 58)),
    ("kv_ops_counts.csv", {}, (71, 7, 57)),
    ("reads_and_writes.csv", {"columns": {"only": {"op": "r"}}}, (26, 7, 11)),
    ("reads_and_writes.csv", {"columns": {"only": "all"}}, (40, 7, 21)),
    ("alibaba_two_disks.csv", {}, (40, 12, 14)),
    ("alibaba_two_disks.csv", {"columns": {"id": [1, 3], "size": 4, "time": 5}}, (40, 12, 14)),
    ("host_and_304.tsv", OBJECTS, (40, 7, 18)),
    ("apache_combined.log", {}, (40, 7, 21)),
    ("apache_combined.log", {"columns": {"id": 6, "size": 8}}, (40, 7, 21)),
    ("cloudfront.log", {}, (40, 7, 21)),
    ("wikimedia.tsv", {}, (40, 7, 21)),
    ("twitter_misses.csv", {}, (40, 7, 11)),
    ("twitter_misses.csv", {"columns": {"format": "twitter"}}, (40, 7, 11)),
    ("cloudfront_304.log", {"capacity": "1MB"}, (30, 3, 0)),
    ("unlisted_time_name.csv", TWO, (20, 5, 15)),
    ("pipes_in_a_field.csv", TWO, (6, 3, 2)),
    ("text_after_quote.csv", TWO, (6, 3, 2)),
    ("year_day_month.csv", TWO | {"capacity": 1, "columns": {"date_format": "%y.%d.%m"}}, (6, 2, 4)),
    ("int32_keys.trace", TWO | {"columns": {"format": "cache2k"}}, (6, 3, 2)),
]


@pytest.mark.parametrize(("name", "overrides", "right"), LOGS)
def test_a_log_gives_its_right_value_without_a_warning(name, overrides, right):
    assert scored(CASES / name, **overrides) == right


def test_a_block_trace_keeps_its_writes_and_says_so():
    with pytest.warns(UserWarning, match=r'every row counts as a request.*only=\{"op"=\["r"\]\}'):
        assert scored(CASES / "reads_and_writes.csv") == (40, 7, 21)


def test_the_advice_of_a_warning_can_be_typed_and_the_warning_is_in_the_json(capsys):
    command = [
        "evaluate",
        "lru",
        "--task",
        "server_select-v0",
        "--json",
        "--set",
        "servers=1",
        "--set",
        "capacity=2500",
    ]
    command += ["--set", f"trace={CASES / 'reads_and_writes.csv'}"]
    with pytest.warns(UserWarning, match="every row counts") as caught:
        (warning,) = json.loads(run_command(capsys, *command)[1])["warnings"]
    assert [str(each.message) for each in caught] == [warning]
    result = json.loads(run_command(capsys, *command, "--set", warning.partition("only, set ")[2].partition(";")[0])[1])
    assert (result["warnings"], result["metrics"]["hits"]["mean"], result["data"][0]["columns"]["only"]) == (
        [],
        11,
        "op is r",
    )


@pytest.mark.parametrize(
    ("name", "columns", "question"),
    [
        ("user_item_time.txt", {}, r"columns=\{id=COLUMN\}.*\n  1  2    3\n  1  101  1715936421\n"),
        ("user_item_time.txt", {"id": 2}, r"has dates.*columns=\{time=3\}"),
        ("year_day_month.csv", {}, r'columns=\{time="trending_date"\}'),
        ("year_day_month.csv", {"time": "trending_date"}, r'columns=\{date_format="%y.%d.%m"\}'),
        ("daily_counts.csv", {}, r'columns=\{count="views"\}'),
        ("int32_keys.trace", {}, r'columns=\{format="cache2k"\}'),
    ],
)
def test_a_question_shows_the_first_rows_and_the_setting(name, columns, question):
    with pytest.raises(InputError, match=question):
        read_trace(CASES / name, columns)


def test_counts_by_day_are_spread_over_their_day():
    requests, objects, hits = scored(CASES / "daily_counts.csv", **TWO, columns={"count": "views"})
    assert (objects, hits / requests) == (10, pytest.approx(2 / 10, abs=0.02))


@pytest.mark.parametrize("columns", [{}, {"id": 1}, {"counts_from": 2}])
def test_a_matrix_has_the_counts_of_each_day(columns):
    trace = read_trace(CASES / "count_matrix.csv", columns)
    matrix = np.loadtxt(CASES / "count_matrix.csv", delimiter=",", skiprows=1, usecols=range(1, 7))
    found = np.zeros((8, 6))
    np.add.at(found, (trace.objects, ((trace.times - trace.times[0]) // 86400).astype(int)), 1)
    assert (len(trace.objects), sorted(found.tolist())) == (247, sorted(matrix.tolist()))
    assert np.mean(np.diff(trace.objects) == 0) < 0.25


@pytest.mark.parametrize(
    ("name", "requests", "objects", "hits"), [("web07", 76_118, 20_484, 31_895), ("web12", 95_607, 13_756, 46_860)]
)
def test_cache2ks_real_logs_give_libcachesims_hits(real_data, name, requests, objects, hits):
    path = real_data("cache2k") / f"{name}.trace.xz"
    assert scored(path, capacity=300, columns={"format": "cache2k"}) == (requests, objects, hits)


def test_sites_are_linked_only_as_the_user_says():
    with pytest.raises(InputError, match=r"4 sites with positions, but no links.*topology_columns=\{nearest=2\}"):
        read_topology(CASES / "sites_without_links.csv")
    path = CASES / "sites_without_links.csv"
    scenario = load_task("trend_cache-v0", {"topology": path, "topology_columns": {"nearest": 2}}).scenario
    assert (scenario.names, scenario.positions[0]) == (["501", "502", "503", "504"], [45.6001, -12.3101])
    assert scenario.links == [[0, 1], [0, 2], [1, 2], [1, 3], [2, 3]]


def test_an_edge_list_that_begins_with_an_id_needs_its_columns_named():
    with pytest.raises(InputError, match=r"topology_columns=\{source=COLUMN, target=COLUMN\}"):
        read_topology(CASES / "link_id_first.txt")
    found = read_topology(CASES / "link_id_first.txt", columns={"source": 2, "target": 3})
    assert (found.names, found.links) == (["1", "2", "3", "4"], [[0, 1], [0, 2], [1, 2], [2, 3]])


@pytest.mark.parametrize(
    ("read", "name", "message"),
    [
        (read_topology, "sndlib.xml", "SNDlib.*TopoHub"),
        (read_topology, "rocketfuel.cch", "GraphML, GML, node-link JSON, an edge list"),
        (read_trajectories, "ns2_mobility.tcl", "a row for each position, from SUMO"),
    ],
)
def test_a_format_that_is_not_read_is_named_with_those_that_are(read, name, message):
    with pytest.raises(InputError, match=message):
        read(CASES / name)


def test_tracks_shorter_than_a_slot_name_a_remedy_that_works():
    path = CASES / "short_tracks.csv"
    with pytest.warns(UserWarning, match="72 of 180 rows.*lower slot_s"):
        edgemarl.make_env("vehicular_cache-v0", trajectories=path)
    edgemarl.make_env("vehicular_cache-v0", trajectories=path, slot_s=5)


def test_nasas_hosts_are_the_clients():
    assert read_trace(CASES / "host_and_304.tsv").report.columns["client"] == "host"


def test_the_real_movietweetings_and_movielens_are_read_through_trace(real_data):
    path = real_data("movietweetings") / "ratings.dat"
    assert scored(path, capacity=100)[:2] == (100_000, 10_506)
    ratings = real_data("ml-100k") / "u.data"
    assert scored(ratings, capacity=100, columns={"client": 1, "id": 2, "time": 4, "size": "none"})[:2] == (
        100_000,
        1682,
    )


NAMED = {"time": 4, "lon": 5, "lat": 6}


@pytest.mark.parametrize(
    ("name", "columns", "fixes", "seconds", "metres"),
    [
        ("no_header_id_unnamed.csv", NAMED | {"id": 7}, 54, 17 * 60, (2110, 1890)),
        ("highd_frames.csv", {}, 54, 17, (512, 0)),
        ("ngsim_feet.csv", {}, 54, 17, (0, 363)),
        ("ngsim_feet.csv", {"x": "Local_X", "y": "Local_Y"}, 54, 17, (0, 363)),
        ("rome_point.txt", {"format": "rome"}, 54, 17 * 60, (2110, 1890)),
        ("porto_polyline.csv", {}, 54, 17 * 15, (2110, 1890)),
        ("time_of_day_by_vehicle.csv", {}, 54, 23 * 3600 + 7 * 60, (2110, 1890)),
        ("geolife_folder", {}, 36, 11 * 60, (1365, 1223)),
    ],
)
def test_tracks_give_their_right_values_without_a_warning(name, columns, fixes, seconds, metres):
    found = read_trajectories(CASES / name, columns)
    assert (np.bincount(found.vehicle).tolist(), found.report.doubts()) == ([fixes // 3] * 3, [])
    time, x, y = (values[found.vehicle == 0] for values in (found.time_s, found.x_m, found.y_m))
    assert time[-1] - time[0] == pytest.approx(seconds)
    assert (x[-1] - x[0], y[-1] - y[0]) == pytest.approx(metres, abs=1)


@pytest.mark.parametrize("columns", [{"x": "x_m", "y": "y_m"}, {"lat": "north", "lon": "east"}])
def test_columns_that_the_user_names_are_not_read_in_ngsims_feet(save, columns):
    rows = "".join(f"1,{1715936400000 + 1000 * n},{n},{n},0,{11.12 * n},{50 + n / 10**4},8\n" for n in range(11))
    found = read_trajectories(save(f"Vehicle_ID,Global_Time,Global_X,Global_Y,x_m,y_m,north,east\n{rows}"), columns)
    assert (np.ptp(found.x_m), np.ptp(found.y_m)) == pytest.approx((0, 111.2), abs=0.1)


def test_vehicles_whose_id_is_not_named_bring_a_question():
    with pytest.raises(InputError, match=r"several vehicles seem to be merged.*id=COLUMN(?s:.*)car0"):
        read_trajectories(CASES / "no_header_id_unnamed.csv", NAMED)
    (warning,) = read_trajectories(CASES / "no_header_id_unnamed.csv", NAMED | {"id": 1}).report.doubts()
    assert "seem to be merged: 36 of 54 fixes" in warning


SAVED = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf16": lambda text: text.encode("utf-16"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "no last line end": lambda text: text.rstrip("\n").encode(),
    "blank rows": lambda text: ("\n" + text.replace("\n", "\n\n \t\n")).encode(),
    "trailing spaces": lambda text: text.replace("\n", "  \n").encode(),
    "xz": lambda text: lzma.compress(text.encode()),
}
SQUID = "".join(
    f"17159364{n:02}.123 {n * 7 % 50:6} 192.0.2.{n % 3} TCP_MISS/200 {100 + n % 4} GET http://a.example/{n % 4} - "
    "HIER_DIRECT/192.0.2.9 text/html\n"
    for n in range(12)
)
JSON_LINES = "".join(json.dumps({"ts": n, "request": {"uri": f"/é{n % 4}"}, "size": 9}) + "\n" for n in range(12))
TEXTS = {"squid.log": SQUID, "log.jsonl": JSON_LINES} | {
    name: (CASES / name).read_text()
    for name in ("apache_combined.log", "cloudfront.log", "double_colon.dat", "rome_point.txt", "porto_polyline.csv")
}
TEXTS["trip.plt"] = (CASES / "geolife_folder/000/Trajectory/t.plt").read_text()


@pytest.mark.parametrize("variant", SAVED)
@pytest.mark.parametrize("name", TEXTS)
def test_a_format_as_users_save_it_equals_the_clean_file(tmp_path, name, variant):
    def read(content, **columns):
        (tmp_path / name).write_bytes(content)
        reader = read_trajectories if name.startswith(("rome", "porto", "trip")) else read_trace
        found = reader(tmp_path / name, columns | ({"format": "rome"} if name.startswith("rome") else {}))
        assert (found.report.dropped, found.report.doubts(), found.report.rows >= 12) == ({}, [], True)
        return [value.tolist() for value in vars(found).values() if isinstance(value, np.ndarray)]

    columns = {"encoding": "utf-16"} if variant == "utf16" else {}
    columns |= {"skip": 19} if (name, variant) == ("trip.plt", "blank rows") else {}  # Its six titles have moved.
    assert read(SAVED[variant](TEXTS[name]), **columns) == read(TEXTS[name].encode())
