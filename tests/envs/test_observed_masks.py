import numpy as np
import pytest
from pettingzoo.test import parallel_api_test

import edgemarl


@pytest.mark.parametrize("task", ["server_select-v0", "transient_cache-v0"])
@pytest.mark.parametrize("view", [None, "compact"])
def test_observations_hold_the_usual_ones_and_the_true_masks(task, view):
    env, plain = edgemarl.make_env(task, view=view, observe_masks=True), edgemarl.make_env(task, view=view)
    (seen, _), (usual, infos), masked = env.reset(seed=0), plain.reset(seed=0), False
    for _ in range(50):
        for agent in env.agents:
            assert seen[agent] in env.observation_space(agent)
            assert np.array_equal(seen[agent]["observation"], usual[agent])
            assert np.array_equal(seen[agent]["action_mask"], infos[agent]["action_mask"])
            masked |= not seen[agent]["action_mask"].all()
        actions = dict.fromkeys(env.agents, 1)
        seen, (usual, *_, infos) = env.step(actions)[0], plain.step(actions)
    assert masked
    assert np.array_equal(env.state(), plain.state())
    parallel_api_test(env, 20)


def test_a_task_with_continuous_actions_is_refused():
    with pytest.raises(ValueError, match=r"fed_cache-v0 has continuous actions.*selection and transient tasks"):
        edgemarl.make_env("fed_cache-v0", observe_masks=True)
