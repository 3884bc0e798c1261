import csv
import gzip
import io
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from edgemarl.data.catalogue import read_catalogue
from edgemarl.data.documents import read_json, read_toml
from edgemarl.data.logs import read_trace
from edgemarl.data.tracks import read_trajectories
from edgemarl.errors import InputError

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

SAMPLES = [
    (read_trace, "time,id,size,client\n1,a,10,x\n2.5,b,20,y\n"),
    (read_trace, "1 7 100\n2 8 200\n"),
    (read_trace, "a\nb\n"),
    (read_trace, "date;time;url\n13/01/2024;10:00:00;a\n14/01/2024;1:00 PM;b\n"),
    (read_trajectories, "37.1 -122.1 0 1211033530\n37.2 -122.2 1 1211033590\n"),
    (read_trajectories, "1,2008-02-02 15:36:08,116.51,39.92\n1,2008-02-02 15:46:08,116.52,39.93\n"),
    (read_trajectories, "id,time,x,y\n1,0,5.5,6\n1,1,7,8\n"),
    (read_trajectories, '<fcd-export><timestep time="0"><vehicle id="a" x="1" y="2"/></timestep></fcd-export>'),
    (read_catalogue, "file,lifetime,importance,size\n1,25,0.7,1000\n2,30,0.3,200\n"),
    (read_toml, 'a = "b"\n[c]\nd = [1, 2.5]\n'),
    (read_json, '{"a": [1, "b"]}'),
]
DEBRIS = [*'\n\r\t ,;|"#:./-\\0e\0\x1f\x0b\xa0é²٣', "", "nan", "1e308", "9" * 30, "id", "time\n", "\n\n", '""', "ms"]
SETTINGS = [
    {"bad_rows": "drop"},
    {"header": "yes"},
    {"header": "no"},
    {"delimiter": "space"},
    {"id": 2},
    {"id": "none"},
    {"encoding": "utf-16"},
    {"quote": "none"},
    {"skip": 1},
]


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("properties") / "file"


@pytest.mark.parametrize(("read", "sample"), SAMPLES, ids=range(len(SAMPLES)))
@given(
    edits=st.lists(st.tuples(st.integers(0, 90), st.integers(0, 12), st.sampled_from(DEBRIS)), max_size=4),
    columns=st.none() | st.sampled_from(SETTINGS),
    encoding=st.sampled_from(["utf-8", "utf-16", "cp1252"]),
)
def test_damaged_file_gives_sound_arrays_or_a_message(path, read, sample, edits, columns, encoding):
    for start, length, debris in edits:
        start %= len(sample) + 1
        sample = sample[:start] + debris + sample[start + length :]
    path.write_bytes(sample.encode(encoding, errors="replace"))
    with suppress(InputError):
        if read in (read_toml, read_json):
            read(path)
            return
        result = read(path, columns)
        for array in vars(result).values():
            if isinstance(array, np.ndarray):
                assert len(array) == result.report.rows > 0
                assert np.isfinite(array).all()


@given(content=st.binary(max_size=100), read=st.sampled_from([read_trace, read_trajectories, read_catalogue]))
def test_random_bytes_give_rows_or_a_message(path, content, read):
    path.write_bytes(content)
    with suppress(InputError):
        assert read(path).report.rows > 0


IDS = st.integers(0, 2**64 - 1).map(str) | st.text('ab1é,;|\t "\n#', max_size=5).map("k{}z".format)


@given(
    rows=st.lists(st.tuples(st.integers(0, 5) | st.integers(0, 2**62), IDS, st.integers(1, 2**40)), min_size=1),
    order=st.permutations(range(3)),
    delimiter=st.sampled_from(",;\t|"),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    pack=st.sampled_from([bytes, gzip.compress]),
)
def test_whatever_a_csv_writer_wrote_is_read_back(path, rows, order, delimiter, quoting, encoding, pack):
    text = io.StringIO()
    writer = csv.writer(text, delimiter=delimiter, quoting=quoting)
    writer.writerows([row[index] for index in order] for row in [("time", "id", "size"), *rows])
    path.write_bytes(pack(text.getvalue().encode(encoding)))
    trace = read_trace(path, {"encoding": encoding} if encoding == "utf-16" else {})
    _, ids, sizes = zip(*sorted(rows, key=lambda row: row[0]), strict=True)
    assert trace.objects.tolist() == [list(dict.fromkeys(ids)).index(name) for name in ids]
    assert trace.sizes.tolist() == list(sizes)
