"""The error that bad input raises, and helpers that word it."""

import contextlib
import difflib
import importlib.util
import re
import traceback
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path


class InputError(ValueError):
    """The caller gave something that cannot be used. The message names the cause."""


def shortened(text: object) -> str:
    """Return as much of a user's text as a message has room for."""
    return f"{text!s:.200}{'...' * (len(str(text)) > 200)}"


def unknown(kind: str, name: object, known: Iterable[str]) -> InputError:
    """Return the error for a name that is not among `known`, with the nearest one as a suggestion."""
    choices = list(known)
    by_lower_case = {choice.lower(): choice for choice in choices}
    nearest = difflib.get_close_matches(str(name).lower(), by_lower_case, n=1)
    hint = (
        f'did you mean "{by_lower_case[nearest[0]]}"?'
        if nearest
        else f"choose from {', '.join(map(shortened, choices))}"
    )
    return InputError(f'unknown {kind} "{shortened(name)}"; {hint}')


def one_of(kind: str, value: str, choices: Collection[str]) -> str:
    """Return `value`, or raise if it is not among `choices`."""
    if value not in choices:
        raise unknown(kind, value, choices)
    return value


@contextlib.contextmanager
def located(place: object) -> Iterator[None]:
    """Begin the message of an `InputError` from within the block with `place`."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{place}: {error}") from None


def users_fault(error: BaseException) -> str:
    """Describe an error that a user's code raised, with the line of that code."""
    frames, ours = traceback.extract_tb(error.__traceback__), Path(__file__).parent
    theirs = (one for one in frames if not Path(one.filename).is_relative_to(ours) and "importlib" not in one.filename)
    place = next((f" ({Path(frame.filename).name}, line {frame.lineno})" for frame in theirs), "")
    return f"{type(error).__name__}: {error}{place}"


def require_extra(extra: str, module: str, purpose: str) -> None:
    """Raise with the install line unless `module`, which `edgemarl[extra]` brings, is installed."""
    if importlib.util.find_spec(module) is None:
        raise MissingExtraError(f'{purpose} needs {module}. In the edgemarl checkout, run: pip install ".[{extra}]"')


def memory_advice(error: BaseException | None) -> str | None:
    """Return what to tell a user if the cause of `error` is a lack of memory. Torch reports that as a RuntimeError."""
    while error is not None:
        if isinstance(error, MemoryError) or re.search("can't allocate memory|CUDA out of memory", str(error)):
            return (
                f"there is not enough memory ({shortened(error) or 'an allocation failed'}); use fewer files, agents "
                "or parallel episodes, or a smaller network or buffer"
            )
        error = error.__cause__
    return None


class MissingExtraError(ImportError):
    """An optional dependency is not installed. The message gives the install line."""
