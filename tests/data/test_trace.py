import gzip
import hashlib
import re
import struct
from collections import OrderedDict

import numpy as np
import pyarrow as pa
import pytest

from edgemarl.data.logs import fit_zipf, read_trace
from edgemarl.data.table import source, text_file
from edgemarl.data.table.table import hint
from edgemarl.errors import InputError

CLEAN = "time,id,size,client\n30,é,1200,x\n10,b,35000,y\n20,é,1200,x\n20,c,7,z\n"
EXPECTED = ([0, 1, 2, 1], [35000, 1200, 7, 1200], [0, 1, 2, 1])


@pytest.fixture
def read(save):
    return lambda content, **columns: read_trace(save(content), columns)


def arrays(trace):
    return tuple(None if array is None else array.tolist() for array in (trace.objects, trace.sizes, trace.clients))


def records(*rows):
    return b"".join(struct.pack("<IQIq", *row, -1) for row in rows)


def test_requests_come_in_time_order_with_a_report(read):
    trace = read(CLEAN)
    assert arrays(trace) == EXPECTED
    assert (trace.objects.max() + 1, trace.objects.dtype, trace.sizes.dtype, trace.clients.dtype) == (
        3,
        "i4",
        "i8",
        "i4",
    )
    assert trace.report.model_dump(exclude={"facts", "first_rows"}) == {
        "file": "log.csv",
        "sha256": hashlib.sha256(CLEAN.encode()).hexdigest(),
        "columns": {"client": "client", "id": "id", "size": "size", "time": "time"},
        "rows": 4,
        "dropped": {},
    }


SAVED = {
    "bom": CLEAN.encode("utf-8-sig"),
    "code page": CLEAN.encode("cp1252"),
    "decomposed accent": CLEAN.replace("é", "e\u0301", 1),
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
    "two gzip members": gzip.compress(CLEAN[:25].encode(), mtime=0) + gzip.compress(CLEAN[25:].encode(), mtime=0),
    "zstd": pa.compress(CLEAN.encode(), "zstd", asbytes=True),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN[:-1],
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", " | "),
    "aligned": CLEAN.replace(",", "  \t "),
    "semicolons": "sep=;\n" + CLEAN.replace(",", ";").replace("0;é", "0,5;é").replace("20;c", "20,75;c"),
    "quoted": '"' + CLEAN.replace(",", '", "').replace("\n", '"\n"')[:-1],
    "quoted delimiter and line break": CLEAN.replace(",b,", ',"b,\n""2""",'),
    "blank rows": "\n" + CLEAN.replace("\n", "\n \n,,,\n"),
    "comments": "# id and time, by size\n" + CLEAN.replace("\n", '\n# a "note, really\n'),
    "titles": "Object requests, by time\nFile,log.csv,,\nRows,4\n\n" + CLEAN,
    "code fence": f"```csv\n{CLEAN}```\n",
    "names": CLEAN.replace("time,id,size,client", "Time Stamp ,OBJ_ID,Size (bytes),userId"),
    "column order": "".join(",".join(line.split(",")[::-1]) + "\n" for line in CLEAN.splitlines()),
    "empty last column": CLEAN.replace("\n", ",\n"),
    "number spellings": CLEAN.replace("35000", '"35,000.0"').replace("1200", "1.2e3").replace(",7,", ",7.0,"),
}


@pytest.mark.parametrize("name", SAVED)
def test_file_as_users_save_it_equals_the_clean_one(read, name):
    trace = read(SAVED[name])
    assert (arrays(trace), trace.report.dropped) == (EXPECTED, {})


ASKED = {
    "utf16": (CLEAN.encode("utf-16"), {"encoding": "utf-16"}),
    "zstd of utf16": (pa.compress(CLEAN.encode("utf-16"), "zstd", asbytes=True), {"encoding": "utf-16"}),
    "stray quote": (CLEAN.replace(",b,", ',"b,'), {"quote": "none"}),
    "stray quotes in the last column": (CLEAN.replace(",y", ',"y').replace(",z", ',"z'), {"quote": "none"}),
    "units row": (CLEAN.replace("client\n", "client\ns,,(bytes),\n"), {"bad_rows": "drop"}),
    "grouped thousands": (CLEAN.replace("35000", '"35,000"'), {"decimal": "."}),
}


