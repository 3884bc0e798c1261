import pytest

from edgemarl.data.catalogue import read_catalogue
from edgemarl.errors import InputError


@pytest.fixture
def read(save):
    return lambda content, **columns: read_catalogue(save(content), columns)


@pytest.mark.parametrize(
    ("content", "columns"),
    [
        ("lifetime,importance,size\n30,0.5,1000\n15,0.125,200\n", {}),
        ("Size;TTL (min);Importance\n1000;0,5;0,5\n200;0,25;0,125\n", {}),
        ("file,lifetime,importance,size\n2,15,0.125,200\n1,30,0.5,1000\n", {}),
        ("file,lifetime,importance,size\n977,30,0.5,1000\n12,15,0.125,200\n", {}),
        ("file,rank,lifetime,importance,size\n1,2,15,0.125,200\n2,1,30,0.5,1000\n", {}),
        ("popularity,lifetime,importance,size\n0.1,15,0.125,200\n0.9,30,0.5,1000\n", {}),
        ("lifetime,importance,size\ns,points,units\n30,0.5,1000\n15,0.125,200\n", {"bad_rows": "drop"}),
        ("1000 30 0.5\n200 15 0.125\n", {"size": 1, "lifetime": 2, "importance": 3}),
    ],
    ids=range(8),
)
def test_files_come_most_popular_first(read, content, columns):
    files = read(content, **columns)
    assert [files.lifetime.tolist(), files.importance.tolist(), files.size.tolist()] == [
        [30, 15],
        [0.5, 0.125],
        [1000, 200],
    ]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("1,30,,100\n", "line 2: the importance is missing"),
        ("1,30,0.5,100\n2,0,0.5,100\n", "row 2 of the data: lifetime is 0"),
        ("1,30,-1,100\n", "importance is -1"),
        ("1,inf,1,100\n", 'lifetime "inf" is not a number'),
        ("1,30,0.5,100\n1,30,0.5,100\n", 'file "1" has two rows'),
        ("1,30,0.5,100\n2,30", "too few fields"),
    ],
)
def test_bad_row_is_an_error_since_dropping_it_would_change_the_ranks(read, rows, message):
    with pytest.raises(InputError, match=message):
        read("file,lifetime,importance,size\n" + rows)


def test_published_table_is_read(real_data):
    path = real_data("transient") / "file_types.csv"
    files = read_catalogue(path)
    rows = [[float(cell) for cell in line.split(",")[1:]] for line in path.read_text().splitlines()[1:]]
    assert [list(row) for row in zip(files.lifetime, files.importance, files.size, strict=True)] == rows
