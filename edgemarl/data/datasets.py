"""Public data sets. None is shipped: each is read from the user's data folder, or downloaded once and checked."""

import hashlib
import os
import tempfile
import zipfile
import zlib
from dataclasses import dataclass
from pathlib import Path

from edgemarl.data.digests import digest_of
from edgemarl.data.text import read_text
from edgemarl.errors import InputError
from edgemarl.files import cache_folder, user_path


@dataclass(frozen=True)
class Dataset:
    """A public data set, which is read from `$EDGEMARL_DATA`, or else downloaded once and checked.

    Args:
        title: What messages call it.
        folder: Its folder under `$EDGEMARL_DATA`, in the user's cache, and inside its archive.
        url: A zip archive, or its only file.
        sha256: The digest of each of its files, by name.

    """

    title: str
    folder: str
    url: str
    sha256: dict[str, str]

    def read(self, name: str) -> str:
        """Return the text of one of its files."""
        path = self._find_folder() / name
        # The digest is of the text, so that a copy whose line ends were converted still counts as the same data.
        text = read_text(path)
        self._check(path, hashlib.sha256(text.encode()).hexdigest())
        return text

    def path(self, name: str) -> Path:
        """Return where one of its files is, after checking the file's bytes."""
        path = self._find_folder() / name
        self._check(path, digest_of(path))
        return path

    def _check(self, path: Path, digest: str) -> None:
        if digest != self.sha256[name := path.name]:
            raise InputError(f"{path} is not the {name} of {self.title} (its SHA-256 differs); take it from {self.url}")

    def _find_folder(self) -> Path:
        root = os.environ.get("EDGEMARL_DATA")
        if root and (own := user_path(root) / self.folder).exists():
            return own
        cached = cache_folder() / self.folder
        if not all((cached / name).exists() for name in self.sha256):
            self._download(cached)
        return cached

    def _download(self, folder: Path) -> None:
        """Put the checked files in `folder`. A failure leaves nothing there."""
        import pooch

        try:
            folder.parent.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryDirectory(dir=folder.parent) as scratch:
                download = Path(scratch) / "download"
                pooch.HTTPDownloader(timeout=30)(self.url, str(download), None)
                for name, content in self._unpacked(download).items():
                    if hashlib.sha256(content).hexdigest() != self.sha256[name]:
                        raise self._download_error(f"the SHA-256 of its {name} is wrong")
                    (Path(scratch) / name).write_bytes(content)
                folder.mkdir(exist_ok=True)
                for name in self.sha256:
                    (Path(scratch) / name).replace(folder / name)
        except (zipfile.BadZipFile, zlib.error, KeyError):
            raise self._download_error("the server sent something else") from None
        except OSError as error:  # The errors of the HTTP library are among these.
            raise self._download_error(error.strerror or f"the connection failed ({type(error).__name__})") from None

    def _unpacked(self, download: Path) -> dict[str, bytes]:
        if not self.url.endswith(".zip"):
            return dict.fromkeys(self.sha256, download.read_bytes())
        with zipfile.ZipFile(download) as archive:
            return {name: archive.read(f"{self.folder}/{name}") for name in self.sha256}

    def _download_error(self, cause: str) -> InputError:
        root = os.environ.get("EDGEMARL_DATA")
        elsewhere = f"a folder named {self.folder}, and set EDGEMARL_DATA to the folder above it"
        return InputError(
            f"{self.title} could not be downloaded: {cause}. Fetch {self.url} yourself and put its "
            f"{' and '.join(self.sha256)} in {Path(root) / self.folder if root else elsewhere}"
        )
