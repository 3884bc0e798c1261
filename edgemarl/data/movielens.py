"""MovieLens 100K, by GroupLens Research. Its terms forbid redistribution, so each user fetches a copy."""

import hashlib
import os
import tempfile
import zipfile
import zlib
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from edgemarl.data.report import ReadReport
from edgemarl.data.text import read_text
from edgemarl.errors import InputError
from edgemarl.files import user_path

_NAME = "ml-100k"
_URL = "https://files.grouplens.org/datasets/movielens/ml-100k.zip"
_SHA256 = {
    "u.data": "06416e597f82b7342361e41163890c81036900f418ad91315590814211dca490",
    "u.user": "f120e114da2e8cf314fd28f99417c94ae9ddf1cb6db8ce0e4b5995d40e90e62c",
}


@dataclass(frozen=True)
class Ratings:
    """Every rating, in time order. Ties keep the file's order.

    Attributes:
        film: The data set's own film id.
        rating: From 1 to 5.
        postcode_initial: The first character of the rating user's postcode.
        report: What was read.
    """

    film: NDArray[np.int32]
    rating: NDArray[np.int32]
    postcode_initial: NDArray[np.str_]
    report: ReadReport


def read_movielens() -> Ratings:
    """Read `$EDGEMARL_DATA/ml-100k`, or else the copy in the user's cache folder, downloading it the first time."""
    folder = _find_folder()
    ratings = np.array(_read_checked(folder / "u.data").split(), dtype=np.int32).reshape(-1, 4)
    user, film, rating, _ = ratings[np.argsort(ratings[:, 3], kind="stable")].T.copy()
    profiles = [line.split("|") for line in _read_checked(folder / "u.user").splitlines()]
    initials = {int(profile[0]): profile[4][0] for profile in profiles}
    report = ReadReport(
        file=_NAME,
        sha256=_SHA256["u.data"],
        columns={"id": "item id", "time": "timestamp", "client": "zip code"},
        rows=len(film),
        dropped={},
    )
    return Ratings(film, rating, np.array([initials[number] for number in user.tolist()], dtype="U1"), report)


def _find_folder() -> Path:
    root = os.environ.get("EDGEMARL_DATA")
    if root and (own := user_path(root) / _NAME).exists():
        return own
    cached = _cache_folder() / _NAME
    if not all((cached / name).exists() for name in _SHA256):
        _download(cached)
    return cached


def _cache_folder() -> Path:
    import pooch

    return Path(pooch.os_cache("edgemarl"))


def _read_checked(path: Path) -> str:
    # The digest is of the text, so that a copy whose line ends were converted still counts as the same data.
    text = read_text(path)
    if hashlib.sha256(text.encode()).hexdigest() != _SHA256[path.name]:
        raise InputError(f"{path} is not the {path.name} of MovieLens 100K (its SHA-256 differs); take it from {_URL}")
    return text


def _download(folder: Path) -> None:
    """Put the two checked files in `folder`. A failure leaves nothing there."""
    import pooch

    try:
        folder.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder.parent) as scratch:
            archive_path = Path(scratch) / "archive.zip"
            pooch.HTTPDownloader(timeout=30)(_URL, str(archive_path), None)
            with zipfile.ZipFile(archive_path) as archive:
                files = {name: archive.read(f"{_NAME}/{name}") for name in _SHA256}
            for name, data in files.items():
                if hashlib.sha256(data).hexdigest() != _SHA256[name]:
                    raise _download_error(f"the SHA-256 of its {name} is wrong")
                (Path(scratch) / name).write_bytes(data)
            folder.mkdir(exist_ok=True)
            for name in files:
                (Path(scratch) / name).replace(folder / name)
    except (zipfile.BadZipFile, zlib.error, KeyError):
        raise _download_error("the server sent something else") from None
    except OSError as error:  # The errors of the HTTP library are among these.
        raise _download_error(error.strerror or f"the connection failed ({type(error).__name__})") from None


def _download_error(cause: str) -> InputError:
    root = os.environ.get("EDGEMARL_DATA")
    place = Path(root) / _NAME if root else f"a folder named {_NAME}, and set EDGEMARL_DATA to the folder above it"
    return InputError(
        f"MovieLens 100K could not be downloaded: {cause}. Fetch {_URL} yourself and put its u.data and u.user "
        f"in {place}"
    )
