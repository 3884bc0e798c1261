"""Recorded mobility: cleaning tracks, real taxis, and SUMO."""

import subprocess
from pathlib import Path

import numpy as np
import pytest

import edgemarl
from edgemarl.core.simulator import SPLITS
from edgemarl.core.tasks import load_task
from edgemarl.errors import InputError
from tests.support import random_actions

TASK = "vehicular_cache-v0"


def write(tmp_path, fixes):
    path = tmp_path / "fixes.csv"
    path.write_text("id,time,x,y\n" + "".join(",".join(map(str, fix)) + "\n" for fix in fixes))
    return path


def tracks_of(tmp_path, fixes, **overrides):
    return load_task(TASK, {"trajectories": write(tmp_path, fixes), **overrides}).scenario.tracks


def eastwards(times, vehicle="a"):
    """Fixes of a vehicle that drives east at 10 m/s."""
    return [(vehicle, time, 10 * time, 0) for time in times]


def test_uneven_fixes_are_resampled_to_slots(tmp_path):
    tracks = tracks_of(tmp_path, eastwards(np.cumsum(np.random.default_rng(0).integers(5, 200, 300))))
    assert np.diff(tracks.positions_m[tracks.on_map, 0]) == pytest.approx(600)


def test_map_fits_the_central_98_percent_and_is_never_flat(tmp_path):
    tracks = tracks_of(tmp_path, eastwards(range(0, 60_001, 60)))
    assert tracks.map_m == pytest.approx((0.98 * 600_000, 100))
    assert np.flatnonzero(tracks.on_map)[[0, -1]].tolist() == [10, 990]
    assert np.all((tracks.positions_m >= 0) & (tracks.positions_m <= tracks.map_m))


def test_splits_follow_one_another_in_time(tmp_path):
    tracks = tracks_of(tmp_path, eastwards(range(0, 6000, 60)) + eastwards(range(0, 6000, 60), "b"))
    assert [tracks.spans_of(split).tolist() for split in SPLITS] == [
        [[0, 50], [100, 150]],
        [[50, 70], [150, 170]],
        [[70, 100], [170, 200]],
    ]


def test_tracks_are_cut_at_long_gaps_and_lone_fixes_are_counted(tmp_path):
    tracks = tracks_of(tmp_path, eastwards([0, 60, 660, 1300, 2000, *range(3000, 9000, 60)]))
    assert tracks.spans[0].tolist() == [0, 12]
    assert len(tracks.on_map) == 112
    assert (tracks.report.rows, tracks.report.dropped) == (103, {"in a track shorter than a slot": 2})


@pytest.mark.parametrize("wrong", [[0], [1], [40], [40, 41, 42], [99]])
def test_impossible_jumps_are_dropped_and_counted(tmp_path, wrong):
    fixes = eastwards(range(0, 6000, 60))
    clean = tracks_of(tmp_path, [fix for row, fix in enumerate(fixes) if row not in wrong])
    spoilt = tracks_of(tmp_path, [(*fix[:3], 40_000 * (row in wrong)) for row, fix in enumerate(fixes)])
    assert np.array_equal(spoilt.positions_m, clean.positions_m)
    assert spoilt.report.dropped == {"an impossible jump": len(wrong)}


def test_a_vehicle_past_its_tracks_end_is_idle_and_still_an_agent(tmp_path):
    env = edgemarl.make_env(TASK, trajectories=write(tmp_path, eastwards(range(0, 1200, 60))), slots=20)
    env.reset(seed=0)
    for slot in range(20):
        seen, rewards, _, _, infos = env.step({agent: np.zeros(env.action_space(agent).shape) for agent in env.agents})
        assert len(seen) == 66
        assert seen["vehicle_7"][env.observation_layout("vehicle_7")["present"]] == (0 < slot < 10)
        assert slot < 13 or not any(rewards.values())
    assert 0 < infos["rsu_0"]["metrics"]["requests"] <= 50 * 3


@pytest.mark.parametrize(
    ("fixes", "overrides", "message"),
    [
        (eastwards([0]), {}, "fixes.csv: no vehicle is followed for one slot of 60 s"),
        (eastwards(range(0, 9000, 900)), {}, "raise max_gap_s"),
        (eastwards([0, 60]), {"split": "validation"}, "leave none for the validation split"),
        ([("a", 0, 0, 0), ("a", 9e6, 5, 5)], {"max_gap_s": 1e9, "slot_s": 0.1}, "the limit is 50,000,000"),
    ],
)
def test_recordings_that_cannot_be_used_are_refused(tmp_path, fixes, overrides, message):
    with pytest.raises(InputError, match=message):
        edgemarl.make_env(TASK, trajectories=write(tmp_path, fixes), **overrides)


def test_oracle_beats_random_and_lru_on_the_taxis(real_data):
    result = edgemarl.evaluate("lru", TASK, episodes=6, split="validation", trajectories=real_data("cabspotting"))
    assert result.anchors.oracle.mean < 0.85 * min(result.anchors.random.mean, result.metrics["cost"].mean)
    # Five taxis fill 50 seats: on the streets, where nobody is ever absent, there are about 1,970 requests.
    assert result.metrics["requests"].mean > 1600
    assert 0 < result.data[0].dropped["an impossible jump"] < 0.005 * result.data[0].rows


def test_runs_on_the_output_of_sumo(tmp_path):
    programs = Path(pytest.importorskip("sumo").SUMO_HOME, "bin")
    laps = " ".join(["A0B0 B0C0 C0C1 C1B1 B1B2 B2A2 A2A1 A1A0"] * 3)
    (tmp_path / "routes.xml").write_text(
        f'<routes><route id="laps" edges="{laps}"/><flow id="car" route="laps" end="1200" number="8"/></routes>'
    )
    for program, arguments in (
        ("netgenerate", "--grid --grid.number 3 --grid.length 500 -o net.xml"),
        ("sumo", "-n net.xml -r routes.xml --fcd-output fcd.xml --device.fcd.period 5 --xml-validation never"),
    ):
        subprocess.run([programs / program, *arguments.split()], cwd=tmp_path, check=True, capture_output=True)
    overrides = {"trajectories": tmp_path / "fcd.xml", "slot_s": 10, "slots": 30}
    simulator = edgemarl.make_simulator(TASK, 1, **overrides)
    assert simulator.scenario.constants()["map_m"] == pytest.approx((1000, 1000), abs=10)
    simulator.reset([0])
    for _ in range(5):
        simulator.step(random_actions(simulator, np.random.default_rng(0)))
    metres = np.abs(np.diff(simulator.state.trail_m[0], axis=1)).sum(axis=2)
    assert 90 < np.median(metres) < 170  # SUMO's default speed limit is 139 m in ten seconds.
    result = edgemarl.evaluate("oracle", TASK, episodes=4, **overrides)
    assert result.score == 1
    assert result.metrics["requests"].mean > 100
