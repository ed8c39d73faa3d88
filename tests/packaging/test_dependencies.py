"""pyproject.toml, the lock and the code agree. supported_versions.py installs what they say."""

import ast
import sys
import tomllib
from importlib.metadata import packages_distributions

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from tests.packaging.tools import ROOT

PYPROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())
OURS = PYPROJECT["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"]
DECLARED = [
    Requirement(text)
    for texts in (
        PYPROJECT["project"]["dependencies"],
        *PYPROJECT["project"]["optional-dependencies"].values(),
    )
    for text in texts
]
# Each is pinned by the library that it belongs to.
PARTS = {"pydantic-core", "distributed"}


def imported():
    for file in (file for package in OURS for file in (ROOT / package).rglob("*.py")):
        for node in ast.walk(ast.parse(file.read_bytes())):
            if isinstance(node, ast.Import):
                yield from (alias.name.partition(".")[0] for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and not node.level:
                yield node.module.partition(".")[0]


def test_every_library_that_is_imported_is_declared():
    declared, owners = {canonicalize_name(one.name) for one in DECLARED} | PARTS, packages_distributions()
    modules = set(imported()) - {*OURS, *sys.stdlib_module_names}
    assert {"numpy", "pandas"} <= modules
    assert {m for m in modules if declared.isdisjoint(map(canonicalize_name, owners.get(m, [m])))} == set()


def test_the_lock_pins_each_dependency_within_its_bounds_and_names_no_host():
    text = (ROOT / "requirements.lock").read_text()
    pins = [Requirement(line) for line in text.splitlines()]
    assert "://" not in text
    for wanted in DECLARED:
        assert {one.operator for one in wanted.specifier} & {">=", "=="}, f"{wanted} has no lower bound"
        versions = [one.version for pin in pins if pin.name == wanted.name for one in pin.specifier]
        assert versions, f"{wanted.name} is not locked; run make lock"
        assert all(map(wanted.specifier.contains, versions)), wanted
