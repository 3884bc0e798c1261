import pytest

from edgemarl.claims.storing import extend, store
from edgemarl.errors import InputError
from edgemarl.studies.results import read_results
from tests.studies.conftest import not_drawing

CLAIMS = """
format = 1
paper = "Mine"
[[experiment]]
name = "Mine"
control = [{ text = "", metric = "cost", method = "lru", rivals = ["fifo"] }]
"""


@pytest.mark.long
def test_extending_a_study_runs_only_what_is_missing_or_named(tmp_path):
    for folder in ("claims", "studies"):
        (tmp_path / folder).mkdir()
    (tmp_path / "claims/mine.toml").write_text(CLAIMS)

    def extended(methods, again=()):
        (tmp_path / "studies/mine.toml").write_text(f'format = 1\ntasks = ["coop_cache_small-v0"]\nmethods = {methods}')
        said = []
        with not_drawing():
            extend(tmp_path, "mine", again, tmp_path / "-".join(methods), 1, said.append)
        return read_results(tmp_path / "results/mine.json").cells, sorted(line.split()[1] for line in said[1:])

    (lru, _), _ = extended(["lru", "lfu"])
    cells, run = extended(["fifo", "lru", "lfu"], again=["lfu"])
    assert ([cell.method for cell in cells], cells[1], run) == (["fifo", "lru", "lfu"], lru, ["fifo", "lfu"])
    with pytest.raises(InputError, match="lack lru on coop_cache_small-v0"):
        store(tmp_path, "mine", read_results(tmp_path / "fifo-lru-lfu/results.json"))
    with pytest.raises(InputError, match='did you mean "lru"'):
        extended(["lru"], again=["lruu"])
