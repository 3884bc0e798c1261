import gzip
import random
import re
from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import pytest

from edgemarl.data.table.table import hint
from edgemarl.data.tracks import read_trajectories
from edgemarl.errors import InputError

START = datetime(2024, 1, 12, 23, 59, tzinfo=UTC)
# Vehicle, seconds after START, latitude, longitude. At 60 degrees north, 0.001 degrees are 111.2 m and 55.6 m.
FIXES = [("a", 0, 60.0, 10.0), ("a", 60, 60.001, 10.0), ("b", 0, 60.0, 10.001), ("b", 46_860, 59.999, 9.999)]
TIMES = [START.timestamp() + fix[1] for fix in FIXES]


@pytest.fixture
def read(save):
    return lambda content, **columns: read_trajectories(save(content), columns)


def lines(template, spell=lambda time: int(time.timestamp()), fixes=FIXES):
    return "".join(
        template.format(id=name, time=spell(START + timedelta(seconds=after)), lat=lat, lon=lon) + "\n"
        for name, after, lat, lon in fixes
    )


def table(spell=lambda time: int(time.timestamp()), header="id;time;lat;lon"):
    return f"{header}\n" + lines("{id};{time};{lat};{lon}", spell)


def fcd():
    steps = lines('<timestep time="{time}"><vehicle id="{id}" x="{lon}" y="{lat}"/></timestep>')
    return f'<?xml version="1.0"?>\n<!-- <fcd-output.geo value="true"/> -->\n<fcd-export>\n{steps}</fcd-export>\n'


def assert_expected(fixes):
    assert fixes.vehicle.tolist() == [0, 0, 1, 1]
    assert fixes.time_s.tolist() == TIMES
    assert fixes.x_m == pytest.approx([0, 0, 55.6, -55.6], abs=0.01)
    assert fixes.y_m == pytest.approx([0, 111.2, 0, -111.2], abs=0.01)


FORMS = {
    "named": table(),
    "decimal commas": table().replace(".", ","),
    "other names": "Longitude (deg),Speed,TaxiID,LATITUDE,Timestamp\n" + lines("{lon},3,{id},{lat},{time}"),
    "date and time apart": table(lambda time: f"{time:%d.%m.%Y;%H:%M}", "id;date;time;lat;lon"),
    "fcd": fcd(),
    "compressed fcd": gzip.compress(fcd().encode("utf-16")),
}
SPELLINGS = [
    "%Y-%m-%dT%H:%M:%SZ",
    "%Y/%m/%d %H:%M:%S.%f",
    "%d/%m/%Y %H:%M",
    "%m/%d/%Y %I:%M:%S %p",
    "%d %b %Y %H:%M",
    "%Y%m%d%H%M%S",
]


@pytest.mark.parametrize("name", FORMS)
def test_each_form_gives_the_same_fixes(read, name):
    assert_expected(read(FORMS[name]))


@pytest.mark.parametrize(
    "spell",
    [
        *(lambda time, spelling=spelling: time.strftime(spelling) for spelling in SPELLINGS),
        lambda time: time.astimezone(timezone(timedelta(hours=time.hour - 11, minutes=30))).isoformat(),
        lambda time: f"{time.astimezone(timezone(timedelta(hours=-7))):%d/%b/%Y:%H:%M:%S %z}",
        lambda time: int(time.timestamp()) * 1000,
        lambda time: int(time.timestamp()) * 10**9,
    ],
)
def test_each_spelling_of_time_gives_the_same_fixes(read, spell):
    assert_expected(read(table(spell)))


@pytest.mark.parametrize(
    "spelling",
    [
        "%d.%m.%y %H:%M:%S,000",
        "%B %d, %Y %I:%M %p",
        "%a, %d %b %Y %H:%M:%S GMT",
        "%Y年%m月%d日 %H:%M:%S",
        "[%d/%b/%Y:%H:%M]",
    ],
)
def test_any_other_spelling_of_time_takes_its_format(read, spelling):
    content = table(lambda time: time.strftime(spelling))
    with pytest.raises(InputError, match="date_format="):
        read(content)
    assert_expected(read(content, date_format=spelling))


