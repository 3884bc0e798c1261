"""The files of a study's folder that are named after its methods and settings, and are made anew by each call."""

import contextlib
import os
import re
import unicodedata
from collections.abc import Iterable
from pathlib import Path

from edgemarl.evaluation.saved import ARCHIVE
from edgemarl.files import WINDOWS_DEVICE, write_atomically
from edgemarl.studies.jobs import RUN
from edgemarl.studies.results import Cell, StudyResults
from edgemarl.training.runs import RECORD, WEIGHTS

_LISTING = ".derived"
_LISTED = re.compile(r"(figures|tables|policies)(/[\w-]+)+\.\w+", re.ASCII)


class FileNames:
    """Gives each list of words a name of its own, which needs no quotes in a shell or in LaTeX."""

    def __init__(self) -> None:
        self._names: dict[tuple[str, ...], str] = {}

    def __call__(self, *words: str) -> str:
        if words not in self._names:
            stem, taken = "-".join(map(_plain, words)), {name.lower() for name in self._names.values()}
            choices = [stem, *(f"{stem}-{number}" for number in range(2, len(taken) + 3))]
            free = (name for name in choices if name.lower() not in taken and not WINDOWS_DEVICE.fullmatch(name))
            self._names[words] = next(free)
        return self._names[words]


def _plain(text: str) -> str:
    unaccented = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode()
    return "-".join(re.findall(r"\w+", unaccented))[:80] or "unnamed"


def policy_copies(results: StudyResults, folder: Path) -> list[tuple[Cell, str, dict[str, Path]]]:
    """Return each trained cell with the path of its POLICY in the study's folder, and the originals of its files."""
    methods, settings, copies = FileNames(), FileNames(), []
    for method in results.methods():  # So that a name does not depend on which cells failed.
        methods(method)
    for setting in (setting for grid in results.grids for setting in grid.settings):
        settings(setting)
    for cell in (cell for cell in results.cells if cell.training):
        name, job = f"policies/{methods(cell.method)}/{settings(cell.setting)}/seed-{cell.seed}", folder / cell.folder
        if (job / ARCHIVE).is_file():
            copies.append((cell, f"{name}.zip", {f"{name}.zip": job / ARCHIVE}))
        elif all((job / RUN / file).is_file() for file in (RECORD, WEIGHTS)):
            copies.append((cell, name, {f"{name}/{file}": job / RUN / file for file in (RECORD, WEIGHTS)}))
    return copies


def replace_derived(folder: Path, files: Iterable[tuple[str, str | bytes]]) -> list[str]:
    """Write the files and return their names. Remove those of the last call that are gone, and none of the user's."""
    listing, written = folder / _LISTING, []
    earlier = listing.read_text(encoding="utf-8", errors="replace").split() if listing.is_file() else []
    for name, content in files:
        write_atomically(folder / name, content, overwrite=True)
        written.append(name)
    for name in filter(_LISTED.fullmatch, set(earlier) - set(written)):
        (folder / name).unlink(missing_ok=True)
        with contextlib.suppress(OSError):  # The folder is not empty.
            os.removedirs((folder / name).parent)
    write_atomically(listing, "\n".join(written), overwrite=True)
    return written
