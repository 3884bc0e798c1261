"""MovieLens 100K, by GroupLens Research. Its terms forbid redistribution, so each user fetches a copy."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from edgemarl.data.datasets import Dataset
from edgemarl.data.report import ReadReport

DATASET = Dataset(
    title="MovieLens 100K",
    folder="ml-100k",
    url="https://files.grouplens.org/datasets/movielens/ml-100k.zip",
    sha256={
        "u.data": "06416e597f82b7342361e41163890c81036900f418ad91315590814211dca490",
        "u.user": "f120e114da2e8cf314fd28f99417c94ae9ddf1cb6db8ce0e4b5995d40e90e62c",
    },
)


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
    """Return the data set's ratings."""
    ratings = np.array(DATASET.read("u.data").split(), dtype=np.int32).reshape(-1, 4)
    user, film, rating, _ = ratings[np.argsort(ratings[:, 3], kind="stable")].T.copy()
    profiles = [line.split("|") for line in DATASET.read("u.user").splitlines()]
    initials = {int(profile[0]): profile[4][0] for profile in profiles}
    report = ReadReport(
        file=DATASET.folder,
        sha256=DATASET.sha256["u.data"],
        columns={"id": "item id", "time": "timestamp", "client": "zip code"},
        rows=len(film),
        dropped={},
    )
    return Ratings(film, rating, np.array([initials[number] for number in user.tolist()], dtype="U1"), report)
