"""The learning methods, and how one is registered. Nothing here imports torch."""

import pkgutil
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from gymnasium.spaces import Box, Discrete

from edgemarl.core.family import FAMILIES
from edgemarl.core.policies.heuristic import CONSTANT, Kind
from edgemarl.core.registry import Registry
from edgemarl.core.tasks import Task
from edgemarl.errors import InputError, one_of, require_extra, unknown, users_fault
from edgemarl.moved import FORMER_ALGORITHMS


@dataclass(frozen=True)
class Method:
    """What `register_method` was given."""

    name: str
    algorithm: type | str | None
    online: Callable[..., Any] | str | None
    actions: type[Box] | type[Discrete] | None
    families: Sequence[str]
    kind: Kind
    settings: Mapping[str, Any] | str | None

    @property
    def algorithm_name(self) -> str:
        """What a run's settings call its class. That of an extension goes by the method's name, which is unique."""
        return self.name if METHODS.extensions(self.name) else str(self.algorithm).partition(":")[2]

    def check_family(self, task: Task) -> None:
        """Raise if the method is written for other families than that of `task`."""
        if self.families and not set(self.families) & set(task.family.lineage):
            supported = " and ".join(self.families)
            raise InputError(f"{self.name} supports {supported} tasks, but {task.id} is {a_task_of(task.family.name)}")


def a_task_of(family: str) -> str:
    """Return "a placement task" or "an eviction task"."""
    return f"{'an' if family[0] in 'aeiou' else 'a'} {family} task"


def _names_of_rules() -> set[str]:
    return {"oracle", CONSTANT}.union(*(family.rules for family in FAMILIES.built_in().values()))


METHODS: Registry[Method] = Registry("method", "edgemarl.algorithms", _names_of_rules)


def register_method(
    name: str,
    algorithm: type | str | None = None,
    *,
    online: Callable[..., Any] | str | None = None,
    actions: type[Box] | type[Discrete] | None = None,
    families: Sequence[str] = (),
    kind: Kind = "rl",
    settings: Mapping[str, Any] | str | None = None,
) -> None:
    """Add a learning method, which `edgemarl train` and studies then take by its name.

    Args:
        name: Such as "my_ppo".
        algorithm: A subclass of an SB3 algorithm. As "module:Class", it is imported only when it is needed.
        online: For a study's `online` key: a function, or "module:function", that takes the method's arguments and
            returns a `Federation`.
        actions: Gymnasium's `Box` or `Discrete`, if the method needs that kind of action space.
        families: The families that it is written for, if it reads their observations. By default it takes any.
        kind: "rl", or "supervised" if it learns from labels.
        settings: How it trains: `steps`, `n_envs`, `view`, the algorithm's `arguments`, and the other keys of a
            baseline's preset. Or else the name of a built-in baseline, whose presets it takes.

    """

    def make() -> Method:
        parts = [part for part in (algorithm, online) if part is not None]
        if not parts or not all(callable(part) or ":" in str(part) for part in parts):
            raise InputError('it needs an algorithm or an online function, as the object itself or as "module:name"')
        if actions not in (None, Box, Discrete) or isinstance(families, str):
            raise InputError("actions should be the class Box or Discrete, and families a list of names")
        one_of("kind", kind, ("rl", "supervised"))
        return Method(name, algorithm, online, actions, families, kind, settings)

    METHODS.add(name, make)


def imported(part: Any) -> Any:
    """Return a method's algorithm or online function, which may have been given as "module:name"."""
    try:
        return pkgutil.resolve_name(part) if isinstance(part, str) else part
    except (ImportError, AttributeError) as error:
        raise InputError(f"importing {part} failed: {users_fault(error)}") from error


def algorithm_class(name: str) -> Any:
    """Return the class that a run's settings name. So a stranger's run folder can import nothing else."""
    for methods in (METHODS.built_in, METHODS.all):
        known = {method.algorithm_name: method.algorithm for method in methods().values() if method.algorithm}
        if algorithm := (FORMER_ALGORITHMS | known).get(name):
            require_extra("train", "stable_baselines3", name)
            return imported(algorithm)
    raise unknown("algorithm", name, known)