@pytest.mark.parametrize("name", ASKED)
def test_the_setting_that_a_question_names_gives_the_clean_result(read, name):
    content, columns = ASKED[name]
    with pytest.raises(InputError, match=re.escape(hint(**columns))):
        read(content)
    assert arrays(read(content, **columns)) == EXPECTED


@pytest.mark.parametrize(
    ("content", "objects", "sizes"),
    [
        ("a  \nb  \na  ", [0, 1, 0], None),
        ("object_id\na\nb\na\n", [0, 1, 0], None),
        ("a\nfile\nkey\na\n", [0, 1, 2, 0], None),
        ("title\n5\n6\n5\n", [0, 1, 0], None),
        ('url\n"/a,b"\n/a,c\n/a,b\n', [0, 1, 0], None),
        ("18446744073709551615\n18446744073709551614\n18446744073709551615\n", [0, 1, 0], None),
        ("7\n007\n7.0\n", [0, 1, 0], None),
        ("ts,key,size\n1700000000000000002,a,1\n1700000000000000001,b,2\n", [0, 1], [2, 1]),
        ("id,size_kib\na,1.5\n", [0], [1536]),
        ("id;size\na;1.234,0\nb;2.000\n", [0, 1], [1234, 2000]),
    ],
    ids=range(10),
)
def test_each_format_is_recognised(read, content, objects, sizes):
    assert arrays(read(content))[:2] == (objects, sizes)


def test_binary_records_are_sorted_and_keep_ids_of_64_bits(read):
    content = records((2, 2**64 - 1, 10), (1, 2**64 - 2, 20), (3, 2**64 - 1, 10))
    for stored in (content, pa.compress(content, "zstd", asbytes=True)):
        for columns in ({}, {"only": {"size": [10, 20]}}):
            assert arrays(read(stored, format="oracleGeneral", **columns))[:2] == ([0, 1, 1], [20, 10, 10])


def test_dropped_rows_are_counted_by_reason(read):
    dirt = "5,,1,x\nn/a,d,1,x\n6,d,,x\n6,d,0,x\ntime,id,size,client\n#6,d,1,x\n"
    reasons = ["no id", "no time", "no size", "size of zero or less", "repeated header", "commented out"]
    for last, reason in (("Total,,37407,\n\n", "totals row"), ("40,", "incomplete last line")):
        trace = read(CLEAN + dirt + last)
        assert (arrays(trace), trace.report.dropped) == (EXPECTED, dict.fromkeys([*reasons, reason], 1))


