"""Trains AgileRL's IPPO in the compact view, with one actor for each agent, and scores it.

python examples/train_agilerl.py fed_cache-v0

See docs/other-libraries.md.
"""

import argparse
from typing import Any

import numpy as np
import torch
from agilerl.algorithms import IPPO
from agilerl.training.train_multi_agent_on_policy import train_multi_agent_on_policy
from gymnasium.spaces import Discrete

import edgemarl


class SeparateIPPO(IPPO):
    """IPPO without groups and masks, which do not work in AgileRL 2.58."""

    def get_group_id(self, agent_id: str) -> str:
        # In a group, IPPO orders the observations by agent, but the advantages by time.
        return agent_id

    def extract_action_masks(self, infos: Any) -> dict[str, None]:
        # IPPO fails on a mask that is an array, and its updates ignore masks. A masked action does nothing.
        return dict.fromkeys(self.agent_ids)


class Policy:
    """Gives an actor the `predict` that `edgemarl.evaluate` calls. IPPO's own `get_action` always samples."""

    def __init__(self, actor: Any) -> None:
        self.actor = actor

    def predict(
        self, observation: np.ndarray, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[np.ndarray, None]:
        """Return the mean action for each row or, if actions are discrete, the likeliest one."""
        with torch.no_grad():
            outputs = self.actor.head_net.wrapped(self.actor.extract_features(torch.tensor(observation))).numpy()
        return outputs.argmax(axis=1) if isinstance(self.actor.action_space, Discrete) else outputs, None


parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
parser.add_argument("task", help="the id of a task")
parser.add_argument("--steps", type=int, default=12_000, help="environment steps")
parser.add_argument("--reward", default="difference", help="own, team, difference or paper")
parser.add_argument("--seed", type=int, default=0)
parser.add_argument("--split", default="validation", choices=["validation", "test"], help="test is official")
args = parser.parse_args()

torch.set_num_threads(1)
torch.manual_seed(args.seed)
np.random.seed(args.seed)  # noqa: NPY002
env = edgemarl.make_env(args.task, view="compact", reward=args.reward)
env.reset(seed=args.seed)  # AgileRL gives no seed, so its episodes follow from this one.
ippo = SeparateIPPO(
    [env.observation_space(agent) for agent in env.possible_agents],
    [env.action_space(agent) for agent in env.possible_agents],
    env.possible_agents,
    gamma=0.5,  # On the placement tasks, a cache affects little beyond the next slot.
    lr=1e-3,
    learn_step=400,
    batch_size=100,
    ent_coef=0.0,
    action_std_init=0.0,  # The logarithm of the first standard deviation. AgileRL allows none that is lower.
)
train_multi_agent_on_policy(
    env, args.task, "IPPO", [ippo], max_steps=args.steps, evo_steps=args.steps, eval_steps=1, wb=False, verbose=False
)

ippo.set_training_mode(False)
result = edgemarl.evaluate(lambda task, agent: Policy(ippo.actors[agent]), args.task, split=args.split, view="compact")
print(f"score: {result.score:.3f} on {len(result.seeds)} {result.split} episodes")
