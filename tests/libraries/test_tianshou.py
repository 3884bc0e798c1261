"""Needs the tianshou extra: `make libraries`."""

import runpy

import numpy as np
import pytest

import edgemarl
from tests.libraries.support import EXAMPLES, run_example

pytestmark = pytest.mark.tianshou


def test_the_example_gets_an_official_score(monkeypatch, capsys):
    names, _ = run_example("train_tianshou.py", ["transient_cache-v0", "--steps", 1050], monkeypatch, capsys)
    assert names["experience"].truncated.nonzero()[0].tolist() == [999]


@pytest.mark.parametrize("task", ["transient_cache-v0", "server_select-v0"])
def test_tianshou_stores_the_true_masks_and_keeps_to_them(task):
    steps = 200
    _, buffer = runpy.run_path(str(EXAMPLES / "train_tianshou.py"))["train"](task, steps, seed=3)
    env = edgemarl.make_env(task, view="compact")
    env.reset(seed=3)
    _, infos = env.reset()
    true = []
    for actions in buffer.act.reshape(steps, -1):
        true += [info["action_mask"] for info in infos.values()]
        *_, infos = env.step(dict(zip(env.agents, actions, strict=True)))
    assert not np.all(true)
    assert np.array_equal(buffer.obs.mask, true)
    assert np.array(true)[np.arange(len(true)), buffer.act].all()