@pytest.mark.parametrize(
    ("content", "message", "columns", "expected"),
    [
        ("id,url\n1,a\n2,a\n", 'id="id"} or columns={id="url"', {"id": "URL"}, ([0, 0], None)),
        ("p,q\n1,a\n2,a\n", "no column for id.*id=COLUMN.*\\n  1: p  2: q", {"id": "q"}, ([0, 0], None)),
        ("1 7 3 900\n2 7 4 800\n", "no column for id.*columns=", {"id": 1, "size": "3", "time": 4}, ([0, 1], [4, 3])),
        ("id,size\n\na,1\nb,12x\n", 'line 4: size "12x" is not a number', {"bad_rows": "drop"}, ([0], [1])),
        ("id,size\na,1,2\nb,1\n", "line 2: it does not have 2 fields", {"bad_rows": "drop"}, ([0], [1])),
        ("id,size\na,\nb,\n", "no usable rows.*no size: 2", {"size": "none"}, ([0, 1], None)),
        ("id;size\na;1.234\n", '"1.234".*decimal', {"decimal": ","}, ([0], [1234])),
        ("id,size\na,3.5\n", "may not be bytes.*size_unit", {"size_unit": "MB"}, ([0], [3_500_000])),
        ("The Cat\nThe Dog\nThe Cat\n", "no column for id", {"delimiter": "none"}, ([0, 1, 0], None)),
        ("#a\n#b\n#a\n", "no usable rows", {"comment": "none"}, ([0, 1, 0], None)),
        ("id\n1.23457E+18\n5\n", "was rounded", {"bad_rows": "drop"}, ([0], None)),
        ("day,time,id,size\n1,9,a,1\n2,8,b,2\n", "start again", {"time": "none", "day": "none"}, ([0, 1], [1, 2])),
        ("1 7 100\n2 8 200\n", 'format="webcachesim"', {"format": "webcachesim"}, ([0, 1], [100, 200])),
        ("My request log\n\na\nb\na\n", "skip=2", {"skip": 2}, ([0, 1, 0], None)),
        ("a;1,5\nb;2,5\na;3,5\n", 'delimiter=";"', {"delimiter": ";", "id": 1}, ([0, 1, 0], None)),
        ("id,made\na,2024-01-02\nb,2024-01-01\na,2024-01-03\n", 'time="made"', {"time": "made"}, ([0, 1, 1], None)),
        ("id,at\na,1715936402\nb,1715936401\na,1715936403\n", 'time="none"', {"time": "none"}, ([0, 1, 0], None)),
        ("id,h1,h2,h3,h4\na,2,0,0,0\nb,0,,0,1\n", 'counts_from="h1"', {"counts_from": "h1"}, ([0, 0, 1], None)),
        ("host,url\na,/x\nb,/x\n", r'id=\["host", "url"\]', {"id": ["host", "url"]}, ([0, 1], None)),
        (
            "Tag,Uhr,url\n2024-01-01,10:00,a\n2024-01-01,09:00,b\n2024-01-02,08:00,a\n",
            'date="Tag", time="Uhr"',
            {"date": "Tag", "time": "Uhr"},
            ([0, 1, 1], None),
        ),
        (
            "date,time,id\n20240102,080000,a\n20240101,230000,b\n20240103,070000,a\n",
            "date_format",
            {"date_format": "%Y%m%d %H%M%S"},
            ([0, 1, 1], None),
        ),
        ("id,size\na,1\nb,2,0,9\na,1\n", 'bad_rows="keep"', {"bad_rows": "keep"}, ([0, 1, 0], [1, 2, 1])),
    ],
    ids=range(22),
)
def test_doubt_is_an_error_that_columns_settles(read, content, message, columns, expected):
    with pytest.raises(InputError, match=message):
        read(content)
    assert arrays(read(content, **columns))[:2] == expected


def test_client_column_without_values_is_no_client_column(read):
    assert read("id,client\na,\nb,\n").clients is None
    assert read("id,client\na,\nb,x\n").clients.tolist() == [0, 1]


def test_three_unnamed_columns_in_another_order_are_not_taken_for_webcachesim(read):
    with pytest.raises(InputError, match="no column for id"):
        read("".join(f"{time * 7 % 5} {time} 100\n" for time in range(20)))


@pytest.mark.parametrize(
    ("content", "columns", "message"),
    [
        ("", {}, "no usable rows"),
        ("time,id,size\n", {}, "no usable rows"),
        (CLEAN, {"sise": 3}, 'did you mean "size"'),
        (CLEAN, {"size": "sizes"}, 'did you mean "size"'),
        (CLEAN, {"size": 0}, "counted from 1"),
        (CLEAN, {"size": 9}, "choose from time, id"),
        (CLEAN, {"size": 1, "time": 1}, "two roles"),
        (CLEAN, {"id": "none"}, "needs its objects"),
        (CLEAN, {"decimal": "x"}, "choose from"),
        ("id,size\nb,12x\nc,5\n", {}, 'line 2: size "12x"'),
        ("id,size\na,1e30\n", {}, "past the limit"),
        ('[{"id": 1}, {"id": 2}]\n', {}, "JSON"),
        (b"PK\x03\x04" + bytes(50), {}, "zip archive"),
        (bytes(range(256)), {}, "is not text in UTF-8"),
        (gzip.compress(CLEAN.encode() * 50)[:-20], {}, "cut short"),
        (records((1, 2, 3), (4, 5, 6))[:-1], {"format": "oraclegeneral"}, "cut short"),
        (bytes(range(240)), {"format": "oraclegeneral"}, "do not point to later requests"),
    ],
    ids=range(17),
)
def test_bad_input_names_the_cause(read, content, columns, message):
    with pytest.raises(InputError, match=message):
        read(content, **columns)


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize(
    ("limit", "content", "message"),
    [
        ("MAX_ROWS", b"1\n" * 1002, "more than 1,000 rows"),
        ("MAX_ROWS", records((1, 2, 3)) * 1001, "more than 1,000 rows"),
        ("MAX_BYTES", b"1\n" * 501, "GiB of data"),
        ("MAX_LINE_BYTES", b"1" * 2000, "has a line of more than"),
    ],
    ids=range(4),
)
def test_limits_hold_for_compressed_input_too(read, monkeypatch, pack, limit, content, message):
    monkeypatch.setattr(text_file if limit == "MAX_LINE_BYTES" else source, limit, 1000)
    with pytest.raises(InputError, match=message):
        read(pack(content), format="oraclegeneral" if b"\0" in content else "table")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("chunk", [193, 256])
