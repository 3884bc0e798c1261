"""Trains BenchMARL's MAPPO in the compact view, saves it, and scores it.

python examples/train_benchmarl.py fed_cache-v0 runs/benchmarl.pt

The settings are those of baselines/mappo.toml for fed_cache-v0. The saved file is the POLICY
examples/train_benchmarl.py:load@runs/benchmarl.pt. See docs/other-libraries.md.
"""

import argparse
import dataclasses
import tempfile
import warnings
from pathlib import Path

import torch
from benchmarl.algorithms import MappoConfig
from benchmarl.experiment import Experiment, ExperimentConfig
from benchmarl.models import MlpConfig

import edgemarl
from edgemarl.benchmarl import EdgeTask, TrainedPolicy

ROLLOUT = 512  # 64 steps in each of 8 episodes.


def train(task: EdgeTask, steps: int, seed: int, folder: str) -> TrainedPolicy:
    """Train on as many whole rollouts as fit in `steps`. BenchMARL writes its own files to `folder`."""
    algorithm = dataclasses.replace(
        MappoConfig.get_from_yaml(),
        lmbda=0.95,
        critic_coef=0.5,
        share_param_critic=False,  # A shared critic has one value for all agents, but each has a reward of its own.
        use_tanh_normal=False,  # The view clips its actions, so they need no squashing.
        scale_mapping="biased_softplus_0.37",  # The first standard deviation is exp(-1).
    )
    config = dataclasses.replace(
        ExperimentConfig.get_from_yaml(),
        gamma=0.5,
        lr=1e-3,
        adam_eps=1e-5,
        clip_grad_val=0.5,
        max_n_frames=steps // ROLLOUT * ROLLOUT,
        on_policy_n_envs_per_worker=8,
        on_policy_collected_frames_per_batch=ROLLOUT,
        on_policy_n_minibatch_iters=4,
        on_policy_minibatch_size=86,  # With six agents, this is about 512 samples.
        evaluation=False,
        loggers=[],
        create_json=False,
        save_folder=folder,
    )
    model = dataclasses.replace(MlpConfig.get_from_yaml(), num_cells=[64, 64])
    experiment = Experiment(task, algorithm, model, seed, config)
    experiment.run()
    return TrainedPolicy(experiment)


def load(path: Path) -> TrainedPolicy:
    """Return the policy that this script saved. The file is a pickle, so loading it runs its author's code."""
    return torch.load(path, weights_only=False)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("task", help="the id of a task")
    parser.add_argument("out", type=Path, help="a new file for the policy")
    parser.add_argument("--steps", type=int, default=60_000, help="environment steps")
    parser.add_argument("--reward-scale", type=float, default=0.004, help="about 1 over the spread of the returns")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--split", default="validation", choices=["validation", "test"], help="test is official")
    args = parser.parse_args()
    if args.out.exists():
        parser.error(f"{args.out} already exists; remove it or choose another name")
    if args.steps < ROLLOUT:
        parser.error(f"--steps must be at least {ROLLOUT}, which is one rollout")
    args.out.parent.mkdir(parents=True, exist_ok=True)

    torch.set_num_threads(1)
    warnings.filterwarnings("ignore", "No episode terminated")  # A rollout is shorter than an episode.
    task = EdgeTask(args.task, view="compact", reward="difference", reward_scale=args.reward_scale)
    with tempfile.TemporaryDirectory() as scratch:
        policy = train(task, args.steps, args.seed, scratch)
    torch.save(policy, args.out)
    result = edgemarl.evaluate(policy, args.task, split=args.split, view="compact")
    print(f"score: {result.score:.3f} on {len(result.seeds)} {result.split} episodes")
