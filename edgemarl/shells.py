"""Writes a command so that the user's shell passes each word on unchanged."""

import re
import shlex
import sys
from collections.abc import Sequence

import mslex

_PLAIN_IN_POWERSHELL = re.compile(r"--[\w-]+|[A-Za-z_/\\][\w@=:./\\-]*|0|[1-9]\d{0,8}", re.ASCII)
# PowerShell takes typographic quotes for plain ones.
_SINGLE_QUOTES = re.compile("['\u2018-\u201b]")


def command_line(words: Sequence[str], shell: str | None = None) -> str:
    """Return a command for "cmd", "powershell", "pwsh" or any POSIX shell. By default it is for the user's shell."""
    shell = shell or _user_shell()
    if shell == "cmd":
        return mslex.join(list(words))
    if shell in ("powershell", "pwsh"):
        return " ".join(_for_powershell(_escaped(word) if shell == "powershell" else word) for word in words)
    return shlex.join(words)


def _user_shell() -> str:
    if sys.platform != "win32":
        return "sh"
    import shellingham

    try:
        return str(shellingham.detect_shell()[0])
    except (shellingham.ShellDetectionFailure, OSError):
        return "powershell"


def _for_powershell(word: str) -> str:
    return word if _PLAIN_IN_POWERSHELL.fullmatch(word) else "'" + _SINGLE_QUOTES.sub(r"\g<0>\g<0>", word) + "'"


def _escaped(word: str) -> str:
    """Escape the double quotes in a word, which Windows PowerShell 5 would drop."""
    return re.sub(r'(\\*)"', r'\1\1\\"', word)
