"""What may have been misread brings a warning, and what settles the doubt ends it."""

import subprocess
import sys

import numpy as np
import pytest

import edgemarl
from edgemarl.data.tracks import read_trajectories
from edgemarl.errors import InputError

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

NOISE = np.random.default_rng(0).random(200).round(3)


def table(header, row):
    return header + "\n" + "".join(f"{row(n)}\n" for n in range(200))


def evaluated(path, **overrides):
    return edgemarl.evaluate("lru", "server_select-v0", trace=path, **{"servers": 1, "capacity": "20%"} | overrides)


DOUBTS = {
    "ids that never repeat": (
        table("id,name", lambda n: f"{n},{n % 7}"),
        {},
        "200 different objects.*id=COLUMN",
        {"columns": {"id": "name"}},
    ),
    "an operation": (
        table("id,cmd", lambda n: f"{n % 7},{'get' if n < 150 else 'delete'}"),
        {},
        'where "cmd" is delete',
        {"columns": {"only": {"cmd": "get"}}},
    ),
    "a query": (
        table("path,query", lambda n: f"/video,id={n % 7}"),
        {},
        r'id=\["query", "path"\]',
        {"columns": {"id": ["path", "query"]}},
    ),
    "a capacity beside unread numbers": (
        table("id,volume", lambda n: f"{n % 7},5"),
        {"capacity": 3},
        "counts objects.*among: volume",
        {"unit_sizes": True},
    ),
    "a capacity that holds all": (
        table("id", lambda n: n % 7),
        {"capacity": 2500},
        "counts objects.*all 7",
        {"capacity": 3},
    ),
    "dropped rows": (
        table("id,size", lambda n: f"{n % 7},{n % 50}"),
        {},
        "4 of 200 rows were dropped",
        {"unit_sizes": True},
    ),
}


@pytest.mark.parametrize("name", DOUBTS)
def test_a_doubt_is_a_warning_and_in_the_result_until_it_is_settled(save, name):
    content, overrides, message, remedy = DOUBTS[name]
    with pytest.warns(UserWarning, match=message) as caught:
        result = evaluated(save(content), **overrides)
    assert result.warnings == [str(each.message) for each in caught]
    assert len(result.warnings) == 1
    assert evaluated(save(content), **overrides | remedy).warnings == []


@pytest.mark.parametrize(
    "content",
    [
        table("time,id,size,op,count", lambda n: f"{n},{n % 7},9,get,1"),
        table("user,time,id", lambda n: f"{n // 20},{n % 20 * 10 + n // 20},{n % 7}"),
        table("time,id", lambda n: f"{1715936400 + NOISE[n]},{n % 7}"),
        table("time id size", lambda n: f"{n} {n % 7} {1_500_000_000 + n % 7}"),
        table("id,size", lambda n: f"{n % 7},{n % 100}"),
    ],
    ids=["one operation", "sorted by user", "shuffled", "objects of gigabytes", "1% dropped"],
)
def test_a_clean_log_has_no_warning(save, content):
    assert evaluated(save(content)).warnings == []


def test_real_data_has_no_warning_but_for_the_writes_of_a_block_trace(real_data):
    for suffix in ("txt", "oracleGeneral.bin"):
        assert evaluated(real_data("cloudphysics") / f"cloudPhysicsIO.{suffix}").warnings == []
    with pytest.warns(UserWarning, match='where "op" is 2a'):
        evaluated(real_data("cloudphysics") / "cloudPhysicsIO.csv")
    assert edgemarl.make_env("vehicular_cache-v0", trajectories=real_data("cabspotting")).reset(seed=0)[0]


def test_an_environment_warns_too_and_placement_drops_no_row_for_an_unused_size(save):
    path, small = save(DOUBTS["dropped rows"][0]), {"files": 7, "capacity": 2, "requests_per_slot": 10}
    edgemarl.make_env("coop_cache_small-v0", trace=path, **small)
    with pytest.warns(UserWarning, match="4 of 200 rows were dropped"):
        edgemarl.make_env("coop_cache_small-v0", trace=path, **small | {"sizes": "trace", "capacity": "30%"})


