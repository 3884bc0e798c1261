"""The rules that an entry is held to without any rollout. They need neither torch nor a task's data."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from edgemarl.core.policies.heuristic import Kind, heuristics
from edgemarl.core.tasks import Task, built_in_tasks, definition, load_task
from edgemarl.core.views.base import without_options
from edgemarl.errors import InputError, one_of
from edgemarl.evaluation.naming import parse_policy
from edgemarl.leaderboard.entry import MAX_RUNS, MEANS, MIN_RUNS, Entry, EntryRun, EntryTraining, RejectedError, folded
from edgemarl.leaderboard.kinds import built_in_kind
from edgemarl.scoring.references import TEST_SEEDS, StoredReferences, read_references
from edgemarl.scoring.scores import score

ORACLE_REFUSAL = "an oracle reads the simulator's hidden state, so it is a reference and cannot be an entry"
# A stored entry without a kind may be older than these heuristics, so it may have the name of one.
_NEWER_THAN_KINDS = {
    *("chain_planner", "constant", "cover", "net_gain", "prefetch", "rank_planner", "route_planner", "trend_planner"),
    *("gossip", "gossip_planner", "markov", "ogb", "periodic", "regression"),
}


def ranked_task(task_id: str) -> tuple[Task, StoredReferences]:
    """Return a task that has a leaderboard, and its stored references. An id that is a path is never opened."""
    if task_id.lower().endswith(".toml"):
        raise RejectedError(f"{task_id} is a custom scenario, but only built-in tasks have a leaderboard")
    stored = read_references(one_of("task", task_id, built_in_tasks()))
    if stored is None:
        raise InputError(f"{task_id} has no reference scores yet; run scripts/store_references.py")
    return load_task(task_id), stored


def check_entry(entry: Entry) -> None:
    """Raise for the first rule that `entry` breaks."""
    task, stored = ranked_task(entry.task)
    if definition(task.id) != stored.definition:
        raise RejectedError(
            f"the file of {task.id} has changed since its reference scores were stored, so no entry holds for it; "
            "undo the change, and keep your variant in a file of its own"
        )
    if entry.fingerprint != stored.fingerprint:
        raise RejectedError(
            f"the fingerprint is {entry.fingerprint}, but {task.id} has {stored.fingerprint}: the entry was scored on "
            "a changed scenario or on other dynamics; submit it again"
        )
    if entry.view and entry.view_fingerprint not in (None, stored.views.get(without_options(entry.view))):
        raise RejectedError(f"the entry was scored in another version of the {entry.view} view; submit it again")
    if tuple(entry.seeds) != TEST_SEEDS:
        missing = sorted(set(TEST_SEEDS) - set(entry.seeds))
        fault = f"seed {missing[0]} is missing" if missing else "the seeds are out of order or too many"
        raise RejectedError(f"{fault}; an entry has test seeds {TEST_SEEDS[0]} to {TEST_SEEDS[-1]}, each once")
    for number, run in enumerate(entry.runs, start=1):
        if (run.training is not None) != entry.learned:
            raise RejectedError(f'"learned" is {str(entry.learned).lower()}, but "training" of run {number} disagrees')
        _check_values(run, number, task, stored)
    _require_equal("the score", entry.score, float(np.mean([run.score for run in entry.runs])), "its runs")
    check_claims(entry.kind, [run.policy for run in entry.runs], [run.training for run in entry.runs], task)
    if entry.kind or folded(entry.name) not in _NEWER_THAN_KINDS:
        check_name(entry.name, [run.policy for run in entry.runs], any(run.view for run in entry.runs), task)
    check_runs_differ(entry.runs)


def check_name(name: str, policies: Sequence[str], in_view: bool, task: Task) -> None:
    """Raise if an entry takes a heuristic's name, and is anything but that heuristic."""
    if folded(name) in heuristics(task) and list(policies) != [name]:
        raise RejectedError(f'the name "{name}" is kept for the built-in {folded(name)}; choose another')
    if folded(name) in heuristics(task) and in_view:
        raise RejectedError(f'the name "{name}" is kept for that rule without a view; choose another')


