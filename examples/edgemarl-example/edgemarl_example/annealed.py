"""A method: PPO that explores less and less."""

from stable_baselines3 import PPO


class AnnealedPPO(PPO):
    """The bonus for entropy falls from `first_bonus` to 0 over the training."""

    def __init__(self, policy, env, first_bonus: float = 0.05, **kwargs):
        self.first_bonus = first_bonus
        super().__init__(policy, env, **kwargs)

    def train(self):
        self.ent_coef = self.first_bonus * self._current_progress_remaining
        super().train()
