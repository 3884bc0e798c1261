"""MovieTweetings 100K, by Dooms, De Pessemier and Martens (2013): film ratings that people posted in 2013."""

import numpy as np

from edgemarl.data.datasets import Dataset
from edgemarl.data.records import Trace
from edgemarl.data.report import ReadReport

DATASET = Dataset(
    title="MovieTweetings 100K",
    folder="movietweetings",
    url="https://raw.githubusercontent.com/sidooms/MovieTweetings/4d8280a3f1ea83e3e23f13d1710d19f43564274f"
    "/snapshots/100K/ratings.dat",
    sha256={"ratings.dat": "c0dd868c2632d10002ebc928ddc5345f33adeaa59eca52c2941c26a2c5e36fd6"},
)


def read_movietweetings() -> Trace:
    """Return each rating as a request for its film. Films and users are numbered in the order of their ids."""
    rows = np.array(DATASET.read("ratings.dat").replace("::", " ").split(), dtype=np.int64).reshape(-1, 4)
    users, films, _, _ = rows[np.argsort(rows[:, 3], kind="stable")].T
    report = ReadReport(
        file=DATASET.folder,
        sha256=DATASET.sha256["ratings.dat"],
        columns={"id": "film", "time": "time", "client": "user"},
        rows=len(rows),
        dropped={},
    )
    objects, clients = (np.unique(ids, return_inverse=True)[1].astype(np.int32) for ids in (films, users))
    return Trace(objects, None, clients, report)