@pytest.mark.parametrize(
    ("content", "columns"),
    [
        (table(header="id;t;y;x"), {"coordinates": "degrees"}),
        (lines("{id},{time:%Y-%m-%d %H:%M:%S},{lon},{lat}", lambda time: time), {"format": "tdrive"}),
    ],
)
def test_the_range_of_its_values_does_not_settle_what_a_column_is(read, content, columns):
    with pytest.raises(InputError, match=re.escape(hint(**columns))):
        read(content)
    assert_expected(read(content, **columns))


def test_spreadsheet_serial_dates_become_seconds(read):
    fixes = read("id,time,x,y\n1,45292.5,0,0\n1,45292.50069444,500,0\n", time_unit="days")
    assert np.diff(fixes.time_s) == pytest.approx(60, abs=0.01)


def test_day_and_month_are_not_guessed(read):
    content = "id,time,x,y\n1,01/02/2024 10:00,0,0\n1,01/03/2024 10:00,500,0\n"
    with pytest.raises(InputError, match=r'"01/02/2024 10:00".*date_format="%d/%m/%Y %H:%M".*"%m/%d/%Y %H:%M"'):
        read(content)
    assert np.diff(read(content, date_order="dmy").time_s) == 29 * 86400
    assert np.diff(read(content, date_order="mdy").time_s) == 86400
    assert np.diff(read(content, date_format="%m/%d/%Y %H:%M").time_s) == 86400


def test_order_of_rows_and_repeats_change_nothing(read):
    dirt = [*FIXES, ("a", 5, 0, 0), ("a", 6, 999, 10.0), ("b", 0, 60.0, 10.002), ("a", 7, "", "")]
    for seed in range(5):
        rows = random.Random(seed).sample(FIXES + dirt, len(FIXES + dirt))
        fixes = read("id,time,lat,lon\n" + lines("{id},{time},{lat},{lon}", fixes=rows))
        assert_expected(fixes)
    assert fixes.report.dropped == {
        "repeated": 4,
        "no GPS fix (0, 0)": 1,
        "position out of range": 1,
        "second position at one time": 1,
        "no lat": 1,
    }


def test_cabspotting_folder_has_one_vehicle_for_each_file(tmp_path):
    for name, fixes in (("new_a.txt", FIXES[1::-1]), ("new_b.txt", FIXES[:1:-1]), ("new_c.txt", [])):
        (tmp_path / name).write_text(lines("{lat} {lon} 0 {time}", fixes=fixes))
    for name in ("_cabs.txt", "README", ".DS_Store", "map.png"):
        (tmp_path / name).write_text('<cab id="a" updates="2"/>')
    assert_expected(read_trajectories(tmp_path))


def test_one_file_for_each_day_shares_vehicles_and_date_order(tmp_path):
    for name, fixes in (("12.csv", FIXES[::2]), ("13.csv", FIXES[1::2])):
        (tmp_path / name).write_text(lines("{id},{time:%d/%m/%Y %H:%M},{lon},{lat}", lambda time: time, fixes))
    assert_expected(read_trajectories(tmp_path, {"format": "tdrive", "date_order": "dmy"}))


def test_metres_stay_as_they_are(read):
    steps = '<timestep time="0.00"><vehicle id="v" x="5.10" y="-1.60"/><person id="p" x="1" y="1"/></timestep>'
    fixes = read(f'<fcd-export>{steps}<timestep time="1.00"><vehicle id="v" x="6.93" y="-1.60"/><vehicle id="w" x=')
    assert (fixes.time_s.tolist(), fixes.x_m.tolist(), fixes.y_m.tolist()) == ([0, 1], [5.1, 6.93], [-1.6, -1.6])
    assert fixes.report.dropped == {"incomplete last line": 1, "not a vehicle": 1}


def test_fcd_of_a_network_without_a_projection_is_in_metres_despite_the_geo_option(read):
    fixes = read(fcd().replace("10.001", "510.25").replace("9.999", "720.50").replace("10.0", "400.00"))
    assert fixes.x_m.tolist() == [400, 400, 510.25, 720.5]


