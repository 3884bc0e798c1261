"""The SB3 frame of methods that learn from whole episodes."""

from abc import abstractmethod
from typing import Any, Self

from numpy.typing import NDArray
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.type_aliases import MaybeCallback
from stable_baselines3.common.utils import safe_mean


class EpisodicAlgorithm(BaseAlgorithm):
    """Takes rounds of one batch of episodes until the timesteps are used. To callbacks, a round is a rollout."""

    def learn(
        self,
        total_timesteps: int,
        callback: MaybeCallback = None,
        log_interval: int = 1,
        tb_log_name: str | None = None,
        reset_num_timesteps: bool = True,
        progress_bar: bool = False,
    ) -> Self:
        total_timesteps, callback = self._setup_learn(
            total_timesteps, callback, reset_num_timesteps, tb_log_name or type(self).__name__, progress_bar
        )
        callback.on_training_start(locals(), globals())
        self._going, rounds = True, 0
        while self._going and self.num_timesteps < total_timesteps:
            callback.on_rollout_start()
            self._update_current_progress_remaining(self.num_timesteps, total_timesteps)
            self._round(callback)
            callback.on_rollout_end()
            rounds += 1
            if log_interval and rounds % log_interval == 0:
                self.dump_logs()
        callback.on_training_end()
        return self

    def dump_logs(self) -> None:
        self.logger.record("rollout/ep_rew_mean", safe_mean([episode["r"] for episode in self.ep_info_buffer or []]))
        self.logger.record("time/total_timesteps", self.num_timesteps, exclude="tensorboard")
        self.logger.dump(self.num_timesteps)

    @abstractmethod
    def _round(self, callback: BaseCallback) -> None:
        """Roll out one batch of episodes through `_step` and learn from it. Give it up once `_going` is false."""

    def _step(self, actions: NDArray[Any], callback: BaseCallback) -> tuple[Any, NDArray[Any], bool, list[Any]]:
        """Take one step of all agents. Return their observations, rewards, whether the episodes ended, and infos."""
        assert self.env is not None
        new_obs, rewards, dones, infos = self.env.step(actions)
        self._last_obs = new_obs  # type: ignore[assignment]
        self.num_timesteps += self.n_envs
        self._update_info_buffer(infos, dones)
        callback.update_locals(locals())
        self._going = callback.on_step()
        return new_obs, rewards, bool(dones.all()), infos

    def _setup_model(self) -> None:
        self._setup_lr_schedule()
        self.set_random_seed(self.seed)
        policy = self.policy_class(self.observation_space, self.action_space, self.lr_schedule, **self.policy_kwargs)
        self.policy = policy.to(self.device)
