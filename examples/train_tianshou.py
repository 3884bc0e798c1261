"""Trains Tianshou's DQN with action masks in the compact view, with one network for all agents, and scores it.

python examples/train_tianshou.py transient_cache-v0

See docs/other-libraries.md.
"""

import argparse
from typing import Any

import numpy as np
import torch
from pettingzoo.utils import parallel_to_aec
from tianshou.algorithm import DQN, MultiAgentOffPolicyAlgorithm
from tianshou.algorithm.modelfree.dqn import DiscreteQLearningPolicy
from tianshou.algorithm.optim import AdamOptimizerFactory
from tianshou.data import Batch, Collector, VectorReplayBuffer
from tianshou.env import DummyVectorEnv, PettingZooEnv
from tianshou.trainer import OffPolicyTrainerParams
from tianshou.utils.net.common import Net

import edgemarl


class Policy:
    """Gives a Tianshou policy the `predict` that `edgemarl.evaluate` calls."""

    def __init__(self, policy: DiscreteQLearningPolicy) -> None:
        self.policy = policy

    def predict(
        self,
        observation: np.ndarray,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
        action_masks: np.ndarray | None = None,
    ) -> tuple[np.ndarray, None]:
        """Return the best allowed action for each row."""
        with torch.no_grad():
            return self.policy(Batch(obs=Batch(obs=observation, mask=action_masks), info={})).act, None


def train(task: str, steps: int, seed: int) -> tuple[Policy, VectorReplayBuffer]:
    """Return the policy after `steps` steps of all agents, and the experience that it learned from."""
    torch.manual_seed(seed)
    np.random.seed(seed)  # noqa: NPY002
    env = PettingZooEnv(parallel_to_aec(edgemarl.make_env(task, view="compact", observe_masks=True)))
    env.reset(seed=seed)  # Tianshou gives no seed, so its episodes follow from this one.
    agents, inputs = len(env.agents), env.observation_space["observation"].shape
    network = Net(state_shape=inputs, action_shape=env.action_space.n, hidden_sizes=[64, 64])
    # A team does not tell its members that it is training, so they explore with `eps_inference`. `predict` does not.
    policy = DiscreteQLearningPolicy(model=network, action_space=env.action_space, eps_inference=0.1)
    # Tianshou takes a step for each agent in turn, so an agent's reward and next observation come `agents` steps later.
    dqn = DQN(
        policy=policy,
        optim=AdamOptimizerFactory(lr=1e-3),
        gamma=0.95 ** (1 / agents),
        n_step_return_horizon=agents,
        target_update_freq=100,
    )
    team = MultiAgentOffPolicyAlgorithm(algorithms=[dqn] * agents, env=env)
    buffer = VectorReplayBuffer(steps * agents, 1)
    team.run_training(
        OffPolicyTrainerParams(
            training_collector=Collector(team, DummyVectorEnv([lambda: env]), buffer, exploration_noise=True),
            max_epochs=1,
            epoch_num_steps=steps * agents,
            collection_step_num_env_steps=50 * agents,
            batch_size=64 * agents,
            update_step_num_gradient_steps_per_sample=0.2 / agents,
            multi_agent_return_reduction=lambda returns: returns.mean(axis=1),
            verbose=False,
            show_progress=False,
        )
    )
    return Policy(policy), buffer


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("task", help="the id of a task with discrete actions")
    parser.add_argument("--steps", type=int, default=10_000, help="environment steps")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--split", default="validation", choices=["validation", "test"], help="test is official")
    args = parser.parse_args()

    torch.set_num_threads(1)
    trained, experience = train(args.task, args.steps, args.seed)
    result = edgemarl.evaluate(trained, args.task, split=args.split, view="compact")
    print(f"score: {result.score:.3f} on {len(result.seeds)} {result.split} episodes")
