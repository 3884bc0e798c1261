"""Entries for the leaderboard's tests."""

import functools
import json
import textwrap

import numpy as np

import edgemarl
from edgemarl.core.tasks import load_task
from edgemarl.leaderboard.entry import Credits, EntryTraining, file_name
from edgemarl.leaderboard.submission import build_entry
from edgemarl.scoring.references import TEST_SEEDS, read_references
from edgemarl.scoring.results import MetricValues, Result, package_versions
from edgemarl.scoring.scores import score

TASK = "coop_cache_small-v0"


@functools.cache
def evaluated(policy):
    return edgemarl.evaluate(policy, TASK)


def heuristic_entry(name="lru"):
    return build_entry(Credits(name=name), [evaluated(name)])


def invented_result(value, task=TASK, noise=0.02, seed=0):
    """A result with the given score that no policy earned. Only a replay could tell."""
    stored, family = read_references(task), load_task(task).family
    wobble = np.random.default_rng(seed).normal(0, noise, len(TEST_SEEDS))
    span = stored.anchors.oracle.mean - stored.anchors.random.mean
    metric = MetricValues.of(np.array(stored.anchors.random.episodes) + span * (value + wobble - wobble.mean()))
    other = MetricValues.of(np.full(len(TEST_SEEDS), 0.5))
    return Result(
        task=task,
        policy=f"method.py:run_{seed}",
        official=True,
        score=score(metric.episodes, stored.anchors, family.sign),
        interval=None,
        centralised=False,
        ranked=family.ranked,
        metrics={"cost": other, "hit_rate": other, family.ranked: metric},
        anchors=stored.anchors,
        split="test",
        seeds=list(TEST_SEEDS),
        fingerprint=stored.fingerprint,
        overrides={},
        data=[],
        versions=package_versions(),
    )


def invented_entry(name, scores, task=TASK, noise=0.02, seed=0, **credits):
    """One score makes an entry that is not learned, and several a learned one with curves."""
    results = [invented_result(value, task, noise, seed + run) for run, value in enumerate(scores)]
    on_source = {} if load_task(task).training.max_steps else {"steps": 0, "source_steps": 1000, "curve": None}
    trainings = [
        EntryTraining.model_validate(
            {"steps": 1000, "seed": run, "curve": _rising(result.anchors.random.mean, result.metrics[result.ranked])}
            | on_source
        )
        for run, result in enumerate(results)
    ]
    return build_entry(Credits(name=name, **credits), results, trainings if len(scores) > 1 else [])


def _rising(start, metric):
    values = [start + (metric.mean - start) * (point / 9) ** 0.5 for point in range(10)]
    return {"steps": list(range(100, 1001, 100)), "values": values}


def as_table(entry):
    return json.loads(entry.to_json())


def rescored(table):
    """Makes an edited entry's figures agree with each other again, as a careful cheat would."""
    for run in table["runs"]:
        run["score"] = score(run["episodes"], read_references(TASK).anchors, load_task(TASK).family.sign)
        run["cost"] = float(np.mean(run["episodes"]))
    table["score"] = float(np.mean([run["score"] for run in table["runs"]]))
    return table


def store(leaderboard, entry):
    """Writes an entry, or an edited table of one, where it belongs."""
    table = entry if isinstance(entry, dict) else as_table(entry)
    task = table["task"] if table["task"] in edgemarl.list_tasks() else TASK
    path = leaderboard / "entries" / task / file_name(table["name"])
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(json.dumps(table))
    return path


def policy_file(folder, body, before=""):
    """Writes a policy whose `predict` has the given body, and returns its POLICY argument."""
    path = folder / "policy.py"
    path.write_text(
        f"import numpy as np\n{textwrap.dedent(before)}\n"
        "class make_policy:\n"
        "    def __init__(self, task, agent):\n"
        "        self.agent, self.rng, self.step = agent, task.rng(agent), -1\n"
        "    def predict(self, observation, state=None, episode_start=None, deterministic=False):\n"
        "        self.step += 1\n" + textwrap.indent(textwrap.dedent(body), " " * 8)
    )
    return str(path)
