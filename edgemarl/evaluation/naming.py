"""What a POLICY string names. Parsing opens none of the files that it names, since a stranger may have written it."""

import os
import re
import shlex
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, NamedTuple

from edgemarl.core.family import FAMILIES
from edgemarl.core.methods import METHODS
from edgemarl.core.policies.heuristic import family_heuristics, heuristics
from edgemarl.core.tasks import Task, built_in_tasks, load_task
from edgemarl.errors import InputError, unknown
from edgemarl.evaluation.saved import ARCHIVE, read_saved
from edgemarl.files import user_path
from edgemarl.training.presets import baseline_names, shipped_run
from edgemarl.training.runs import RECORD

_PYTHON_FILE = re.compile(r"(?P<path>.+\.py)(:(?P<name>\w+))?")
_WITH_WEIGHTS = re.compile(r"(?P<path>.+?\.py)(:(?P<name>\w+))?@(?P<weights>.+)")


class PythonName(NamedTuple):
    """The two halves of "file.py:function". The second may be left out."""

    file: str
    function: str | None


def python_name(text: str) -> PythonName | None:
    """Return the file and the function that `text` names, or None if it names no Python file."""
    match = _PYTHON_FILE.fullmatch(text)
    return match and PythonName(match["path"], match["name"])


@dataclass(frozen=True)
class Source:
    """Where the policy of one agent type comes from."""

    text: str
    task: Task
    kind: Literal["heuristic", "shipped", "python", "path"]
    """A "path" is whatever is none of the others. It may turn out to be a run folder, an SB3 archive, or nothing."""
    python: PythonName | None = None
    weights: str | None = None
    """What follows the "@" of "file.py:load@weights.pt"."""
    shipped: Path | None = None

    @property
    def names_a_model(self) -> bool:
        """Whether the text alone shows that the policy was trained."""
        trained = set(baseline_names()) - heuristics(self.task).keys()
        return bool(self.weights) or self.text.endswith(".zip") or re.split("[:@]", self.text)[0] in trained

    def weights_path(self) -> Path | None:
        """Look for the file or folder of a Python policy's weights on disk."""
        if self.weights is None:
            return None
        if not (path := user_path(self.weights)).exists():
            raise InputError(f"there are no weights at {self.weights}: no such file or folder")
        return path

    def model(self) -> Path | None:
        """Look for the run folder or SB3 archive on disk. A heuristic or a Python file has none."""
        if self.kind != "path":
            return self.shipped
        path = user_path(self.text)
        if self.text and path.is_dir():
            self._refuse_folder_with_code(path)
            return path
        if not self.text.endswith(".zip") or not path.is_file():
            raise self._not_found(path)
        return path

    def _refuse_folder_with_code(self, folder: Path) -> None:
        """Point from a study's cell to its policy. That runs code, which naming a folder must never do."""
        for archive in (folder / ARCHIVE, folder / os.pardir / ARCHIVE) if not (folder / RECORD).exists() else ():
            if archive.is_file() and archive.with_name("job.json").is_file():
                raise InputError(
                    f"{self.text} was trained by a Python function. Loading its policy runs that code, which a folder "
                    f"never does, so give the file itself: {os.path.normpath(archive)}"
                )

    def _not_found(self, path: Path) -> InputError:
        name, task = self.text, self.task
        if listed := family_heuristics(task).get(name):
            return InputError(f"{name} does not suit {task.id} as it is set here: it needs {listed.unmet_need(task)}")
        if name and (archive := Path(f"{path}.zip")).is_file():
            return InputError(
                f"there is no policy at {name}. If you mean {archive}, give it with its ending; "
                "loading a .zip runs its author's code"
            )
        baseline, _, seed = name.partition("@")
        if baseline.partition(":")[0] in baseline_names():
            METHODS[baseline.partition(":")[0]].check_family(task)
            with_seed = ["--seed", seed] if seed else []
            command = shlex.join(["edgemarl", "train", baseline, "--task", task.id, *with_seed])
            return InputError(
                f"no trained {name} is shipped for {task.id}; run `{command}`, and give the folder that it writes"
            )
        if path.is_file():
            return InputError(f"{name} is not a policy; give a run's whole folder, an SB3 .zip, or file.py:load@{name}")
        if name.endswith(".zip") or len(path.parts) > 1:
            return InputError(f"there is no policy at {name}: no such file or folder")
        if name == "oracle":
            return InputError(f"the family {task.family.name} has no oracle")
        if others := _tasks_with(name):
            return InputError(f"{task.id} has no policy {name}; these tasks have it: {', '.join(others)}")
        return unknown(f"{task.id} policy", name, [*heuristics(task), *baseline_names()])


def _tasks_with(heuristic: str) -> list[str]:
    """Return the built-in tasks that have a heuristic of this name."""
    if not any(heuristic in family.rules for family in FAMILIES.built_in().values()):
        return []
    found = {task.id: (family_heuristics(task).get(heuristic), task) for task in map(load_task, built_in_tasks())}
    return [name for name, (listed, task) in found.items() if listed and not listed.unmet_need(task)]


@dataclass(frozen=True)
class PolicyName:
    """A whole POLICY."""

    sources: dict[str, Source]
    """By agent type."""
    by_type: bool
    """Whether it was written as "rsu=POLICY,vehicle=POLICY". Otherwise all types have the same source."""

    @property
    def kinds(self) -> set[str]:
        """The kinds of its sources."""
        return {source.kind for source in self.sources.values()}

    @property
    def is_heuristic(self) -> bool:
        """Whether every agent follows a built-in heuristic."""
        return self.kinds == {"heuristic"}

    @property
    def has_own_code(self) -> bool:
        """Whether a user's code acts, from a Python file or from a policy that a study saved. This looks on disk."""
        models = (source.model() for source in self.sources.values())
        return "python" in self.kinds or any(path and read_saved(path) for path in models)

    @property
    def is_built_in(self) -> bool:
        """Whether it names only heuristics and shipped weights, so that loading it opens no one else's file."""
        return self.kinds <= {"heuristic", "shipped"}


def parse_policy(text: str, task: Task) -> PolicyName:
    """Return what `text` names on `task`."""
    types = [kind.name for kind in task.scenario.agent_types()]
    before, *pieces = re.split(f"(?:^|,)({'|'.join(types)})=", text)
    if before or not pieces:
        return PolicyName(dict.fromkeys(types, _source(text, task)), by_type=False)
    parts = zip(pieces[::2], pieces[1::2], strict=True)
    return PolicyName({name: _source(part, task) for name, part in parts}, by_type=True)


def _source(text: str, task: Task) -> Source:
    if text in heuristics(task):
        return Source(text, task, "heuristic")
    if python := python_name(text):
        return Source(text, task, "python", python=python)
    if match := _WITH_WEIGHTS.fullmatch(text):
        return Source(text, task, "python", PythonName(match["path"], match["name"]), match["weights"])
    if folder := shipped_run(text, task.based_on or task.id):
        return Source(text, task, "shipped", shipped=folder)
    return Source(text, task, "path")
