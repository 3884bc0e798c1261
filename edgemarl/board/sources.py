"""What can be told about a POLICY argument without running it."""

import hashlib
import json
import zipfile
from pathlib import Path

import numpy as np

from edgemarl.board.entry import MAX_CURVE_POINTS, Training
from edgemarl.errors import InputError
from edgemarl.harness.baselines import baseline_names, shipped_run
from edgemarl.harness.loading import split_by_type, stored_model
from edgemarl.harness.runs import WEIGHTS, Run, read_run
from edgemarl.policies.heuristic import heuristics
from edgemarl.registry import Task
from edgemarl.validation import validate


def parts(policy: str, task: Task) -> dict[str, str]:
    """Return the POLICY of each agent type."""
    types = [kind.name for kind in task.scenario.agent_types()]
    return split_by_type(policy, types) or dict.fromkeys(types, policy)


def is_heuristic(policy: str, task: Task) -> bool:
    """Tell whether every agent follows a built-in heuristic."""
    return all(part in heuristics(task) for part in parts(policy, task).values())


def is_built_in(policy: str, task: Task) -> bool:
    """Tell whether `policy` names only heuristics and shipped weights, so that loading it opens no one else's file."""
    return all(part in heuristics(task) or shipped_run(part, task.id) for part in parts(policy, task).values())


def names_a_model(policy: str, task: Task) -> bool:
    """Tell whether the text alone shows that `policy` was trained."""
    trained = set(baseline_names()) - heuristics(task).keys()
    return any(part.endswith(".zip") or part.partition(":")[0] in trained for part in parts(policy, task).values())


def publishable(policy: str, task: Task) -> str:
    """Return `policy` without the folders of an absolute path, which are of no use to others and may be private."""
    by_type = {
        kind: f"./{Path(part).name}" if Path(part).is_absolute() else part for kind, part in parts(policy, task).items()
    }
    if policy in parts(policy, task).values():
        return by_type.popitem()[1]
    return ",".join(f"{kind}={part}" for kind, part in by_type.items())


def recorded_training(policy: str, task: Task) -> Training | None:
    """Return what the run folders and SB3 archives in `policy` record of their training, or None if it has none."""
    counts = {kind.name: kind.count for kind in task.scenario.agent_types()}
    paths = {
        path.resolve(): counts[kind]
        for kind, part in parts(policy, task).items()
        if (path := stored_model(part, task)) is not None
    }
    found = [_of_folder(path, task) if path.is_dir() else _of_archive(path, agents) for path, agents in paths.items()]
    if len(found) < 2:
        return found[0] if found else None
    return Training(
        steps=sum(training.steps for training in found),
        seed=found[0].seed,
        weights=[digest for training in found for digest in training.weights],
        scenario=max(training.scenario for training in found),
    )


def training_of(run: Run, task: Task) -> Training:
    """Return what an entry on `task` keeps of a run's record."""
    if not run.finished:
        raise InputError(f"the {run.baseline} run with seed {run.seed} is unfinished; resume it first")
    facts: dict[str, object] = {"steps": run.steps, "seed": run.seed}
    if run.task == task.id and not run.overrides:
        facts["curve"] = _thinned(run.curve, task.scenario.ranked)
    else:  # A curve from another scenario has no place between this task's anchors.
        facts["scenario"] = Path(run.task).name + (f", changing {', '.join(run.overrides)}" if run.overrides else "")
    return validate(Training, facts, f"the {run.baseline} run with seed {run.seed}")


def _thinned(curve: list[dict[str, float]], ranked: str) -> dict[str, object] | None:
    """Average neighbouring points, which also smooths the curve."""
    points = np.array([(point["steps"], point[ranked]) for point in curve if {"steps", ranked} <= point.keys()])
    if len(points) < 2:
        return None
    groups = np.array_split(points, min(len(points), MAX_CURVE_POINTS))
    return {
        "steps": [int(group[-1, 0]) for group in groups],
        "values": [float(f"{group[:, 1].mean():.5g}") for group in groups],
    }


def _of_folder(folder: Path, task: Task) -> Training:
    training = training_of(read_run(folder), task)
    try:
        digest = hashlib.sha256((folder / WEIGHTS).read_bytes()).hexdigest()
    except OSError as error:
        raise InputError(f"cannot read {folder / WEIGHTS}: {error.strerror}") from error
    return training.model_copy(update={"weights": [digest]})


def _of_archive(path: Path, agents: int) -> Training:
    """Read the JSON in an SB3 archive, and unpickle nothing."""
    try:
        with zipfile.ZipFile(path) as archive:
            data = json.loads(archive.read("data"))
            digest = hashlib.sha256(archive.read("policy.pth")).hexdigest()
        # SB3 counts each agent's step. Its count restarts with each `learn`, so this is the least that was used.
        steps = max(1, -(-data["num_timesteps"] // agents))
        return Training(steps=steps, seed=data["seed"], weights=[digest])
    except (OSError, zipfile.BadZipFile, KeyError, TypeError, ValueError) as error:
        raise InputError(f"{path} is not a model that SB3 saved: {type(error).__name__}: {error}") from error