def test_blocks_do_not_show(read, monkeypatch, encoding, chunk):
    rows = "".join(f'{n % 50},"é\r\n{n * n % 31}",{n + 1}\r\n' for n in range(200))
    content = "time,id,size\r\n" + rows
    whole = arrays(read(content))
    monkeypatch.setattr(source, "CHUNK_BYTES", chunk)
    assert arrays(read(content.encode(encoding), encoding=encoding)) == whole
    with pytest.raises(InputError, match='line 202: size "x"'):
        read((content + "1,a,x\r\n").encode(encoding), encoding=encoding)


def lru_misses(objects, sizes, capacity):
    cache, used, misses = OrderedDict(), 0, 0
    for key, size in zip(objects, sizes, strict=True):
        if key in cache:
            cache.move_to_end(key)
            continue
        misses, used, cache[key] = misses + 1, used + size, size
        while used > capacity:
            used -= cache.popitem(last=False)[1]
    return misses


@pytest.mark.parametrize(
    ("suffix", "sized_misses"),
    [("csv", [95_032, 93_151, 71_702]), ("oracleGeneral.bin", [95_095, 93_374, 71_704]), ("txt", None)],
)
def test_cloudphysics_gives_libcachesims_misses(real_data, suffix, sized_misses):
    trace = read_trace(real_data("cloudphysics") / f"cloudPhysicsIO.{suffix}")
    objects, sizes, _ = arrays(trace)
    assert (len(objects), trace.objects.max() + 1) == (113_872, 48_974)
    assert [lru_misses(objects, [1] * len(objects), n) for n in (500, 5000, 20_000)] == [95_398, 91_527, 72_053]
    assert (sizes and [lru_misses(objects, sizes, mib * 2**20) for mib in (16, 128, 1024)]) == sized_misses


@pytest.mark.parametrize("delimiter", [";", ",", "|", "\t"])
def test_the_space_in_a_time_is_not_taken_for_the_delimiter_under_unknown_names(read, delimiter):
    rows = ["Zeit;Nutzer;Film", *(f"2024-01-0{day} 00:00;u{day};v{day % 2}" for day in range(1, 5))]
    assert read("\n".join(rows).replace(";", delimiter), id=3, time=1, header="yes").objects.tolist() == [0, 1, 0, 1]


@pytest.mark.parametrize("first_time", [0x8B1F, 0xFEFF, 0xFFFE, 0xFFFE0000])
def test_oracle_general_whose_first_time_looks_like_another_formats_mark(read, first_time):
    records = b"".join(struct.pack("<IQIq", first_time + n, n % 2, 10 + n, -1) for n in range(3))
    assert read(records, format="oraclegeneral").sizes.tolist() == [10, 11, 12]


@pytest.mark.parametrize("row", ["a,1.200E+03", 'a,"1,200E+03"', "a;1,200E+03", "a;1.200e3"])
def test_the_mark_before_an_exponent_is_a_decimal_mark(read, row):
    assert read(f"id{row[1]}size\n{row}\n").sizes.tolist() == [1200]


def test_unsorted_times_are_sorted_without_a_doubt(read):
    times = np.random.default_rng(0).permutation(200)
    trace = read("time,id\n" + "".join(f"{time},{time // 100}\n" for time in times))
    assert (trace.objects.tolist(), trace.report.doubts()) == ([0] * 100 + [1] * 100, [])


@pytest.mark.parametrize(
    ("header", "columns", "sizes"),
    [
        ("id,bytes_sent,x", {}, [900, 900, 900]),
        ("id,size,status", {}, [900, 900, 900]),
        ("id,size,x", {}, [30, 900]),
        ("id,size,x", {"sizes": "largest", "only": {"x": 304}}, [900]),
        ("id,bytes,x", {"sizes": "per_request"}, [30, 900]),
    ],
)
def test_an_object_has_its_largest_size_where_the_log_gives_the_bytes_sent(read, header, columns, sizes):
    assert read(f"{header}\na,30,206\na,900,200\na,-,304\n", **columns).sizes.tolist() == sizes


