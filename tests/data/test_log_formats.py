import bz2
import io
import json
import lzma
import struct

import pyarrow as pa
import pytest
from pyarrow import parquet

from edgemarl.data.logs import read_trace
from edgemarl.data.table import source
from edgemarl.data.table.source import zstd
from edgemarl.errors import InputError
from tests.data.test_cases import SQUID
from tests.data.test_trace import CLEAN, EXPECTED, arrays

ROWS = [dict(zip(CLEAN.split()[0].split(","), line.split(","), strict=True)) for line in CLEAN.split()[1:]]
TYPED = [row | {"time": int(row["time"]), "size": int(row["size"])} for row in ROWS]


@pytest.fixture
def read(save):
    return lambda content, **columns: read_trace(save(content), columns)


def as_parquet(table, **options):
    parquet.write_table(table, content := io.BytesIO(), **options)
    return content.getvalue()


def long_zstd(content):
    """As `zstd --long=31` writes it from a pipe, with the whole window in the frame's header."""
    packer = zstd.ZstdCompressor(options={zstd.CompressionParameter.window_log: 31})
    return packer.compress(content) + packer.flush()


def access_line(request="GET /a HTTP/1.1", size=5, second=0, start="192.0.2.1 - -", end=""):
    return f'{start} [17/May/2024:09:00:{second:02} +0200] "{request}" 200 {size}{end}\n'


def op_records(*rows):
    return b"".join(struct.pack("<IQIBHq", time, key, size, op, 3, -1) for time, key, size, op in rows)


PACKS = {"xz": lzma.compress, "bz2": bz2.compress, "long zstd": long_zstd}


@pytest.mark.parametrize("name", PACKS)
def test_a_compression_is_read_whole_or_refused(read, name):
    first, second = (PACKS[name](part) for part in (CLEAN[:25].encode(), CLEAN[25:].encode()))
    assert arrays(read(first + second)) == EXPECTED
    for damaged in (first + second[:-6], first + b"x" + second[1:]):
        with pytest.raises(InputError, match="damaged or cut short"):
            read(damaged)


def test_padding_between_xz_streams_hides_nothing(read):
    with pytest.raises(InputError, match="unpack it"):
        read(lzma.compress(CLEAN[:25].encode()) + bytes(8) + lzma.compress(CLEAN[25:].encode()))


@pytest.mark.parametrize(
    "content",
    [
        "".join(json.dumps(row) + "\n" for row in TYPED),
        "".join(json.dumps(row, ensure_ascii=False) + "\n" for row in (*TYPED[:2], *ROWS[2:])),
        "".join(
            json.dumps(
                {"ts": row["time"], "request": {"uri": row["id"], "remote_ip": row["client"]}, "size": row["size"]}
            )
            + "\n"
            for row in TYPED
        ),
        as_parquet(pa.Table.from_pylist(TYPED)),
        as_parquet(
            pa.Table.from_pylist([row | {"extra": {"a": [1]}} for row in TYPED]), row_group_size=1, compression="zstd"
        ),
    ],
    ids=range(5),
)
def test_a_table_means_the_same_in_every_format(read, content):
    trace = read(content)
    assert (arrays(trace), trace.report.dropped) == (EXPECTED, {})


def test_json_keeps_ids_of_64_bits_apart_and_counts_gaps(read):
    trace = read(
        f'{{"id": {2**64 - 1}}}\n{{"id": {2**64 - 2}}}\n{{"id": null}}\n{{"x": 1}}\n{{"id": "\\u00e9"}}\n{{"id": 1'
    )
    assert (trace.objects.tolist(), trace.report.dropped) == ([0, 1, 2], {"incomplete last line": 1, "no id": 2})


def test_an_access_log_has_the_url_alone_as_the_id(read):
    lines = [
        access_line(end=r' "-" "Agent \"1\" 200 7"'),
        access_line("HEAD /a"),
        access_line("GET /a b HTTP/1.0", start="2001:db8::1 - Mary Ann"),
        access_line('GET /"a" HTTP/2.0', end=' "http://a.example/" "b" 0.003'),
        access_line(r"\x16\x03"),
        access_line("-"),
        access_line(size="-"),
        access_line()[:30],
    ]
    trace = read("".join(lines))
    assert (trace.objects.tolist(), trace.clients.tolist()) == ([0, 0, 1, 2, 0], [0, 0, 1, 0, 0])
    assert trace.report.dropped == {"incomplete last line": 1, "no id": 2}


