"""An override drops the keys that lose their meaning under it, also those that a registered task has set."""

from edgemarl.core.tasks import load_task
from edgemarl.extend import register_task


def test_a_trace_replaces_the_drawn_demand_of_a_registered_selection_task(tmp_path):
    (path := tmp_path / "log.csv").write_text("object\n1\n2\n1\n")
    register_task("few_files-v0", {"files": 50}, base="server_select-v0")
    assert load_task("few_files-v0", {"trace": path}).scenario.workload.files == 2


def test_trajectories_replace_the_streets_of_a_registered_vehicular_task(tmp_path):
    (path := tmp_path / "fixes.csv").write_text("vehicle,time,x,y\n")
    register_task("few_streets-v0", {"streets": 4}, base="vehicular_cache-v0")
    assert "streets" not in load_task("few_streets-v0", {"trajectories": path}).scenario.model_fields_set
