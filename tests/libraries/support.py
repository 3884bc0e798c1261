import runpy
import sys
from pathlib import Path

EXAMPLES = Path(__file__).parents[2] / "examples"


def run_example(script, arguments, monkeypatch, capsys):
    """Returns the script's variables, and its official score."""
    monkeypatch.setattr(sys, "argv", [script, *map(str, arguments), "--split", "test"])
    names = runpy.run_path(str(EXAMPLES / script), run_name="__main__")
    assert names["result"].official
    assert f"score: {names['result'].score:.3f} on 32 test episodes\n" in capsys.readouterr().out
    return names, names["result"].score