def test_virtual_hosts_have_objects_of_their_own(read):
    trace = read("".join(access_line(start=f"{host}.example:443 192.0.2.1 - -") for host in "aba"))
    assert (trace.objects.tolist(), trace.report.columns["id"]) == ([0, 1, 0], "host + url")


def test_a_virtual_hosts_line_without_a_request_is_dropped(read):
    line = 'a.example:443 192.0.2.1 - - [17/May/2024:10:00:00 +0000] "{}" 200 9\n'
    trace = read("".join(line.format(request) for request in ("GET /a HTTP/1.1", "-", "GET /b HTTP/1.1", "-")))
    assert (trace.objects.tolist(), trace.report.dropped) == ([0, 1], {"no id": 2})


def test_a_whole_request_line_in_a_table_is_cut_to_its_url(read):
    assert read("request,status\nGET /a HTTP/1.0,200\nGET /a HTTP/1.1,200\n").objects.tolist() == [0, 0]


def test_squids_native_log_is_read_as_its_positions_are(read):
    assert arrays(read(SQUID)) == arrays(read(SQUID, time=1, client=3, size=5, id=7))
    assert read(SQUID).sizes.tolist() == [100, 101, 102, 103] * 3


IIS = "#Software: IIS\n#Fields: date time cs-uri-stem cs-uri-query s-port sc-bytes\n2024-05-17 09:00:00 /a {} 80 5\n"


def test_a_w3c_log_may_repeat_its_fields(read):
    assert read(IIS.format("-") * 2).objects.tolist() == [0, 0]


def test_an_id_of_several_columns_is_missing_only_if_all_are(read):
    trace = read("a,b\n1,23\n12,3\n1,\n,1\n1.0,23\n-,-\n", id=["a", "b"])
    assert (trace.objects.tolist(), trace.report.dropped) == ([0, 1, 2, 3, 0], {"no id": 1})


def test_sizes_are_added_in_their_own_units(read):
    assert read("id,head,body_kb\na,10,1.5\nb,20,0\n", size=["head", "body_kb"]).sizes.tolist() == [1510, 20]


def test_filtered_rows_need_not_be_readable_and_counts_repeat(read):
    trace = read(
        "time,id,op,status,n\n2,a,GET,200,2\nx,b,PUT,200,x\n1,c,get,200,1\n3,d,get,404,1\n4,e,get,200,0\n",
        only={"op": ["get"], "status": 200},
        count="n",
    )
    assert (trace.objects.tolist(), trace.report.dropped) == ([0, 1, 1], {"count of zero": 1, "left out by only": 2})


def test_a_filter_knows_other_spellings_of_its_values(read):
    content = "id,op,status\na,GET,200.0\nb,\uff27\uff25\uff34,200\nc,get.,200\nd,gets,200\ne,get,2000\n"
    assert read(content, only={"op": "get", "status": 200}).report.rows == 3


@pytest.mark.parametrize("duration", ["0,{}", "{}E-01"])
def test_a_duration_is_passed_over_however_its_numbers_are_written(read, duration):
    rows = [f"17/May/2024:09:00:0{n} +0000;/{n % 2};{duration.format(9 - n)}" for n in range(4)]
    assert read("\n".join(["time_local;request_uri;request_time", *rows])).report.columns["time"] == "time_local"


def test_double_colons_in_keys_and_addresses_are_no_delimiter(read):
    assert read("a::b::c\na::b::d\na::b::c\n").objects.tolist() == [0, 1, 0]
    assert read("client,id\n::1,7\nfe80::2,8\n::1,7\n").clients.tolist() == [0, 1, 0]


def test_records_with_an_operation_are_recognised_by_their_name(tmp_path):
    path = tmp_path / "trace.oracleGeneralOpNS"
    path.write_bytes(op_records(*((n, n % 3, 10 + n % 3, 1 + 2 * (n % 4 == 0)) for n in range(8))))
    trace = read_trace(path)
    assert (trace.objects.tolist(), trace.sizes.tolist()[:3]) == ([0, 1, 2, 0, 1, 2, 0, 1], [10, 11, 12])
    assert 'also where "op" is 3' in trace.report.doubts()[0]
    reads = read_trace(path, {"only": {"op": 1}})
    assert (len(reads.objects), reads.report.doubts()) == (6, [])
    with pytest.raises(InputError, match="not in the format oraclegeneral"):
        read_trace(path.rename(tmp_path / "trace.oracleGeneral.bin"))


