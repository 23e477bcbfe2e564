"""The package declares what it imports, and imports what it declares."""

import ast
import sys
import tomllib
from pathlib import Path

from packaging.requirements import Requirement

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]


def imported():
    names = set()
    for file in (ROOT / "medqmc_dask").rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_bytes())):
            if isinstance(node, ast.Import):
                names |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom) and not node.level:
                names.add(node.module)
    return {name.partition(".")[0] for name in names} - {*sys.stdlib_module_names, "medqmc_dask"}


def test_imports_match_the_dependencies():
    declared = {Requirement(line).name.replace("-", "_") for line in PROJECT["dependencies"]}
    assert imported() == declared


def test_the_mpi_extra_excludes_releases_that_cannot_run_the_batch_script():
    """2022.4 lacks --no-dashboard. Under 2025.10 the workers' processes fail to start."""
    (dask_mpi,) = map(Requirement, PROJECT["optional-dependencies"]["mpi"])
    assert list(dask_mpi.specifier.filter(["2022.4.0", "2025.10.0", "2026.3.0"])) == ["2026.3.0"]
