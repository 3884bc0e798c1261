"""A log's column of servers."""

import pytest

import edgemarl
from edgemarl.core.tasks import load_task
from edgemarl.errors import InputError

PLACEMENT = {"files": 1, "capacity": 1, "requests_per_slot": 2, "slots": 2}


@pytest.fixture
def log(tmp_path):
    def write(*values, header="id,node"):
        (tmp_path / "log.csv").write_text(f"{header}\n" + "".join(f"a,{value}\n" for value in values * 20))
        return tmp_path / "log.csv"

    return write


def homes(path, task="trend_cache-v0", **overrides):
    recording = load_task(task, PLACEMENT | {"trace": path} | overrides).scenario.recording
    return recording.servers[0].tolist(), recording.report.servers


@pytest.mark.parametrize(
    ("values", "servers"),
    [
        (("10", "3"), [10, 3]),
        (("server_10", "Server 3"), [10, 3]),
        (("10.0", "3.0"), [10, 3]),
        (("11", "4"), [10, 3]),  # Counted from 1.
        (("Indianapolis", "SEATTLE"), [10, 3]),
    ],
)
def test_requests_go_to_the_server_that_the_log_names(log, values, servers, recwarn):
    found, mapping = homes(log(*values))
    assert (found, list(mapping.values())) == (servers, ["server_10", "server_3"])
    assert not recwarn


def test_the_result_records_the_mapping_and_a_shuffle_keeps_it(log):
    result = edgemarl.evaluate("lru", "trend_cache-v0", 2, trace=log("Denver"), shuffle=True, **PLACEMENT)
    assert '"servers": {\n    "Denver": "server_6"' in result.to_json()
    assert result.metrics["hit_rate_server_6"].mean == result.metrics["hit_rate"].mean > 0


def test_a_selection_task_matches_numbers_too(log):
    workload = load_task("server_select-v0", {"trace": log("7", "2")}).scenario.workload
    assert (workload.demand.servers[:2].tolist(), workload.report.servers) == (
        [7, 2],
        {"7": "server_7", "2": "server_2"},
    )


def test_a_topologys_ids_are_matched_before_the_servers_numbers(log):
    nodes = [{"id": number, "name": name} for number, name in ((1, "x"), (2, "y"), (3, "z"), (4, "w"))]
    topology = {"nodes": nodes, "edges": [{"source": 1, "target": other} for other in (2, 3, 4)]}
    assert homes(log("3", "1"), topology=topology)[0] == [2, 0]
    with pytest.raises(InputError, match=r'column "node": unknown server "p".*columns=\{client="node"\}'):
        homes(log("p", "q"), topology=topology)


def test_numbers_that_could_be_a_topologys_ids_are_refused(log):
    topology = {"nodes": [{"id": id} for id in (1, 2, 5, 7)], "edges": [{"source": 1, "target": n} for n in (2, 5, 7)]}

    def warnings_of(*values):
        task = load_task("trend_cache-v0", PLACEMENT | {"trace": log(*values), "topology": topology})
        return task.scenario.input_warnings()

    with pytest.raises(InputError, match='"1" is also the name or id of another server'):
        warnings_of("1", "2", "3")
    assert warnings_of("1", "2", "5") == warnings_of("server_1", "server_2", "server_3") == []


def test_a_misspelt_name_is_refused(log):
    with pytest.raises(InputError, match='unknown server "Seatle"; did you mean "Seattle"'):
        homes(log("Denver", "Seatle"))


def test_values_that_match_nothing_are_dealt_out_with_a_warning(log):
    with pytest.warns(UserWarning, match='"west" is neither the name of a server nor a number from 0 to 5'):
        edgemarl.make_env("fed_cache-v0", trace=log("west", "east"), **PLACEMENT)
    assert homes(log("west", "east"), "fed_cache-v0") == ([0, 1], {"west": "server_0", "east": "server_1"})


def test_servers_outrank_clients_unless_the_user_chooses_clients(log):
    path = log("ann,5", "bob,4", header="id,user,server")
    assert homes(path)[0] == [5, 4]
    assert homes(path, columns={"client": "server"}) == homes(path, columns={"client": "none"}) == ([0, 1], {})


def test_a_request_without_a_server_is_dropped_and_counted(log):
    report = load_task("trend_cache-v0", PLACEMENT | {"trace": log("5", "", "4")}).scenario.recording.report
    assert (report.dropped, list(report.servers)) == ({"no server": 20}, ["5", "4"])


def test_a_name_in_another_letter_case_is_the_same_server(log):
    with pytest.warns(UserWarning, match="dealt out"):
        result = edgemarl.evaluate("lru", "server_select-v0", trace=log("ams", "AMS", "fra"), servers=3, capacity=1)
    assert result.data[0].servers == {"ams": "server_0", "AMS": "server_0", "fra": "server_1"}