@pytest.mark.parametrize(
    ("content", "columns", "message"),
    [
        (access_line() + "rotated\n" + access_line(), {}, "line 2: it does not have the format.*access log.*bad_rows"),
        ('{"id": 1}\n{"id": \n{"id": 2}\n', {}, "line 2: it does not have the format.*JSON"),
        ('[{"id": 1},\n{"id": 2},\n{"id": 3}]\n', {}, "save it as CSV or as JSON Lines"),
        (IIS.format("-") + IIS.format("-").replace("s-port", "sc-status"), {}, "changes the columns"),
        (as_parquet(pa.Table.from_pylist(TYPED))[:-20], {}, "cannot be read"),
        (as_parquet(pa.Table.from_pylist(TYPED).slice(0, 0)), {}, "no usable rows"),
        (op_records((1, 2, 3, 1)), {"format": "cache2k"}, "cut short or in another format"),
        (op_records((1, 2, 3, 1)), {"format": "oracleGeneralOpNS", "only": {"op": 2}}, "no usable rows"),
        (CLEAN, {"only": {"client": "w"}}, r"no usable rows.*\n.*4: client"),
        (CLEAN, {"only": {"clint": "x"}}, 'did you mean "client"'),
        (CLEAN, {"only": "x"}, "should be the values to keep"),
        (CLEAN, {"only": {"client": []}}, "should be the values to keep"),
        (CLEAN, {"id": []}, "must be a header name"),
        (CLEAN, {"time": [1, 2]}, "must be a header name"),
        ("id,n\na,1.5\n", {"count": "n"}, "not a whole number of requests"),
        ("id,n\na,-1\n", {"count": "n"}, "not a whole number of requests"),
        ("id,n\na,1e12\n", {"count": "n"}, "more than 100,000,000 requests"),
    ],
    ids=range(17),
)
def test_bad_input_names_the_cause(read, content, columns, message):
    with pytest.raises(InputError, match=message):
        read(content, **columns)


@pytest.mark.parametrize(
    "content",
    [
        *(pack(b"1\n" * 1002) for pack in PACKS.values()),
        access_line() * 1002,
        '{"id": 1}\n' * 1002,
        as_parquet(pa.table({"id": range(1002)})),
        op_records((1, 2, 3, 1)) * 1002,
    ],
    ids=range(7),
)
@pytest.mark.parametrize(("limit", "message"), [("MAX_ROWS", "more than 1,000 rows"), ("MAX_BYTES", "GiB of data")])
def test_limits_hold_for_every_format(read, monkeypatch, content, limit, message):
    monkeypatch.setattr(source, limit, 1000)
    with pytest.raises(InputError, match=message):
        read(content, format="oraclegeneralopns" if content[:2] == b"\1\0" else "table")


@pytest.mark.parametrize("pack", [lzma.compress, bz2.compress])
def test_a_slow_compression_that_expands_without_measure_is_refused_early(read, monkeypatch, pack):
    monkeypatch.setattr(source, "_FORETELLING_BYTES", 2**20)
    with pytest.raises(InputError, match="more than 1,000 times its size"):
        read(pack((b"1" * 99 + b"\n") * 2**15))


def test_parquet_cannot_repeat_a_long_value_past_the_limit(read, monkeypatch):
    monkeypatch.setattr(source, "MAX_BYTES", 10**5)
    with pytest.raises(InputError, match="GiB of data"):
        read(as_parquet(pa.table({"id": ["x" * 1000] * 1000})))


@pytest.mark.parametrize(
    "line", [lambda n: access_line(f"GET /{n % 7} HTTP/1.1", n + 1, n % 60), lambda n: json.dumps({"id": n % 7}) + "\n"]
)
def test_blocks_do_not_show(read, monkeypatch, line):
    content = "".join(map(line, range(60)))
    whole = arrays(read(content))
    monkeypatch.setattr(source, "CHUNK_BYTES", 256)
    assert arrays(read(content)) == whole
    with pytest.raises(InputError, match="line 61: it does not"):
        read(f"{content}broken\n{content}")
