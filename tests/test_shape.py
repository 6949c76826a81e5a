"""The rings depend inwards only."""

import ast
import importlib.util
import sys

import pytest

from .conftest import ROOT

PACKAGE = ROOT / "src/vgne_bench"
MAY_IMPORT = {
    "solver": set(),
    "library": {"solver"},
    "verification": {"solver"},
    "testing": {"solver"},
    "files": {"solver", "library"},
    "output": {"solver", "files", "_version"},
    "study": {"solver", "files", "output"},
    "paper": {"solver", "files", "output", "study"},
}


def imports(ring):
    for file in (PACKAGE / ring).rglob("*.py"):
        package = ".".join(file.relative_to(PACKAGE.parent).parts[:-1])
        for node in ast.walk(ast.parse(file.read_text())):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield importlib.util.resolve_name("." * node.level + (node.module or ""), package)


@pytest.mark.parametrize("ring", MAY_IMPORT)
def test_imports_point_inwards(ring):
    used = {f"{name}.itself".split(".")[1] for name in imports(ring) if name.startswith("vgne_bench")}
    assert used - {ring} <= MAY_IMPORT[ring]


def test_the_solver_needs_numerical_libraries_only():
    used = {name.split(".")[0] for name in imports("solver")} - sys.stdlib_module_names
    assert used == {"vgne_bench", "numpy", "scipy", "daqp", "numba", "mpi4py"}
