"""The algorithm."""

import math
from typing import Any

import torch
from pydantic import NonNegativeFloat, NonNegativeInt, PositiveInt
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.type_aliases import GymEnv, MaybeCallback
from stable_baselines3.dqn.policies import DQNPolicy

from edgemarl.algorithms.common.arguments import supports
from edgemarl.algorithms.common.checks import task_env
from edgemarl.algorithms.smdp_dqn.algorithm import SMDPDQN
from edgemarl.algorithms.smdp_dqn.buffer import Places
from edgemarl.algorithms.transfer_dqn.buffer import DemonstrationBuffer
from edgemarl.algorithms.transfer_dqn.losses import margin_losses, n_step_targets, squared_norm
from edgemarl.core.streams import named_key
from edgemarl.core.tasks import load_task
from edgemarl.envs.vector import EdgeVecEnv
from edgemarl.errors import one_of
from edgemarl.extend import InputError
from edgemarl.validation import ZeroToOne


@supports("transient")
class TransferDQN(SMDPDQN):
    """Learns at one request rate from the transitions of an agent trained at another (Niknia et al., section VI).

    The first `learn` begins by training an `SMDPDQN` on the source: the same task at `source_rate`. Those steps count
    in `statistics`, not in `num_timesteps`. The defaults are the paper's method, and the arguments also make its
    baselines. Other keyword arguments are those of `SMDPDQN`.

    Args:
        policy: "MlpPolicy".
        env: The target task, from `make_vec_env`.
        buffer_size: How many transitions are kept, demonstrations included (Lambda').
        source_rate: Requests a second in the source.
        source_steps: How long the source agent trains.
        source_n_envs: How many episodes it runs at once.
        source_arguments: Its `SMDPDQN` arguments. It shares `gamma`, `discount` and `policy_kwargs` with this model.
        demonstrations: How many of its newest transitions start the buffer.
        overwrite: Whether a full buffer replaces demonstrations. DQfD keeps them.
        reuse_network: Whether to start from the source agent's network, as DQfD does, rather than a fresh one.
        pretrain_updates: Updates on the demonstrations alone, before the first step.
        priority: "reward" for Eq. 6, or "td_error" for Eq. 5, as in DQfD.
        alpha: The exponent of the priorities.
        beta: The first exponent of the importance weights. It rises linearly to 1.
        lookahead: The steps of the n-step loss (n).
        n_step_weight: The weight of that loss (lambda 1).
        margin: By how much a demonstrated action should lead the other (L).
        margin_weight: The weight of the margin loss (lambda 2).
        l2_weight: The weight of the squared norm of the network (lambda 3).

    """

    replay_buffer: DemonstrationBuffer
    _buffer_class = DemonstrationBuffer

    def __init__(
        self,
        policy: str | type[DQNPolicy],
        env: GymEnv,
        buffer_size: PositiveInt = 10_000,
        source_rate: float = 5.0,
        source_steps: PositiveInt = 10_000,
        source_n_envs: PositiveInt = 1,
        source_arguments: dict[str, Any] | None = None,
        demonstrations: NonNegativeInt = 5000,
        overwrite: bool = True,
        reuse_network: bool = False,
        pretrain_updates: NonNegativeInt = 0,
        priority: str = "reward",
        alpha: ZeroToOne = 0.4,
        beta: ZeroToOne = 0.6,
        lookahead: PositiveInt = 10,
        n_step_weight: NonNegativeFloat = 1.0,
        margin: NonNegativeFloat = 0.8,
        margin_weight: NonNegativeFloat = 1.0,
        l2_weight: NonNegativeFloat = 1e-5,
        **kwargs: Any,
    ) -> None:
        by_reward = one_of("priority", priority, ("reward", "td_error")) == "reward"
        self.source_rate, self.source_arguments = source_rate, source_arguments or {}
        self.source_steps = source_steps
        self.source_n_envs = source_n_envs
        self.demonstrations = demonstrations
        self.pretrain_updates = pretrain_updates
        self.reuse_network = reuse_network
        self.alpha, self.beta = alpha, beta
        self.lookahead = lookahead
        self.n_step_weight = n_step_weight
        self.margin, self.margin_weight = margin, margin_weight
        self.l2_weight = l2_weight
        self._source_steps_taken = 0
        self._awaits_source = demonstrations > 0 or reuse_network
        buffer = {"overwrite": overwrite, "reward_priority": by_reward}
        super().__init__(policy, env, buffer_size=buffer_size, replay_buffer_kwargs=buffer, **kwargs)
        if self.env is not None and demonstrations + self.n_envs > buffer_size:
            raise InputError(f"{demonstrations:,} demonstrations leave no room in a buffer_size of {buffer_size:,}")
        if self._awaits_source and self.env is not None:
            self._new_source()  # Bad settings of the source are refused now, not once training has begun.

    @property
    def statistics(self) -> dict[str, int]:
        """The steps taken on the source, and how many demonstrations the buffer still holds."""
        held = int(self.replay_buffer.demonstrated.sum()) * self.n_envs
        return {"source_steps": self._source_steps_taken, "demonstrations_held": held}

    def _new_source(self) -> SMDPDQN:
        target = task_env(self.env, type(self).__name__, "transient")
        task = load_task(target.task.id, target.task.overrides | {"rate": self.source_rate})
        seed = None if self.seed is None else int(named_key("source", self.seed)) % 2**32
        # It has a `Usage` of its own, because steps on the source are free.
        env = EdgeVecEnv(task, self.source_n_envs, seed, split=target.simulator.split, reward=target.simulator.reward)
        shared = {name: getattr(self, name) for name in ("gamma", "discount", "policy_kwargs", "device")}
        source = SMDPDQN(self.policy_class, env, seed=seed, **shared, **self.source_arguments)  # type: ignore[arg-type]
        if source.buffer_size < self.demonstrations:
            raise InputError(
                f"demonstrations is {self.demonstrations:,}, but the source keeps only {source.buffer_size:,} "
                "transitions; raise source_arguments.buffer_size"
            )
        source.set_logger(Logger(None, []))
        return source

    def _setup_learn(
        self, total_timesteps: int, callback: MaybeCallback = None, reset_num_timesteps: bool = True, *args: Any
    ) -> tuple[int, BaseCallback]:
        if self._awaits_source:
            self._refuse_target_as_source()
        if reset_num_timesteps or self._last_obs is None:
            self.replay_buffer.end_episodes()
        prepared = super()._setup_learn(total_timesteps, callback, reset_num_timesteps, *args)
        if self._awaits_source:
            self._transfer(self._new_source().learn(self.source_steps))
        return prepared

    def _refuse_target_as_source(self) -> None:
        # Not in the constructor, which also runs when a trained model is scored on its source.
        target = task_env(self.env, type(self).__name__, "transient").task
        if math.isclose(self.source_rate, target.scenario.model_dump()["rate"], rel_tol=0.01):
            raise InputError(
                f"source_rate is {self.source_rate:g}, the rate of {target.id} itself, so steps on the target would go "
                "uncounted; choose another source_rate, or train smdp_dqn"
            )

    def _transfer(self, source: SMDPDQN) -> None:
        self._source_steps_taken = source.num_timesteps
        if self.reuse_network:
            self.policy.load_state_dict(source.policy.state_dict())
            self._n_updates += source._n_updates
        if self.demonstrations:
            self.replay_buffer.demonstrate(source.replay_buffer, self.demonstrations)
        for update in range(self.pretrain_updates if self.replay_buffer.size() else 0):
            if update % self.target_update_interval == 0:
                self.q_net_target.load_state_dict(self.q_net.state_dict())
            self.train(1, self.batch_size)
        self._awaits_source = False

    def _loss(self, batch_size: int) -> torch.Tensor:
        """Draw a batch by priority, and return J = J_DQ + lambda_1 J_n + lambda_2 J_E + lambda_3 J_L2."""
        buffer = self.replay_buffer
        beta = 1 - (1 - self.beta) * max(self._current_progress_remaining, 0)
        places, weights = buffer.draw(batch_size, self.alpha, beta)
        batch = buffer.transitions(places)
        q_values = self.q_net(batch.observations)
        taken = q_values.gather(1, batch.actions)

        errors = self._targets(batch) - taken
        buffer.record_errors(places, errors.detach().cpu().numpy().ravel())
        losses = errors.square()
        if self.n_step_weight:
            losses = losses + self.n_step_weight * (self._n_step_targets(places) - taken).square()
        demonstrated = buffer.to_torch(buffer.demonstrated[places[0], None])
        losses = losses + self.margin_weight * demonstrated * margin_losses(q_values, batch.actions, self.margin)
        weighted = buffer.to_torch(weights[:, None].astype("float32")) * losses
        return weighted.mean() + self.l2_weight * squared_norm(self.q_net)

    def _n_step_targets(self, places: Places) -> torch.Tensor:
        buffer = self.replay_buffer
        ahead, exists = buffer.look_ahead(places, self.lookahead)
        rewards = buffer.to_torch(buffer.rewards[ahead] * exists)
        durations = self._durations(buffer.to_torch(buffer.elapsed[ahead])) * buffer.to_torch(exists)
        reached = buffer.to_torch(buffer.next_observations[ahead[0][:, -1], places[1]], copy=False)
        return n_step_targets(rewards, durations, self._values(reached), self.gamma)
