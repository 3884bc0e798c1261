"""Measures how far `hrl`'s LSTM misses a vehicle's next position, beside two rules that learn nothing.

    python benchmarks/position_error.py $EDGEMARL_DATA/cabspotting

The LSTMs are fitted to the training split of the recording: its first half in time. All are scored on every position of
the test split, its last 30%, that follows a full trail on the map. The LSTMs' figures are means over seeds.
"""

import argparse
import sys

import numpy as np
import torch
from numpy.lib.stride_tricks import sliding_window_view

from edgemarl.algorithms.common.vehicular.spec import VehicularSpec
from edgemarl.algorithms.hrl.predictor import PositionPredictor
from edgemarl.core.policies.protocol import TaskInfo
from edgemarl.core.tasks import Task, load_task
from edgemarl.errors import InputError
from edgemarl.training.presets import load_settings

SEEDS = 3


def moves(task: Task, split: str) -> tuple[torch.Tensor, torch.Tensor]:
    """Return the split's trails as vehicles observe them, and the position that follows each."""
    tracks, length = task.scenario.tracks, task.scenario.recent_positions + 1
    spans = [(first, stop) for first, stop in tracks.spans_of(split) if stop - first >= length]
    windows = [sliding_window_view(np.arange(first, stop), length) for first, stop in spans]
    rows = np.concatenate([np.empty((0, length), int), *windows])
    rows = rows[tracks.on_map[rows].all(axis=1), ::-1]
    if not len(rows):
        raise InputError(f"no track of the {split} split stays on the map for {length} slots")
    shares = torch.tensor(tracks.positions_m[rows] / tracks.map_m, dtype=torch.float32)
    return shares[:, 1:], shares[:, 0]


def fitted(task: Task, preset: str, seed: int) -> PositionPredictor:
    """Return the predictor of one of `hrl`'s presets, fitted to the training split."""
    arguments = load_settings(f"hrl:{preset}", task).arguments
    torch.manual_seed(seed)
    predictor = PositionPredictor(arguments["policy_kwargs"]["lstm_units"], arguments["policy_kwargs"]["relative"])
    predictor.fit(*moves(task, "train"), arguments["predictor_updates"])
    return predictor.requires_grad_(False)


def report(trajectories: str) -> None:
    """Print each predictor's errors."""
    task = load_task("vehicular_cache-v0", {"trajectories": trajectories})
    road, map_m = VehicularSpec.of(TaskInfo(task, task.simulator(1))), torch.tensor(task.scenario.tracks.map_m)
    trails, following = moves(task, "test")
    guesses = {"stays put": [trails[:, 0]], "keeps its velocity": [2 * trails[:, 0] - trails[:, 1]]}
    for preset in ("paper", "tuned"):
        guesses[f"LSTM, {preset}"] = [fitted(task, preset, seed)(trails) for seed in range(SEEDS)]
    print(f"{len(trails):,} held-out positions, {task.scenario.slot_s:g} s ahead")
    print(f"{'':20}{'mean, m':>10}{'median, m':>11}{'RMS, m':>9}{'wrong region':>14}")
    for name, runs in guesses.items():
        guessed = torch.stack(runs)
        metres = ((guessed - following) * map_m).norm(dim=-1)
        wrong = (road.regions(guessed) != road.regions(following)).float().mean()
        print(f"{name:20}{metres.mean():10.0f}{metres.median():11.0f}{metres.square().mean().sqrt():9.0f}{wrong:14.1%}")


def main() -> None:
    """Read the command line."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("trajectories", help="a file or folder of vehicle positions")
    torch.set_num_threads(1)
    try:
        report(parser.parse_args().trajectories)
    except InputError as error:
        print(error, file=sys.stderr)
        sys.exit(2)


if __name__ == "__main__":
    main()
