"""What the package asks pip for."""

import tomllib
from pathlib import Path

from packaging.requirements import Requirement


def test_a_dependency_below_version_1_has_an_upper_bound():
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
    groups = [project["dependencies"], *project["optional-dependencies"].values()]
    requirements = [Requirement(line) for group in groups for line in group]
    young = [each for each in requirements if ">=0." in str(each.specifier)]
    assert young
    assert [each.name for each in young if each.specifier.contains("1.0")] == []
