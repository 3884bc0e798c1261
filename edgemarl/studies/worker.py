"""The process that does one job. Its argument is the job's folder, and it starts among copies of the job's inputs."""

import contextlib
import importlib.util
import os
import traceback
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from edgemarl.core.tasks import Task, load_task
from edgemarl.data.digests import digest_of
from edgemarl.errors import InputError, MissingExtraError, located, memory_advice, require_extra
from edgemarl.evaluation.evaluator import measure_policy
from edgemarl.evaluation.loading import PolicySource, resolve
from edgemarl.evaluation.saved import ARCHIVE, SavedPolicy, load_saved, read_saved, save_policy
from edgemarl.evaluation.user_code import load_plugin, seed_global_generators
from edgemarl.files import set_aside, write_atomically
from edgemarl.processes import serve
from edgemarl.scoring.results import package_versions
from edgemarl.studies import inputs
from edgemarl.studies.custom import train_with
from edgemarl.studies.jobs import ERROR, JOB, OUTCOME, RUN, Job, Outcome, is_trained
from edgemarl.studies.notes import NoteTaker
from edgemarl.studies.online import federation_of
from edgemarl.studies.ownership import is_own, mark_own
from edgemarl.training.runs import TrainingSummary, read_run

_SAME_EVERYWHERE = "every node needs the same installation, and it must not change while a study runs"


class _Trained(NamedTuple):
    policy: PolicySource
    training: TrainingSummary | None = None
    view: str | None = None
    unsaved: str | None = None


def main(folder: Path) -> None:
    """Leave an outcome or an error in `folder`."""
    try:
        outcome = _do(Job.read(folder / JOB), folder)
        write_atomically(folder / OUTCOME, outcome.to_json(), overwrite=True)
    except (Exception, SystemExit) as error:
        traceback.print_exc()
        write_atomically(folder / ERROR, _worded(error).encode(errors="replace"), overwrite=True)


def _do(job: Job, folder: Path) -> Outcome:
    task = _checked_task(job)
    _seed_globals(job)
    notes = NoteTaker(job, folder)
    trained = _Trained(job.policy or folder / RUN, view=job.view)
    if job.function is not None:
        trained = _saved_before(folder / ARCHIVE) or _train_function(job, task, folder, notes)
        seed_global_generators()  # So that the score is the same when the saved policy is evaluated.
    elif job.baseline is not None:
        trained = _Trained(folder / RUN, _train_baseline(job, task.trained_on, folder / RUN))
        notes.save()
    elif job.online is not None:
        trained = _Trained(federation_of(job.online), view=job.view)
        _seed_globals(job)  # The method may have imported torch.
    measured = measure_policy(trained.policy, task, range(job.episodes), job.split, view=trained.view)
    played = measured.model_copy(update={"policy": job.policy or (job.online.name if job.online else RUN)})
    return Outcome(played=played, training=trained.training, unsaved=trained.unsaved, warnings=notes.save().warnings)


def _checked_task(job: Job) -> Task:
    """Return the job's task, once all that the job's key stands for is known to be the same here."""
    for name, digest in job.inputs.items():
        if not Path(name).is_file():
            raise InputError(
                f"{name} is not on this machine. A file with an absolute path must be at that path on every node; "
                "give its path from the study file's folder to have it sent"
            )
        if digest_of(name) != digest:
            raise InputError(f"{name} is not the file that the study started with; run the study again")
    for plugin in job.plugins:
        load_plugin(plugin, for_saving=True)
    with located(f"after importing {', '.join(job.plugins)}") if job.plugins else contextlib.nullcontext():
        task = load_task(job.task, job.overrides)
    here = inputs.installation(job, task)
    for subject, wanted in job.installation.items():
        if here.get(subject) != wanted:
            raise InputError(f"{subject} is {here.get(subject, 'absent')} here, not {wanted}: {_SAME_EVERYWHERE}")
    if task.fingerprint != job.fingerprint:
        raise InputError(
            f"{task.id} has fingerprint {task.fingerprint} here, not {job.fingerprint}: {_SAME_EVERYWHERE}"
        )
    return task


def _saved_before(archive: Path) -> _Trained | None:
    """Return the policy of a trial or of an interrupted attempt, if there is one of this user's that loads."""
    try:
        if is_own(archive) and (saved := read_saved(archive)):
            return _Trained(load_saved(archive, saved), saved.training, saved.view)
    except InputError as error:
        print(f"{error}; training again")
    if archive.exists():
        kept = set_aside(archive)
        warnings.warn(
            f"its {ARCHIVE} is damaged or was saved on another computer, and loading it would run its code; "
            f"it was trained again, and the old file is now {kept.name}",
            stacklevel=1,
        )
    return None


def _train_function(job: Job, task: Task, folder: Path, notes: NoteTaker) -> _Trained:
    assert job.function is not None
    source, seed = task.trained_on, job.seed or 0
    policy, training, view = train_with(job.function, source, seed, folder / RUN, job.view)
    parts = policy.values() if isinstance(policy, Mapping) else [policy]
    acting = resolve(policy, task, view)  # What is no policy fails here, and is not saved.
    if any(isinstance(part, str | os.PathLike) for part in parts):  # A path would lead nowhere on another machine.
        policy, view = acting, None
    record = SavedPolicy(
        function=job.function.name,
        arguments=job.function.arguments,
        task=source.id,
        overrides=source.overrides,
        seed=seed,
        view=view,
        training=training,
        versions=package_versions(),
    )
    notes.save()
    try:
        save_policy(folder / ARCHIVE, record, policy)
        mark_own(folder / ARCHIVE)
    except Exception as error:
        traceback.print_exc()
        return _Trained(acting, training, unsaved=_worded(error))
    return _Trained(acting, training)


def _train_baseline(job: Job, task: Task, folder: Path) -> TrainingSummary:
    require_extra("train", "stable_baselines3", "training")
    from edgemarl.training.trainer import train

    assert job.baseline is not None
    assert job.settings is not None
    if not is_trained(folder.parent):
        train(job.baseline, task, job.settings, job.seed or 0, folder)
    run = read_run(folder)
    logged = run.validation_curves(name for name, metric in task.metrics.items() if metric.in_tables)
    return TrainingSummary(
        steps=run.steps, seconds=run.seconds, curve=run.curve, statistics=run.statistics, logged=logged
    )


def _seed_globals(job: Job) -> None:
    """Make users' code repeat even where it draws from the global generators."""
    # Importing torch takes seconds, so it is seeded only for code that may use it.
    sources = (Path(name).read_bytes() for name in job.inputs if name.endswith(".py"))
    if any(b"torch" in text or b"stable_baselines3" in text for text in sources) and importlib.util.find_spec("torch"):
        importlib.import_module("torch")
    seed_global_generators(job.seed or 0)


def _worded(error: BaseException) -> str:
    if advice := memory_advice(error):
        return advice
    text = str(error) if isinstance(error, InputError | MissingExtraError) else f"{type(error).__name__}: {error}"
    if isinstance(error.__cause__ or error, FileNotFoundError | ModuleNotFoundError):
        text += '. If that is a file of your own, list it in the "files" of the method\'s table'
        text += ", or if a plugin reads it, give it a scenario key of the type DataPath"
    return text


if __name__ == "__main__":
    serve(main)
