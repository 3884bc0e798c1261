import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement

EXTRAS = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]["optional-dependencies"]


@pytest.mark.parametrize(
    ("python", "machine", "has_wheels"),
    [("3.12", "x86_64", True), ("3.13", "x86_64", False), ("3.11", "aarch64", False)],
)
def test_the_train_extra_brings_supersuit_only_where_it_needs_no_compiler(python, machine, has_wheels):
    def brings(extra):
        place = {"python_version": python, "platform_machine": machine, "sys_platform": "linux"}
        wanted = [each for each in map(Requirement, EXTRAS[extra]) if each.name == "supersuit"]
        return any(not each.marker or each.marker.evaluate(place) for each in wanted)

    assert (brings("train"), brings("supersuit")) == (has_wheels, True)
