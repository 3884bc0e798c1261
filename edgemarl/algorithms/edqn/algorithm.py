"""The evaluate-and-evolve loop."""

import copy
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from pydantic import NonNegativeFloat
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.type_aliases import GymEnv

from edgemarl.algorithms.common.arguments import supports
from edgemarl.algorithms.common.episodic import EpisodicAlgorithm
from edgemarl.algorithms.common.placement.per_server import placement_constants, require_no_sizes
from edgemarl.algorithms.common.placement.stacked import EVERY_SERVER
from edgemarl.algorithms.edqn.evolution import Individual, breed, select
from edgemarl.algorithms.edqn.policy import KeepOrReplacePolicy
from edgemarl.extend import InputError
from edgemarl.validation import ZeroToOne


@supports("placement")
class EvolutionaryDQN(EpisodicAlgorithm):
    """Evolves all servers' networks together, with each server's reward as one task (Zhao, Algorithms 4 and 5).

    Every candidate is evaluated on the same episodes, as many as `env` runs at once (N_test). Generations follow
    one another until the timesteps are used.

    Args:
        policy: "MlpPolicy". See `KeepOrReplacePolicy` for `policy_kwargs`.
        env: `edgemarl.make_vec_env` of a placement task.
        population_size: The candidates that survive a generation (I).
        mating_probability: The chance that parents with different skill factors cross over.
        mutation_scale: The deviation of the noise that is added to each weight of a child.
        policy_kwargs, tensorboard_log, verbose, seed, device: As in SB3.

    """

    policy_aliases = {"MlpPolicy": KeepOrReplacePolicy}
    policy: KeepOrReplacePolicy

    def __init__(
        self,
        policy: str | type[KeepOrReplacePolicy],
        env: GymEnv | str,
        population_size: int = 20,
        mating_probability: ZeroToOne = 0.3,
        mutation_scale: NonNegativeFloat = 0.02,
        policy_kwargs: dict[str, Any] | None = None,
        tensorboard_log: str | None = None,
        verbose: int = 0,
        seed: int | None = None,
        device: torch.device | str = "auto",
        _init_setup_model: bool = True,
    ) -> None:
        if population_size < 2:
            raise InputError(f"population_size is {population_size}, but mating takes at least 2")
        super().__init__(
            policy,
            env,
            learning_rate=0.0,
            policy_kwargs=dict(policy_kwargs or {}),
            tensorboard_log=tensorboard_log,
            verbose=verbose,
            device=device,
            support_multi_env=True,
            seed=seed,
        )
        self.population_size = population_size
        self.mating_probability, self.mutation_scale = mating_probability, mutation_scale
        self.rng = np.random.default_rng(seed)
        self.episodes_seed = int(self.rng.integers(2**31))
        self.evaluated: list[Individual] = []
        """The parents, and their offspring so far."""
        self.waiting: list[Individual] = []
        self.statistics = {"generations": 0}
        require_no_sizes(self)
        if (constants := placement_constants(self)) is not None:
            self.policy_kwargs["capacity"] = constants["capacity"].tolist()
        if _init_setup_model:
            self._setup_model()

    def _round(self, callback: BaseCallback) -> None:
        if not self.waiting:
            self._next_generation()
        if (rewards := self._roll_out(self.waiting[0], callback)) is not None:
            candidate = self.waiting.pop(0)
            tasks = EVERY_SERVER if candidate.skill_factor is None else candidate.skill_factor
            candidate.costs[tasks] = -rewards[tasks]
            self.evaluated.append(candidate)
            self._n_updates += 1
        self._decode_best()

    def _next_generation(self) -> None:
        if not self.evaluated:
            genomes = (self.policy.random_genome() for _ in range(self.population_size))
            self.waiting = [Individual(genome, np.full(self.policy.servers, np.inf)) for genome in genomes]
            return
        self.evaluated = select(self.evaluated, self.population_size)
        self.waiting = breed(self.evaluated, self.mating_probability, self.mutation_scale, self.rng)
        self.statistics["generations"] += 1
        self.logger.record("train/generations", self.statistics["generations"])
        self.logger.record("train/best_cost", np.min([each.costs for each in self.evaluated], axis=0).sum())

    def _roll_out(self, candidate: Individual, callback: BaseCallback) -> NDArray[np.float64] | None:
        """Return each server's mean reward (Eq. 5.7), or None if stopped early."""
        assert self.env is not None
        on_trial = copy.deepcopy(self.policy)  # Callbacks may score or save `self.policy`, which stays the best so far.
        on_trial.decode(candidate.genome, EVERY_SERVER)
        self.env.seed(self.episodes_seed)
        observations: Any = self.env.reset()
        returns, ended, memory = np.zeros(self.n_envs), False, None
        while self._going and not ended:
            actions, memory = on_trial.predict(observations, memory)
            observations, rewards, ended, _ = self._step(actions, callback)
            returns += rewards
        return returns.reshape(-1, self.policy.servers).mean(axis=0) if ended else None

    def _decode_best(self) -> None:
        """Give each server the best candidate so far for its task (Algorithm 5, line 14)."""
        for server in range(self.policy.servers if self.evaluated else 0):
            best = np.argmin([candidate.costs[server] for candidate in self.evaluated])
            self.policy.decode(self.evaluated[best].genome, slice(server, server + 1))
