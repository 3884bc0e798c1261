"""What an entry keeps of a POLICY and its training. None of its code is run."""

import hashlib
import json
import zipfile
from pathlib import Path

from edgemarl.errors import InputError
from edgemarl.evaluation.naming import parse_policy
from edgemarl.leaderboard.entry import MAX_CURVE_POINTS, EntryTraining
from edgemarl.registry import Task, list_tasks, load_task
from edgemarl.training.presets import load_settings
from edgemarl.training.runs import WEIGHTS, Run, read_run, thinned
from edgemarl.validation import validate


def publishable(policy: str, task: Task) -> str:
    """Return `policy` without the folders of an absolute path, which are of no use to others and may be private."""
    named = parse_policy(policy, task)
    paths = {kind: Path(source.text) for kind, source in named.sources.items()}
    texts = {kind: f"./{path.name}" if path.is_absolute() else named.sources[kind].text for kind, path in paths.items()}
    return ",".join(f"{kind}={text}" for kind, text in texts.items()) if named.by_type else texts.popitem()[1]


def recorded_training(policy: str, task: Task, source_steps: int = 0) -> EntryTraining | None:
    """Return what the run folders and SB3 archives in `policy` record of their training, or None if it has none.

    An archive does not say on which task it took its steps, so up to `source_steps` of them are taken to be free.
    """
    counts = {kind.name: kind.count for kind in task.scenario.agent_types()}
    sources = parse_policy(policy, task).sources
    paths = {path.resolve(): counts[kind] for kind, source in sources.items() if (path := source.model())}
    found = [
        _of_folder(path, task) if path.is_dir() else _of_archive(path, agents, source_steps)
        for path, agents in paths.items()
    ]
    if not found:
        return None
    if len({source.text for source in sources.values()}) == 1:
        return found[0]
    # No one curve or command belongs to a mixture.
    return EntryTraining(
        steps=sum(training.steps for training in found),
        source_steps=sum(training.source_steps for training in found),
        seed=found[0].seed,
        weights=[digest for training in found for digest in training.weights],
        scenario=max(training.scenario for training in found),
    )


def training_of(run: Run, task: Task) -> EntryTraining:
    """Return what an entry on `task` keeps of a run's record."""
    if not run.finished:
        raise InputError(f"the {run.baseline} run with seed {run.seed} is unfinished; resume it first")
    changed = ", ".join(run.settings.scenario | run.overrides)
    total = run.steps + int(run.statistics.get("source_steps", 0))
    if task.training.source is None:
        counted = total
    else:
        counted = 0 if run.task == task.training.source and not changed else run.steps
    facts: dict[str, object] = {"steps": counted, "source_steps": total - counted, "seed": run.seed}
    if run.task == task.id and not changed:
        facts["curve"] = _short_curve(run.curve, task.scenario.ranked)
    else:  # A curve from another scenario has no place between this task's reference scores.
        facts["scenario"] = Path(run.task).name + (f", changing {changed}" if changed else "")
    facts["train_arguments"] = _train_arguments(run)
    return validate(EntryTraining, facts, f"the {run.baseline} run with seed {run.seed}")


def _train_arguments(run: Run) -> list[str]:
    """Return the arguments of `edgemarl train` that give the run's settings, or none if that command cannot."""
    if run.task not in list_tasks() or run.overrides:
        return []
    task, used = load_task(run.task), run.settings
    try:
        preset = load_settings(run.baseline, task)
        changed = {key: value for key, value in used.arguments.items() if (key, value) not in preset.arguments.items()}
        by_flags = {"steps": used.steps, "view": used.view or preset.view, "arguments": changed}
        if load_settings(run.baseline, task, by_flags) != used:
            return []
    except InputError:  # The baseline is its author's own.
        return []
    words = [run.baseline, "--task", run.task, "--seed", str(run.seed), "--steps", str(used.steps)]
    words += ["--view", used.view] if used.view and used.view != preset.view else []
    return words + [word for key, value in changed.items() for word in ("--arg", f"{key}={json.dumps(value)}")]


def _short_curve(curve: list[dict[str, float]], ranked: str) -> dict[str, object] | None:
    ranked_only = [
        {key: point[key] for key in ("steps", ranked)} for point in curve if {"steps", ranked} <= point.keys()
    ]
    points = thinned(ranked_only, MAX_CURVE_POINTS)
    if len(points) < 2:
        return None
    return {
        "steps": [int(point["steps"]) for point in points],
        "values": [float(f"{point[ranked]:.5g}") for point in points],
    }


def _of_folder(folder: Path, task: Task) -> EntryTraining:
    training = training_of(read_run(folder), task)
    try:
        digest = hashlib.sha256((folder / WEIGHTS).read_bytes()).hexdigest()
    except OSError as error:
        raise InputError(f"cannot read {folder / WEIGHTS}: {error.strerror}") from error
    return training.model_copy(update={"weights": [digest]})


def _of_archive(path: Path, agents: int, source_steps: int) -> EntryTraining:
    """Read the JSON in an SB3 archive, and unpickle nothing."""
    try:
        with zipfile.ZipFile(path) as archive:
            data = json.loads(archive.read("data"))
            digest = hashlib.sha256(archive.read("policy.pth")).hexdigest()
        # SB3 counts each agent's step. Its count restarts with each `learn`, so this is the least that was used.
        steps = max(1, -(-data["num_timesteps"] // agents))
        free = min(steps, source_steps)
        return EntryTraining(steps=steps - free, source_steps=free, seed=data["seed"], weights=[digest])
    except (OSError, zipfile.BadZipFile, KeyError, TypeError, ValueError) as error:
        raise InputError(f"{path} is not a model that SB3 saved: {type(error).__name__}: {error}") from error