def test_counts_stay_in_their_period_in_an_order_that_never_changes(read):
    trace = read("day,id,n\n2,c,3\n1,a,3\n1,b,3\n2,d,3\n", count="n")
    assert trace.objects.tolist() == [0, 1, 1, 0, 1, 0, 2, 3, 3, 2, 2, 3]


def test_counts_without_times_are_mixed_unless_an_id_has_several_rows(read):
    assert np.diff(read("id,n\na,500\nb,500\n", count="n").objects).astype(bool).mean() == pytest.approx(0.5, abs=0.05)
    with pytest.raises(InputError, match='spread="no"'):
        read("id,n\na,2\nb,1\na,1\n", count="n")
    assert read("id,n\na,2\nb,1\na,1\n", count="n", spread="no").objects.tolist() == [0, 0, 1, 0]


@pytest.mark.parametrize("exponent", [0.6, 0.9, 1.3])
def test_the_fitted_exponent_is_that_of_zipf_requests(exponent):
    chances = np.arange(1, 5001) ** -exponent
    counts = np.random.default_rng(0).multinomial(200_000, chances / chances.sum())
    assert fit_zipf(counts[counts > 0])[0] == pytest.approx(exponent, abs=0.03)


@pytest.mark.parametrize("name", ["it's.csv", "log[1].csv", "*.csv", "log.gz", "é.csv", "time=5/log.csv"])
def test_a_path_is_neither_a_pattern_nor_sql(tmp_path, name):
    (tmp_path / "log1.csv").write_text("id\nx\n")
    (path := tmp_path / name).parent.mkdir(exist_ok=True)
    path.write_text(CLEAN)
    assert arrays(read_trace(path)) == EXPECTED


def test_names_and_values_stay_text_in_the_query(read):
    odd = "') OR true; -- {}"
    trace = read(f"id,{odd}\na,{odd}\nb,x\n", only={odd: odd})
    assert (trace.report.rows, trace.report.dropped) == (1, {"left out by only": 1})
    with pytest.raises(InputError, match="is not a date"):
        read(CLEAN, date_format="%Y') --")


def test_a_million_similar_ids_stay_apart(read):
    ids = "\n".join(f"/videos/{number}.mp4" for number in range(10**6))
    assert read(f"url\n{ids}\n").objects[-1] == 10**6 - 1


def test_azures_functions_are_counted_by_minute(read):
    header = "HashOwner,HashApp,HashFunction,Trigger," + ",".join(map(str, range(1, 1441)))
    rows = [f"o,{app},f,http," + ",".join(str(int(minute % 2 == app)) for minute in range(1440)) for app in (0, 1)]
    trace = read("\n".join([header, *rows]))
    assert (trace.objects.tolist(), trace.report.facts["format"]) == ([0, 1] * 720, "azure_functions")


def test_a_header_of_numbers_takes_no_request_with_it(read):
    assert read("0\n5\n0\n0\n", header="yes").objects.tolist() == [0, 1, 1]
    assert read(",0\n0,5\n1,0\n2,0\n", id=2).objects.tolist() == [0, 1, 1]


def test_an_http_header_names_no_server(read):
    assert read('{"request": {"uri": "/a"}, "resp_headers": {"Server": ["Caddy"]}}\n').servers is None


def test_times_in_an_unknown_unit_are_not_called_seconds(read):
    assert "not known" in read("time,id\n128166372003061629,a\n128166372013061629,a\n").report.facts["time span"]


@pytest.mark.parametrize(("scale", "other", "answer"), [(0.001, "x", "none"), (1, "2024-01-01T10:00:{:02}", "other")])
def test_a_column_of_response_times_does_not_sort_the_log_unasked(read, scale, other, answer):
    taken = np.random.default_rng(0).integers(900, size=60) * scale
    content = "time,id,other\n" + "".join(f"{taken[n]},{n // 30},{other.format(n)}\n" for n in range(60))
    with pytest.raises(InputError, match=re.escape(hint(time=answer))):
        read(content)
    assert read(content, time=answer).objects.tolist() == [0] * 30 + [1] * 30
