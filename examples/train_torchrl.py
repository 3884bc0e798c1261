"""Trains TorchRL's MAPPO in the compact view, with one policy for each agent type, and scores it on validation seeds.

python examples/train_torchrl.py fed_cache-v0

Actors see their own observations, and critics see `state()`. See docs/other-libraries.md.
"""

import argparse
from typing import Any

import numpy as np
import torch
from gymnasium.spaces import Box
from tensordict.nn import AddStateIndependentNormalScale, TensorDictModule, TensorDictSequential
from torch import nn
from torchrl.collectors import Collector
from torchrl.envs import PettingZooWrapper
from torchrl.modules import MLP, IndependentNormal, ProbabilisticActor
from torchrl.objectives.multiagent import MAPPOLoss

import edgemarl

HIDDEN = [64, 64]
EPOCHS = 4
MINIBATCH = 100


class Policy:
    """Gives an actor's network the `predict` that `edgemarl.evaluate` calls."""

    def __init__(self, network: nn.Module) -> None:
        self.network = network

    def predict(
        self, observation: np.ndarray, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[np.ndarray, None]:
        """Return the mean action for each row."""
        with torch.no_grad():
            return self.network(torch.tensor(observation)).numpy(), None


def build(env: PettingZooWrapper, group: str) -> tuple[Policy, ProbabilisticActor, MAPPOLoss]:
    """Return the policy that the agents of one type share, the same as an actor that explores, and its loss."""
    agents, inputs = env.observation_spec[group, "observation"].shape
    outputs = env.full_action_spec[group, "action"].shape[-1]
    network = MLP(inputs, outputs, num_cells=HIDDEN)
    normal = {"loc": (group, "loc"), "scale": (group, "scale")}
    actor = ProbabilisticActor(
        TensorDictModule(
            nn.Sequential(network, AddStateIndependentNormalScale(outputs, init_value=-1.0)),
            in_keys=[(group, "observation")],
            out_keys=list(normal.values()),
        ),
        in_keys=normal,
        out_keys=[(group, "action")],
        distribution_class=IndependentNormal,  # The view clips its actions, so they need no squashing.
        return_log_prob=True,
    )
    # Each agent has a reward of its own, so the critic has an output for each.
    values = MLP(env.observation_spec["state"].shape[-1], (agents, 1), num_cells=HIDDEN)
    critic = TensorDictModule(values, in_keys=["state"], out_keys=[(group, "value")])
    loss = MAPPOLoss(actor, critic, entropy_bonus=False)
    keys = ("action", "reward", "done", "terminated", "value", "advantage", "value_target")
    loss.set_keys(**{key: (group, key) for key in keys})
    loss.make_value_estimator(gamma=0.5, lmbda=0.95)  # A cache affects little beyond the next slot.
    return Policy(network), actor, loss


parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
parser.add_argument("task", help="the id of a task with Box actions")
parser.add_argument("--iterations", type=int, default=60, help="rounds of collecting and learning")
parser.add_argument("--batch", type=int, default=400, help="environment steps in each round")
parser.add_argument("--episodes", type=int, default=8, help="validation episodes to score")
parser.add_argument("--seed", type=int, default=1)
args = parser.parse_args()

torch.set_num_threads(1)
torch.manual_seed(args.seed)
parallel_env = edgemarl.make_env(args.task, view="compact", reward="difference")
if not all(isinstance(space, Box) for space in parallel_env.action_spaces.values()):
    parser.error(f"{args.task} has discrete actions, and this script's actors are Gaussian")
# The wrapper groups agents by name, so its groups are the agent types.
env = PettingZooWrapper(parallel_env, return_state=True, seed=args.seed)
policies, actors, losses = {}, {}, {}
for group in env.group_map:
    policies[group], actors[group], losses[group] = build(env, group)
optimizer = torch.optim.Adam(nn.ModuleDict(losses).parameters(), lr=1e-3)

team = TensorDictSequential(*actors.values())
collector = Collector(
    env,
    team,
    frames_per_batch=args.batch,
    total_frames=args.iterations * args.batch,
    auto_register_policy_transforms=False,
)
for iteration, batch in enumerate(collector, 1):
    rewards = {group: batch["next", group, "reward"] for group in losses}
    means = "  ".join(f"{group} reward: {reward.mean():.1f}" for group, reward in rewards.items())
    print(f"steps: {iteration * args.batch}  {means}")
    for group, reward in rewards.items():
        # Rewards run into the hundreds, far from what a new critic puts out.
        batch["next", group, "reward"] = (reward - reward.mean()) / (reward.std() + 1e-8)
        with torch.no_grad():
            losses[group].value_estimator(batch)
    for _ in range(EPOCHS):
        for rows in torch.randperm(args.batch).split(MINIBATCH):
            optimizer.zero_grad()
            for loss in losses.values():
                terms = loss(batch[rows])
                (terms["loss_objective"] + terms["loss_critic"]).backward()
            optimizer.step()
collector.shutdown()

result = edgemarl.evaluate(
    lambda task, agent: policies[task.agent_type(agent)], args.task, args.episodes, "validation", view="compact"
)
print(f"policies: {', '.join(policies)}")
print(f"score: {result.score:.3f} on {len(result.seeds)} {result.split} episodes")
