import pytest
from PIL import Image

from tests.data.test_cases import CASES
from tests.support import run_command

LOG = CASES / "twitter_misses.csv"


def lines_of(text):
    return [" ".join(line.split()) for line in text.splitlines()]


def test_data_shows_how_a_log_was_read(capsys):
    status, out, _ = run_command(capsys, "data", CASES / "cloudfront.log", "--set", 'columns={client="none"}')
    shown = {"format W3C log", "id cs-uri-stem", "time date + time", "requests 40", "objects 7", "First rows"}
    assert (status, shown - set(lines_of(out))) == (0, set())
    assert all(
        part in " ".join(lines_of(out)) for part in ("x-edge-location, c-ip", "time span", "Zipf exponent", "/a/4.png")
    )


@pytest.mark.parametrize(
    ("arguments", "line"),
    [
        ((CASES / "geolife_folder",), "vehicles 3"),
        ((CASES / "ngsim_feet.csv", "--kind", "trajectories"), "format ngsim"),
        ((CASES / "sites_without_links.csv", "--kind", "topology", "--set", "topology_columns={nearest=2}"), "nodes 4"),
        ((CASES.parents[1] / "formats/1/models/catalogue.csv", "--kind", "catalogue"), "lifetime lifetime"),
    ],
)
def test_data_shows_every_kind_of_file(capsys, arguments, line):
    status, out, _ = run_command(capsys, "data", *arguments)
    assert (status, line in lines_of(out)) == (0, True)


@pytest.mark.parametrize("name", ["twitter_misses.csv", "count_matrix.csv", "pipes_in_a_field.csv"])
def test_plot_writes_a_picture_and_never_replaces_one(capsys, tmp_path, name):
    command = ("data", CASES / name, "--plot", "--out", tmp_path / "log.png")
    assert run_command(capsys, *command)[0] == 0
    assert len(Image.open(tmp_path / "log.png").getcolors(10**6)) > 10
    status, _, error = run_command(capsys, *command)
    assert (status, "exists" in error) == (2, True)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((CASES / "sndlib.xml",), "add --kind topology"),
        ((LOG, "--kind", "topolgy"), 'did you mean "topology"'),
        ((LOG, "--set", "column=1"), 'did you mean "columns"'),
        ((LOG, "--set", "columns=1"), "a table of settings"),
        ((CASES / "geolife_folder", "--plot"), "draws a request log"),
        (("absent.csv",), "no such file"),
    ],
)
def test_bad_input_is_named(capsys, arguments, message):
    status, _, error = run_command(capsys, "data", *arguments)
    assert (status, message in error) == (2, True)


@pytest.mark.parametrize(
    "command", [("evaluate", "lru"), ("evaluate", "lru", "--json"), ("render", "lru", "--steps", 1), ("audit",)]
)
def test_every_command_says_in_one_line_what_it_read(capsys, tmp_path, monkeypatch, command):
    monkeypatch.chdir(tmp_path)
    flags = (
        *["--task"] * (command != ("audit",)),
        "server_select-v0",
        "--set",
        f"trace={LOG}",
        "--set",
        "servers=1",
        "--set",
        "capacity=2500",
    )
    _, out, error = run_command(capsys, *command, *flags)
    (line,) = (line for line in (out + error).splitlines() if line.startswith("twitter_misses.csv: 40 rows"))
    assert all(part in line for part in ("id = key", "format: twitter", "unused columns: ttl", "objects: 7", "Zipf"))