def check_claims(
    kind: Kind | None, policies: Sequence[str], trainings: Sequence[EntryTraining | None], task: Task
) -> None:
    """Check what is known before any rollout: the kind, the number of runs, their budget and their independence."""
    named = {policy: parse_policy(policy, task) for policy in policies}
    oracles = {name for name, listed in heuristics(task).items() if listed.is_oracle}
    if any(source.text in oracles for one in named.values() for source in one.sources.values()):
        raise RejectedError(ORACLE_REFUSAL)
    learned = [training for training in trainings if training is not None]
    for policy, training in zip(policies, trainings, strict=True):
        if training is None and (learned or any(source.names_a_model for source in named[policy].sources.values())):
            raise RejectedError(f"the entry is learned, but gives no training steps for {policy}")
        if training is not None and named[policy].is_heuristic:
            raise RejectedError(f"{policy} is a rule, but the entry claims that it is learned")
        if kind:
            _check_kind(kind, policy, training, task)
    if not learned and len(policies) != 1:
        raise RejectedError(
            f"an entry that is not learned has one policy, but this has {len(policies)}; "
            "if they are training runs, submit them with --steps"
        )
    if learned and not MIN_RUNS <= len(learned) <= MAX_RUNS:
        raise RejectedError(
            f"a learned entry needs {MIN_RUNS} to {MAX_RUNS} independent training runs, but this has {len(learned)}; "
            "train with other seeds, and submit one POLICY for each"
        )
    for number, training in enumerate(learned, start=1):
        _check_budget(training, number, task)
    for (first, one), (second, other) in itertools.combinations(enumerate(learned, start=1), 2):
        same_seed = one.seed is not None and one.seed == other.seed
        if same_seed or set(one.weights) & set(other.weights):
            shared = f"training seed, {one.seed}" if same_seed else "weights"
            raise RejectedError(f"runs {first} and {second} have the same {shared}, so they are not independent")


def check_runs_differ(runs: Sequence[EntryRun]) -> None:
    """Refuse runs that act alike, unless seeds or weights show them apart: honest runs can reach the same policy."""
    for (first, one), (second, other) in itertools.combinations(enumerate(runs, start=1), 2):
        traced = all(run.training and (run.training.weights or run.training.seed is not None) for run in (one, other))
        if not traced and np.allclose(one.episodes, other.episodes, rtol=1e-9, atol=0):
            raise RejectedError(
                f"runs {first} and {second} act identically, and no seeds or weights show that they are independent"
            )


def _check_kind(kind: Kind, policy: str, training: EntryTraining | None, task: Task) -> None:
    if (known := built_in_kind(policy, training, task)) not in (None, kind):
        raise RejectedError(f'the kind is "{kind}", but that of {policy} is "{known}"')
    if (kind in ("rl", "supervised")) != (training is not None):
        advice = "give its training steps" if training is None else "its kind is rl or supervised"
        raise RejectedError(f'the kind is "{kind}", but {policy} is {"not " * (training is None)}learned; {advice}')


def _check_budget(training: EntryTraining, number: int, task: Task) -> None:
    source, cap = task.training.source, task.training.max_steps
    if training.source_steps and source is None:
        raise RejectedError(f"run {number} claims free steps on a source task, but {task.id} has no source")
    if not training.steps + training.source_steps:
        raise RejectedError(f"run {number} is learned, but took no training steps")
    if training.steps > cap:
        advice = f"; if some were on {source}, give those as --source-steps" if source else ""
        raise RejectedError(
            f"run {number} took {training.steps:,} steps, but {task.id} caps training at {cap:,}{advice}"
        )


def _check_values(run: EntryRun, number: int, task: Task, stored: StoredReferences) -> None:
    if len(run.episodes) != len(TEST_SEEDS):
        raise RejectedError(f"run {number} has {len(run.episodes)} episodes for {len(TEST_SEEDS)} seeds")
    ranked = task.family.ranked
    value = score(run.episodes, stored.anchors, task.family.sign)
    assert value is not None, "a built-in task's oracle beats random"
    _require_equal(f"the score of run {number}", run.score, value, "its episodes")
    for name in (name for name in MEANS if (name in run.means) != (name in task.metrics)):
        raise RejectedError(f'"{name}" of run {number} is {"missing" if name in task.metrics else "not a metric here"}')
    mean = float(np.mean(run.episodes))
    _require_equal(f"the {ranked} of run {number}", run.means.get(ranked, mean), mean, "its episodes")
    if run.training and (curve := run.training.curve):
        in_order = curve.steps == sorted(curve.steps) and len(curve.steps) == len(curve.values)
        if not in_order or not 0 < curve.steps[-1] <= run.training.steps:
            raise RejectedError(
                f"the curve of run {number} should have one value for each count of steps, "
                f"rising to at most the run's {run.training.steps:,}"
            )


def _require_equal(what: str, claimed: float, computed: float, basis: str) -> None:
    if not math.isclose(claimed, computed, rel_tol=1e-9, abs_tol=1e-9):
        raise RejectedError(f"{what} is {claimed:.10g}, but {basis} give {computed:.10g}")