def test_units_in_the_header_count(read):
    fixes = read("id,time_ms,x (km),y (km)\n1,1500,1.5,2\n")
    assert (fixes.time_s[0], fixes.x_m[0], fixes.y_m[0]) == (1.5, 1500, 2000)


def test_track_across_the_date_line_stays_short(read):
    assert np.ptp(read("id,time,lat,lon\n1,0,0,179.999\n1,9,0,-179.999\n").x_m) == pytest.approx(222.4, abs=0.1)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("wagen,time,lat,lon\n1,0,60,10\n", "vehicle's id"),
        ("id,time,lat\n1,0,60\n", "no column for lon"),
        ("id,time,lon,lat\n1,0,39.9,116.5\n", "swapped"),
        ("id,time,x,y\n1,2024-02-30 10:00,0,0\n", 'line 2: time "2024-02-30 10:00" is not a date'),
        ("id,time,x,y\n1,13/01/2024,0,0\n1,01/13/2024,0,0\n", "not clear how to read the time"),
        ("id,time,x,y\n1,23:59:00,0,0\n1,00:01:00,0,0\n", "midnight"),
        ("id,time,x,y\n1,0,1.001,1\n1,1,1.002,1\n2,0,9.001,9\n2,1,9.002,9\n", "their unit is not clear"),
        ("id,time,x,y\n1,45292.50069,0,0\n1,45299.25,500,0\n", "spreadsheet's days"),
        ("<net/>", "not SUMO's FCD output"),
        ('<!DOCTYPE a [<!ENTITY b "c">]><fcd-export/>', "DOCTYPE"),
        ("<fcd-export><a></b></fcd-export>", "not valid XML"),
        ("<fcd-export/>", "no usable rows"),
        (fcd().replace("10.001", "far"), 'row 3: x "far" is not a number'),
    ],
    ids=range(13),
)
def test_bad_input_names_the_cause(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match="absent: no such file"):
        read_trajectories(tmp_path / "absent")


def test_real_taxis_are_read_whole(real_data):
    folder = real_data("cabspotting")
    fixes = read_trajectories(folder)
    assert fixes.report.rows == sum(len(file.read_text().splitlines()) for file in folder.iterdir())
    assert np.unique(fixes.vehicle).tolist() == [0, 1, 2, 3, 4]
    assert 50 <= np.median(np.diff(fixes.time_s)) <= 70
    assert 1000 < np.median(np.hypot(fixes.x_m, fixes.y_m)) < 5000


def test_fcd_with_human_readable_times_passes_midnight(read):
    times = ["23:59:59.50", "24:00:00", "1:00:00:01.25"]
    steps = "".join(f'<timestep time="{time}"><vehicle id="v" x="500" y="700"/></timestep>' for time in times)
    assert np.diff(read(f"<fcd-export>{steps}</fcd-export>").time_s).tolist() == [0.5, 1.25]


def test_the_batches_of_fcd_do_not_show(read, monkeypatch):
    monkeypatch.setattr("edgemarl.data.fcd._BATCH_ROWS", 1)
    monkeypatch.setattr("edgemarl.data.table.source.CHUNK_BYTES", 64)
    assert_expected(read(fcd()))


def test_times_that_could_be_a_clock_without_colons_are_asked_about(read):
    content = "id,time,x,y\n" + "".join(f"1,10{n // 6:02}{n % 6}0,{500 + 50 * n},0\n" for n in range(20))
    with pytest.raises(InputError, match=r'date_format="%H%M%S".*time_unit="s"'):
        read(content)
    assert set(np.diff(read(content, date_format="%H%M%S").time_s)) == {10}
    assert set(np.diff(read(content, time_unit="s").time_s)) == {10, 50}


def test_dates_are_never_read_against_the_order_that_the_user_gave(read):
    content = "id,time,x,y\n1,01.02.2024,0,0\n1,01.03.2024,500,0\n"
    with pytest.raises(InputError, match="date_format="):
        read(content, date_order="mdy")
    assert np.diff(read(content, date_format="%m.%d.%Y").time_s) == 86400
    assert np.diff(read(content, date_order="dmy").time_s) == 29 * 86400
