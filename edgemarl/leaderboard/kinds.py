"""What an entry knew and learned from, and whether a command rebuilds it."""

from edgemarl.core.policies.heuristic import Kind, heuristics
from edgemarl.core.tasks import Task, built_in_tasks, load_task
from edgemarl.errors import InputError
from edgemarl.evaluation.naming import parse_policy
from edgemarl.leaderboard.entry import Entry, EntryRun, EntryTraining
from edgemarl.training.presets import baseline_kind, load_settings


def kind_of(entry: Entry, task: Task) -> str:
    """Return an entry's kind. Of someone's own method that declares none, only whether it is learned is known."""
    run, undeclared = entry.runs[0], "learned" if entry.learned else "not learned"
    return entry.kind or built_in_kind(run.policy, run.training, task) or undeclared


def built_in_kind(policy: str, training: EntryTraining | None, task: Task) -> Kind | None:
    """Return the kind of a run of built-in heuristics or of a built-in baseline, and None for any other."""
    named = parse_policy(policy, task)
    texts = {source.text for source in named.sources.values()}
    if named.is_heuristic:
        return "planner" if any(heuristics(task)[text].kind == "planner" for text in texts) else "rule"
    if named.kinds == {"shipped"} and len(texts) == 1:
        return baseline_kind(texts.pop().partition("@")[0])
    return baseline_kind(training.train_arguments[0]) if training and training.train_arguments else None


def used_difference_reward(run: EntryRun) -> bool:
    """Tell whether a run trained on the difference reward. If it does not say, its command's preset does."""
    if run.training is None or run.training.reward:
        return run.training is not None and run.training.reward == "difference"
    try:
        baseline, _, task_id = run.training.train_arguments[:3]
        return task_id in built_in_tasks() and load_settings(baseline, load_task(task_id)).reward == "difference"
    except (InputError, ValueError):
        return False


def may_have_memorised(entry: Entry, task: Task) -> bool:
    """Tell whether no check can rule that out: recorded data has no fresh episodes, so only rebuilding a run can."""
    return task.scenario.recorded and not all(is_rebuildable(run, task) for run in entry.runs)


def is_rebuildable(run: EntryRun, task: Task) -> bool:
    """Tell whether a run is built in, or is a run folder that `edgemarl train` makes from a training split."""
    named, arguments = parse_policy(run.policy, task), run.training.train_arguments if run.training else []
    is_folder = named.kinds == {"path"} and not named.by_type and not run.policy.endswith(".zip")
    return named.is_built_in or (is_folder and bool(arguments) and baseline_kind(arguments[0]) is not None)
