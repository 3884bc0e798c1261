"""Compares one update of `fed_dqn` at the thesis's size with a plain loop over six networks that use default Adam.

python benchmarks/fed_dqn_update.py

The plain loop is handed ready-made batches. `fed_dqn` also samples its buffer and works out the files' rewards.
"""

import copy
import sys

import torch
from measuring import Report, Stepper, seconds_each
from torch import nn

from edgemarl.core.tasks import load_task
from edgemarl.training.presets import load_settings
from edgemarl.training.session import Session

SERVERS, FILES, BATCH, HIDDEN = 6, 1000, 128, [1024, 512]


def plain_loop(model: object) -> Stepper:
    """Return one update of each server in turn, on a batch like those that `model` learns from."""
    batch = model.replay_buffer.sample_by_server(BATCH, SERVERS)
    after = batch.next_observations[..., : 2 * FILES].contiguous()
    rewards, held = -after[..., :FILES], after[..., FILES:]
    learners = []
    for _ in range(SERVERS):
        first, second = HIDDEN
        layers = [nn.Linear(2 * FILES, first), nn.ReLU(), nn.Linear(first, second), nn.ReLU(), nn.Linear(second, FILES)]
        network = nn.Sequential(*layers, nn.Sigmoid())
        learners.append((network, copy.deepcopy(network), torch.optim.Adam(network.parameters())))

    def update() -> None:
        for server, (network, target, optimiser) in enumerate(learners):
            with torch.no_grad():
                targets = rewards[server] + 0.9 * target(after[server])
            loss = ((targets - network(batch.states[server])) * held[server]).square().sum() / BATCH
            optimiser.zero_grad()
            loss.backward()
            optimiser.step()

    return update


def main() -> None:
    """Print the ratio, and fail if it misses its target."""
    torch.set_num_threads(1)
    task = load_task("fed_cache-v0")
    size = {"batch_size": BATCH, "learning_rate": 1e-3, "policy_kwargs": {"net_arch": HIDDEN}}
    model = Session(task, load_settings("fed_dqn:paper", task, {"n_envs": 1, "arguments": size}), seed=0).models[
        "server"
    ]
    model.gradient_steps = 0
    model.learn(SERVERS * 2000)  # Fills the buffers.
    seconds = seconds_each({"plain": plain_loop(model), "fed_dqn": lambda: model.train(1, BATCH)}, rounds=7)
    report = Report()
    what = f"plain loop, {seconds['plain'] * 1000:.0f} ms, over fed_dqn, {seconds['fed_dqn'] * 1000:.0f} ms"
    report.at_least(what, seconds["plain"] / seconds["fed_dqn"], 1.5)
    sys.exit(report.missed)


if __name__ == "__main__":
    main()
