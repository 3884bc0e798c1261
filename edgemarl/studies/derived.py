"""Names and writes the files that each call of a study makes anew from its results."""

import contextlib
import hashlib
import os
import re
import unicodedata
from collections.abc import Callable
from pathlib import Path

from edgemarl.data.digests import digest_of
from edgemarl.evaluation.saved import ARCHIVE
from edgemarl.files import WINDOWS_DEVICE, set_aside, write_atomically
from edgemarl.studies.jobs import RUN
from edgemarl.studies.results import Cell, StudyResults
from edgemarl.training.runs import RECORD, WEIGHTS

_LISTING = ".derived"
_LISTED = re.compile(r"([\w-]+/)*[\w-]+(\.\w+)+", re.ASCII)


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


class DerivedFiles:
    """Writes a study's derived files in place of the last call's, and leaves those that the user has edited since."""

    def __init__(self, folder: Path, say: Callable[[str], None]) -> None:
        self._folder, self._say = folder, say
        self._earlier, self._now = _read_listing(folder), dict[str, str]()

    def write(self, name: str, content: str | bytes) -> str:
        """Write a file, and return its name. That is "NAME.new.ENDING" if an edited file is in the way."""
        data, path = content.encode() if isinstance(content, str) else content, self._folder / name
        digest = hashlib.sha256(data).hexdigest()
        if path.is_file() and digest_of(path) not in (digest, self._earlier.get(name)):
            if name not in self._earlier:
                self._say(f"{name} may hold your edits, so the old file is now {set_aside(path).name}")
            else:
                self._now[name] = self._earlier[name]
                if digest == self._earlier[name]:
                    return name
                beside = self.write(Path(name).with_suffix(f".new{path.suffix}").as_posix(), data)
                self._say(f"warning: you have edited {name}, so it is kept, but it is out of date; see {beside}")
                return beside
        write_atomically(path, data, overwrite=True)
        self._now[name] = digest
        return name

    def finish(self) -> None:
        """Remove the last call's unedited files that were not written again, and store the listing."""
        for name in self._earlier.keys() - self._now.keys():
            if (path := self._folder / name).is_file() and digest_of(path) == self._earlier[name]:
                path.unlink()
                with contextlib.suppress(OSError):  # The folder is not empty.
                    os.removedirs(path.parent)
        lines = (f"{name} {digest}\n" for name, digest in self._now.items())
        write_atomically(self._folder / _LISTING, "".join(lines), overwrite=True)


def _read_listing(folder: Path) -> dict[str, str]:
    """Return the digest that each file had when it was written. Release 0.2 listed only names, so the time decides."""
    listing, found = folder / _LISTING, {}
    for line in listing.read_text(encoding="utf-8", errors="replace").splitlines() if listing.is_file() else []:
        name, _, digest = line.partition(" ")
        if _LISTED.fullmatch(name) and (path := folder / name).is_file():
            found[name] = digest or ("edited" if path.stat().st_mtime > listing.stat().st_mtime else digest_of(path))
    return found
