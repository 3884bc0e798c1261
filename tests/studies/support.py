"""Small studies, and the users' files that they name."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
from filelock import FileLock

import edgemarl

TASK = "coop_cache_small-v0"
SMALL = f'format = 1\ntasks = ["{TASK}"]\noverrides.slots = 20\nepisodes = 3\n'

# It has all that a user can bring: a task, its data, a policy, a module that the policy imports, a file that the
# policy reads, and a training function. Both of the last draw from NumPy's global generator.
PROJECT = {
    "study/study.toml": """
        format = 1
        tasks = ["tasks/log.toml"]
        episodes = 2
        seeds = 2
        methods = ["drawn", "mine"]

        [[grid]]
        name = "Own"

        [[grid]]
        name = "Stock"
        methods = ["small ppo"]
        seeds = [5]

        [method.mine]
        policy = "code/mine.py:make_policy"
        files = ["bias.txt"]

        [method.drawn]
        train = "code/mine.py:train"
        arguments = { scale = 2.0 }

        [method."small ppo"]
        train = "ppo"
        steps = 256
        arguments = { n_steps = 32, batch_size = 64, n_epochs = 1 }
        settings = { n_envs = 2, validations = 2 }
    """,
    "study/tasks/log.toml": """
        format = 1
        family = "placement"

        [scenario]
        servers = 2
        files = 10
        capacity = 3
        slots = 20
        links = "all"
        link_price = 2
        local_price = 1
        cloud_price = 10
        cost_per = "request"
        trace = "../../data/log.csv"
        requests_per_slot = 10
    """,
    "data/log.csv": "id\n" + "\n".join(map(str, np.random.default_rng(0).zipf(1.6, 1500) % 10)),
    "study/bias.txt": "1 1 1 0 0 0 0 0 0 0",
    "study/code/helper.py": """
        import numpy as np

        class Noisy:
            def __init__(self, bias):
                self.bias = bias

            def predict(self, observation, state=None, episode_start=None, deterministic=False):
                return self.bias + np.random.rand(len(observation), len(self.bias)), state
    """,
    "study/code/mine.py": """
        import os
        import runpy

        import numpy as np
        from helper import Noisy

        def make_policy(task, agent):
            return Noisy(np.loadtxt("bias.txt"))

        def train(cell, scale):
            if "TRAINING_HOOK" in os.environ:
                runpy.run_path(os.environ["TRAINING_HOOK"], {"cell": cell})
            print("threads:", os.environ["OMP_NUM_THREADS"], os.environ["EDGEMARL_THREADS"], "scale:", scale)
            bias = scale * np.random.rand(10)
            np.savetxt(cell.folder / "bias.txt", bias)
            return Noisy(bias)
    """,
}


def write(folder, files):
    """Writes files that are given indented by eight spaces, and returns the path of the first."""
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text.replace("\n        ", "\n").strip() + "\n", encoding="utf-8")
    return folder / next(iter(files))


def comparable(folder):
    """All that a study stored, but for how long it took."""
    results = json.loads((folder / "results.json").read_text())
    for cell in results["cells"]:
        (cell["training"] or {}).pop("seconds", None)
    kept = [folder / "results.csv", folder / "marl_eval.json", *folder.glob("cells/*/run/[bw]*")]
    return results, {path.relative_to(folder): path.read_bytes() for path in kept}


def start(*arguments, env=None, **options):
    """Starts Python in a new process that imports this edgemarl."""
    env = os.environ | {"PYTHONPATH": str(Path(edgemarl.__file__).parents[1])} | (env or {})
    return subprocess.Popen([sys.executable, *map(str, arguments)], env=env, text=True, **options)


def stamps(folder):
    return {path: path.stat().st_mtime_ns for path in folder.glob("cells/*/outcome.json")}


def finish_despite_kills(project, here, options, env, victim):
    """Runs `project` into `here / "out"`, killing first the driver and then the process `victim` under a job.

    The two runs of `drawn` wait for each other, so two workers must be at work at once. Each leaves its node's name.
    """
    hook = f"""
        import os, pathlib, signal, time
        from filelock import FileLock

        here = pathlib.Path({str(here)!r})
        with open(here / f"{{cell.seed}}.nodes", "a") as attempts:
            print(os.environ.get("NODE_NAME"), cell.folder, file=attempts)
        attempt = len((here / f"{{cell.seed}}.nodes").read_text().splitlines())
        while not (here / "1.nodes").exists():
            time.sleep(0.05)
        if cell.seed == 1 and attempt < 3:
            with FileLock(here / "alive"):
                (here / "hanging").touch()
                if attempt == 2:
                    os.kill({victim}, signal.SIGKILL)
                time.sleep(300)
    """
    write(here, {"hook.py": hook})
    out = here / "out"
    command = ["-m", "edgemarl", "study", project, *options, "--out", out]
    with start(*command, env=env) as driver:
        try:
            wait_until(lambda: (here / "hanging").exists() and len(stamps(out)) == 5)
        finally:
            driver.kill()
    with FileLock(here / "alive", timeout=60):  # The job does not outlive its driver.
        finished = stamps(out)
    assert not (out / "results.json").exists()
    with start(*command, env=env) as driver:
        try:
            assert driver.wait(300) == 0
        finally:
            driver.kill()
    assert finished.items() < stamps(out).items()
    attempts = [(here / f"{seed}.nodes").read_text().splitlines() for seed in (0, 1)]
    assert list(map(len, attempts)) == [1, 3]
    return [first.split(" ", 1) for first, *_ in attempts]


def wait_until(condition):
    deadline = time.monotonic() + 180
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)
