"""Stores an SB3 archive and an unfinished run of each named baseline, as this code writes them.

    python -m tests.formats.store_models FOLDER BASELINE...

Both depend on the names of classes or attributes, so `test_models.py` shows whether later code still opens them.
"""

import contextlib
import json
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np

import edgemarl
from edgemarl.core.tasks import load_task
from edgemarl.training import trainer
from edgemarl.training.presets import laid_over, load_settings
from edgemarl.training.runs import CHECKPOINT
from tests.algorithms.test_every_method import SHORT_RUNS

# A run holds the path of its catalogue, so that path is relative.
CATALOGUE = "catalogue.csv"
TINY = {"policy_kwargs": {"net_arch": [8]}}
SMALLER = {
    "dts_ddpg": {"buffer_size": 64},
    "ewm_dqn": {"buffer_size": 64},
    "fed_dqn": {"buffer_size": 16},
    "hrl": {"buffer_size": 64, "rsu_buffer_size": 64, "policy_kwargs": {"rsu_net_arch": [8], "lstm_units": 4}},
    "combinatorial_dqn": {"buffer_size": 16},
    "mappo": {"batch_size": 16},
    "qmix": {"buffer_size": 48, "mixer_width": 2},
    "two_phase_dqn": {"buffer_size": 16},
}
FILEWISE_TASKS = {
    "placement": ("coop_cache_small-v0", {"slots": 10}),
    "recorded": ("coop_cache_small-v0", {"slots": 10, "trace": "requests.txt", "requests_per_slot": 4}),
    "selection": SHORT_RUNS["ewm_dqn"][:2],
    "transient": SHORT_RUNS["ctd"][:2],
    "vehicular": SHORT_RUNS["hrl"][:2],
}
IN_SETS = {"factored_dqn": "factored_dqn", "maskable_ppo-sets": "maskable_ppo:sets"}


def short_run(name):
    """`filewise-selection` and the like are `filewise` on another family."""
    baseline, _, family = name.partition("-")
    if name in IN_SETS:
        baseline, task = IN_SETS[name], load_task(*SHORT_RUNS[baseline][:2])
        arguments = SHORT_RUNS[name.partition("-")[0]][3] | {"policy_kwargs": {"net_arch": [8, 8]}}
        return baseline, task, load_settings(baseline, task, {"steps": 400, "n_envs": 2, "arguments": arguments})
    task_id, overrides, steps, arguments = SHORT_RUNS[baseline]
    if family:
        task_id, overrides = FILEWISE_TASKS[family]
        steps, arguments = 160, arguments | {"lessons": 40}
    if task_id.startswith("transient"):
        overrides = overrides | {"catalogue": CATALOGUE, "capacity": 1000}
    if baseline != "q_learning":
        arguments = laid_over(laid_over(arguments, TINY), SMALLER.get(baseline, {}))
    task = load_task(task_id, overrides)
    return baseline, task, load_settings(baseline, task, {"steps": steps, "n_envs": 2, "arguments": arguments})


def store_unfinished_run(baseline, task, settings, folder):
    def interrupt(activity, done, total):
        if (folder / CHECKPOINT).exists():
            raise KeyboardInterrupt
        if done > 0.55 * total:
            trainer.CHECKPOINT_SECONDS = 0

    with contextlib.suppress(KeyboardInterrupt):
        trainer.train(baseline, task, settings, 3, folder, progress=interrupt)
    trainer.CHECKPOINT_SECONDS = 60
    (folder / ".lock").unlink(missing_ok=True)
    with tempfile.TemporaryDirectory() as scratch:
        run = trainer.train(baseline, task, settings, 3, shutil.copytree(folder, Path(scratch, "run")))
    return [point["cost"] for point in run.curve]


def store_archive(task, settings, folder):
    session = trainer.new_session(task, settings.model_copy(update={"normalize": None}), seed=0)
    (model, *_), (env, *_) = session.models.values(), session.envs.values()
    model.learn(settings.steps // settings.n_envs * env.num_envs).save(folder / "model.zip")
    observations = env.reset()
    for _ in range(5):
        observations = env.step(model.predict(observations, deterministic=True)[0])[0]
    parts = observations if isinstance(observations, dict) else {"observations": observations}
    np.savez_compressed(folder / "predictions", **parts, actions=model.predict(observations, deterministic=True)[0])
    policy = model if len(session.models) == 1 else dict.fromkeys(session.models, "lru") | {env.kind.name: model}
    return edgemarl.evaluate(policy, task.id, 2, "validation", **task.overrides).metrics["cost"].episodes


if __name__ == "__main__":
    with contextlib.chdir(sys.argv[1]):
        for name in sys.argv[2:]:
            baseline, task, settings = short_run(name)
            expected = {"training_costs": store_unfinished_run(baseline, task, settings, Path(name))}
            expected["validation_costs"] = store_archive(task, settings, Path(name))
            Path(name, "expected.json").write_text(json.dumps(expected) + "\n")
