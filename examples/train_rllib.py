"""Trains RLlib's PPO in the compact view, with one policy for each agent type, and scores it on validation seeds.

ray start --head --disable-usage-stats
python examples/train_rllib.py fed_cache-v0

RLlib needs a Ray cluster even though all the work is done in this process. See docs/other-libraries.md.
"""

import argparse
import math
from typing import Any

import numpy as np
import ray
import torch
from ray.rllib.algorithms.ppo import PPOConfig
from ray.rllib.core import Columns
from ray.rllib.core.rl_module import RLModule
from ray.rllib.core.rl_module.default_model_config import DefaultModelConfig
from ray.rllib.env.wrappers.pettingzoo_env import ParallelPettingZooEnv
from ray.tune import register_env

import edgemarl


class Policy:
    """Gives an RLModule the `predict` that `edgemarl.evaluate` calls."""

    def __init__(self, module: RLModule) -> None:
        self.module = module

    def predict(
        self, observation: np.ndarray, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[np.ndarray, None]:
        """Return the likeliest action for each row."""
        with torch.no_grad():
            output = self.module.forward_inference({Columns.OBS: torch.tensor(observation)})
        distribution = self.module.get_inference_action_dist_cls().from_logits(output[Columns.ACTION_DIST_INPUTS])
        return distribution.to_deterministic().sample().numpy(), None


parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
parser.add_argument("task", help="a task's id")
parser.add_argument("--iterations", type=int, default=60, help="rounds of collecting and learning")
parser.add_argument("--batch", type=int, default=400, help="environment steps in each round")
parser.add_argument("--episodes", type=int, default=8, help="validation episodes to score")
parser.add_argument("--seed", type=int, default=1)
parser.add_argument("--ray", default="auto", metavar="ADDRESS", help="the cluster to join")
args = parser.parse_args()

torch.set_num_threads(1)
task = edgemarl.make_env(args.task).task
ray.init(address=args.ray)  # Left to itself, RLlib would start a cluster.
register_env(
    "edgemarl", lambda _: ParallelPettingZooEnv(edgemarl.make_env(args.task, view="compact", reward="difference"))
)
algorithm = (
    PPOConfig()
    .environment("edgemarl")
    .env_runners(num_env_runners=0)
    .multi_agent(
        policies={task.agent_type(agent) for agent in task.agents},
        policy_mapping_fn=lambda agent, *_, **__: task.agent_type(agent),
    )
    .rl_module(model_config=DefaultModelConfig(fcnet_hiddens=[64, 64], vf_share_layers=False, free_log_std=True))
    .training(
        gamma=0.5,  # A cache affects little beyond the next slot.
        lr=1e-3,
        train_batch_size_per_learner=args.batch,
        minibatch_size=args.batch,  # Counted in the steps of single agents, so a round has several.
        num_epochs=2,
        use_kl_loss=False,
        vf_clip_param=math.inf,  # The default caps the squared error at 10.
    )
    .debugging(seed=args.seed)
    .build_algo()
)

for _ in range(args.iterations):
    sampled = algorithm.train()["env_runners"]
    steps, episode_return = sampled["num_env_steps_sampled_lifetime"], sampled.get("episode_return_mean", math.nan)
    print(f"steps: {steps:.0f}  episode return: {episode_return:.0f}")

policies = {name: Policy(algorithm.get_module(name)) for name in sorted(algorithm.config.policies)}
result = edgemarl.evaluate(
    lambda task, agent: policies[task.agent_type(agent)], args.task, args.episodes, "validation", view="compact"
)
algorithm.stop()
print(f"policies: {', '.join(policies)}")
print(f"score: {result.score:.3f} on {len(result.seeds)} {result.split} episodes")
