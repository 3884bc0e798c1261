import gc
import shutil
import sys
from pathlib import Path

import numba
import numpy as np
import pytest

import edgemarl
from edgemarl.cli.compiling import watching_compilation
from edgemarl.core import streams
from tests.support import output_of


def test_a_kernel_is_compiled_once_for_all_the_constants_that_it_is_called_with():
    draw = streams.uniform
    total = numba.njit(lambda key: draw(key, 17) + draw(key, 18))
    key = np.uint64(5)
    assert total(key) == draw(key, 17) + draw(key, 18)
    assert not any(isinstance(kind, numba.types.Literal) for each in draw.inner.signatures for kind in each)


def compile_anew(module):
    def function(number):
        return number + 1

    function.__module__ = module
    assert numba.njit(function)(1) == 2


@pytest.mark.parametrize(
    ("terminal", "module", "notices"), [(True, streams.__name__, 1), (False, streams.__name__, 0), (True, __name__, 0)]
)
def test_a_terminal_is_told_once_that_edgemarl_compiles(capsys, monkeypatch, terminal, module, notices):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    with watching_compilation():
        compile_anew(module)
        compile_anew(module)
    assert capsys.readouterr().err.count("compiling") == notices


def test_the_garbage_collector_runs_again_after_a_failed_compilation():
    with watching_compilation(), pytest.raises(numba.TypingError):
        numba.njit(lambda number: number.missing)(1)
    assert gc.isenabled()


@pytest.mark.long
def test_a_cached_kernel_is_compiled_again_when_its_callee_in_another_file_changes(tmp_path):
    package = shutil.copytree(
        Path(edgemarl.__file__).parent, tmp_path / "edgemarl", ignore=shutil.ignore_patterns("__pycache__")
    )
    (tmp_path / "tasks").mkdir()
    start = "from edgemarl.compiled import kernel\n"
    (package / "core/caller.py").write_text(
        f"{start}from edgemarl.core.callee import inner\n@kernel\ndef outer(): return inner()"
    )
    code = "from edgemarl.core.caller import outer; print(outer(), len(outer.func.stats.cache_hits))"
    printed = []
    for value in (1, 1, 22):
        (package / "core/callee.py").write_text(f"{start}@kernel\ndef inner(): return {value}")
        printed.append(output_of(sys.executable, "-c", code, cwd=tmp_path).strip())
    assert printed == ["1 0", "1 1", "22 0"]