def test_with_json_the_warning_goes_to_standard_error(save):
    command = [
        "evaluate",
        "lru",
        "--task",
        "server_select-v0",
        "--json",
        "--set",
        f"trace={save(DOUBTS['an operation'][0])}",
    ]
    done = subprocess.run([sys.executable, "-m", "edgemarl", *command], capture_output=True, text=True, check=True)
    assert done.stderr.startswith("edgemarl: warning: log.csv: every row counts as a request")
    assert done.stdout.startswith("{")


FRAMES = "id,frame,x,y\n1,0,0,0\n1,50,100,0\n"


def test_frames_need_their_rate_and_feet_their_unit(save):
    for columns in ({}, {"time": "frame"}):
        with pytest.raises(InputError, match="frame_rate=25"):
            read_trajectories(save(FRAMES), columns)
    fixes = read_trajectories(save(FRAMES), {"frame_rate": 12.5, "coordinates": "feet"})
    assert (fixes.time_s.tolist(), fixes.x_m.tolist()) == ([0, 4], [0, pytest.approx(30.48)])


@pytest.mark.parametrize(
    ("point", "columns"),
    [
        ("POINT({lon} {lat})", {}),
        ("SRID=4326;Point Z ({lon} {lat} 5)", {}),
        ("POINT({lat} {lon})", {"point_order": "lat_lon"}),
    ],
)
def test_a_wkt_point_has_the_longitude_first_unless_told_otherwise(save, point, columns):
    rows = [f"1,{time},{point.format(lon=lon, lat=60.001)}" for time, lon in ((0, 10.001), (60, 10.011))]
    fixes = read_trajectories(
        save("\n".join(["id,time,geometry", *rows, "1,90,POINT EMPTY"])), columns | {"coordinates": "degrees"}
    )
    assert (np.ptp(fixes.x_m), np.ptp(fixes.y_m)) == (pytest.approx(556, abs=1), 0)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("id,time,a,b\n1,0,POINT(1.001 2),POINT(3 4)\n", "several columns have points"),
        ("id,time,a\n1,0,POINT(1.001 2)\n1,1,POINT(1.002 2)\n1,2,LINE\n", 'line 4: x "LINE" is not a number'),
        ('id,time,polyline\n1,0,"[[1,2],[3,4]]"\n', "found no column for lat and lon"),
    ],
)
def test_a_shape_that_cannot_be_read_is_refused(save, content, message):
    with pytest.raises(InputError, match=message):
        read_trajectories(save(content))


def test_portos_trips_without_fixes_or_with_gaps_are_left_out(save):
    trips = ['False,"[[-8.61, 41.14], [-8.611, 41.141]]"', "False,[]", 'True,"[[-8.7,41.2]]"']
    rows = [f"7,{1372636858 + 900 * number},{trip}" for number, trip in enumerate(trips)]
    fixes = read_trajectories(save("\n".join(["TAXI_ID,TIMESTAMP,MISSING_DATA,POLYLINE", *rows])))
    assert (fixes.time_s.tolist(), fixes.report.dropped) == (
        [1372636858, 1372636873],
        {"left out by only": 1, "no x": 1},
    )


def test_a_geolife_user_is_one_vehicle_and_the_labels_are_passed_over(tmp_path):
    for user, trip, hour in (("000", "a", 9), ("000", "b", 10), ("001", "a", 9)):
        (folder := tmp_path / user / "Trajectory").mkdir(parents=True, exist_ok=True)
        (folder / f"{trip}.plt").write_text("Title\n" * 6 + f"39.9,116.3,0,492,39744.1,2008-10-23,{hour}:53:04\n")
        (tmp_path / user / "labels.txt").write_text("Start Time\tEnd Time\tTransportation Mode\n")
    assert read_trajectories(tmp_path).vehicle.tolist() == [0, 0, 1]
    assert read_trajectories(tmp_path / "000/Trajectory").vehicle.tolist() == [0, 0]


def test_an_unknown_unit_is_refused_until_it_is_named(save):
    path = save(table("id,time,x (yd),y (yd)", lambda n: f"1,{n},{10 * n},0"))
    with pytest.raises(InputError, match="x has no known unit"):
        read_trajectories(path)
    assert read_trajectories(path, {"coordinates": "metres"}).report.doubts() == []
    path = save(table("id,size (TB)", lambda n: f"{n % 7},5"))
    with pytest.raises(InputError, match="may not be bytes"):
        evaluated(path)
    assert evaluated(path, columns={"size_unit": "b"}).warnings == []
