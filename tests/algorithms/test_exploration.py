"""Each agent of each episode decides alone whether to explore."""

import numpy as np
import pytest

from edgemarl.training import trainer
from tests.algorithms.test_every_method import short_run


@pytest.mark.parametrize(
    "baseline", ["dqn:compact", "qmix", "vdn", "smdp_dqn", "transfer_dqn", "ewm_dqn", "q_learning"]
)
def test_about_the_same_share_of_the_agents_explores_in_every_step(baseline):
    task, settings = short_run(baseline)
    arguments = {key: 20_000 if key == "buffer_size" else value for key, value in settings.arguments.items()}
    settings = settings.model_copy(update={"n_envs": 200, "steps": 200, "arguments": arguments})
    (model,) = trainer.new_session(task, settings, 0).models.values()
    model._last_obs, model.exploration_rate = model.env.reset(), 0.5
    best = model.predict(model._last_obs, deterministic=True)[0]
    shares = [np.mean(model._sample_action(0, n_envs=model.n_envs)[0] != best) for _ in range(20)]
    assert 0.05 < min(shares) < max(shares) < 0.5
