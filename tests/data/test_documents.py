import pytest

from edgemarl.data import text
from edgemarl.data.documents import read_json, read_toml
from edgemarl.errors import InputError
from edgemarl.files import user_path


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_toml_opens_however_it_was_saved(tmp_path, encoding, line_end):
    path = tmp_path / "task.toml"
    path.write_bytes('# Größe\n[scenario]\ntrace = "café.csv"\n'.replace("\n", line_end).encode(encoding))
    assert read_toml(path) == {"scenario": {"trace": "café.csv"}}


@pytest.mark.parametrize("words", ["8 ℃, 22 µm, № 85", "Bodø", "磕蜂阔疆", "Łódź"])
def test_utf8_is_never_taken_for_another_encoding(tmp_path, words):
    (tmp_path / "task.toml").write_bytes(f'title = "{words}"'.encode())
    assert read_toml(tmp_path / "task.toml") == {"title": words}


@pytest.mark.parametrize(("encoding", "words"), [("cp1251", "Журнал запросов"), ("gbk", "边缘服务器的请求日志文件")])
def test_a_file_in_another_code_page_opens_with_a_warning(tmp_path, caplog, encoding, words):
    (tmp_path / "task.toml").write_bytes(f"# {words}\nservers = 3\n".encode(encoding))
    assert read_toml(tmp_path / "task.toml") == {"servers": 3}
    assert "save it as UTF-8" in caplog.text


@pytest.mark.parametrize(
    "value", [r"C:\Users\me\log.csv", r"C:\new", r"data\new.csv", r"my data\taxis", r"data\new", r"\\host\runs", "d\\"]
)
def test_windows_path_in_double_quotes_is_never_misread(tmp_path, value):
    path = tmp_path / "task.toml"
    path.write_text(f'# it\'s a "test\ntrace = "{value}"\n')
    with pytest.raises(InputError, match="single quotes"):
        user_path(read_toml(path)["trace"])


@pytest.mark.parametrize(
    ("source", "value"),
    [
        (r"'C:\new\log.csv'", r"C:\new\log.csv"),
        (r'"C:\\new\\log.csv"', r"C:\new\log.csv"),
        (r'"Two lines\nof \"prose\"."', 'Two lines\nof "prose".'),
        (r'"caf\u00e9.csv" # not "C:\new"', "café.csv"),
        (r'"\t"', "\t"),
    ],
)
def test_proper_backslashes_are_kept(tmp_path, source, value):
    path = tmp_path / "task.toml"
    path.write_text(f"key = {source}\n")
    assert read_toml(path) == {"key": value}


@pytest.mark.parametrize(
    ("read", "content", "message"),
    [
        (read_toml, b"a = \n", "not valid TOML.*line 1"),
        (read_toml, b"a = " + b"[" * 5000, "nested too deeply"),
        (read_toml, b"PK\x03\x04\x00\x00\x00\x01", "not a text file"),
        (read_toml, "a = 1".encode("utf-16")[:-1], "damaged"),
        (read_json, b"{", "not valid JSON.*line 1"),
        (read_json, b'{"a": 1, "a": 2}', '"a" appears twice'),
        (read_json, b"[" * 100_000, "nested too deeply"),
    ],
    ids=range(7),
)
def test_bad_document_names_the_cause(tmp_path, read, content, message):
    (tmp_path / "file").write_bytes(content)
    with pytest.raises(InputError, match=message):
        read(tmp_path / "file")


def test_missing_file_folder_and_oversized_file_are_refused(tmp_path):
    with pytest.raises(InputError, match="no such file"):
        read_json(tmp_path / "absent.json")
    with pytest.raises(InputError, match="is a folder"):
        read_json(tmp_path)
    (tmp_path / "big.json").write_text("12345")
    with pytest.raises(InputError, match="larger than"):
        text.read_text(tmp_path / "big.json", most_bytes=4)
