"""Imports run one way, and only the intended names are public."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

import pyport
from pyport import classic, optimize, plot

ROOT = Path(__file__).parents[1]
# From the top down. A part may import itself and the rows below its own.
ORDERS = {
    "pyport": [
        "__main__",
        "cli",
        "optimize plot",
        "problems",
        "fitting",
        "classic",
        "solve",
        "run",
        "methods",
    ],
    "pyport.methods": [
        "auto global_search",
        "roots integer wrappers",
        "verify papers",
        "least_squares quadratic quasi_newton nonsmooth stochastic",
        "common",
        "protocol",
    ],
}
SOURCES = sorted(set((ROOT / "pyport").rglob("*.py")) - {ROOT / "pyport/__init__.py"})


def imports(path):
    """Yield the dotted name of everything that a file imports."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def module_of(path):
    return ".".join(path.relative_to(ROOT).with_suffix("").parts)


def part_of(name, package):
    """Return the file or folder of the package that a dotted name lies in, if any."""
    if name.startswith(f"{package}.") and name != f"{package}.__init__":
        return name.removeprefix(f"{package}.").partition(".")[0]
    return None


@pytest.mark.parametrize("package", ORDERS)
def test_imports_run_one_way(package):
    rows = {part: i for i, row in enumerate(ORDERS[package]) for part in row.split()}
    parts = {path: part_of(module_of(path), package) for path in SOURCES}
    assert set(parts.values()) - {None} == set(rows)
    for path, part in parts.items():
        for name in imports(path) if part else ():
            if (other := part_of(name, package)) not in (None, part):
                assert rows[other] > rows[part], f"{path} imports {name}"


def test_the_tests_mirror_the_package():
    beside = {"benchmarks", "differential", "mutants", "promises"}
    for path in (ROOT / "tests").rglob("test_*.py"):
        folder = path.parent.relative_to(ROOT / "tests")
        assert beside & set(folder.parts[:1]) or (ROOT / "pyport" / folder).is_dir()


def test_methods_import_only_numpy_and_each_other():
    packages = {
        name.partition(".")[0]
        for path in SOURCES
        if part_of(module_of(path), "pyport") == "methods"
        for name in imports(path)
    }
    assert packages - sys.stdlib_module_names == {"numpy", "pyport"}


def test_importing_loads_no_optional_library():
    script = (
        "import sys, numpy; before = set(sys.modules); "
        "import pyport, pyport.classic, pyport.plot, pyport.cli, pyport.optimize; "
        "print(*{name.partition('.')[0] for name in set(sys.modules) - before})"
    )
    run = subprocess.run(
        [sys.executable, "-c", script],
        cwd=ROOT,
        capture_output=True,
        text=True,
        check=True,
    )
    loaded = {name for name in run.stdout.split() if not name.startswith("__")}
    assert loaded - sys.stdlib_module_names <= {"numpy", "pyport"}


@pytest.mark.parametrize(
    ("module", "names"),
    [
        (
            pyport,
            "Expansion Fit Fits History Minima Optimizer PrincipalAxes Result Roots "
            "Status expand find_roots fit fit_likelihood fit_many fit_residuals "
            "least_squares linear_fit minimize minimize_integer multistart "
            "principal_axes scipy_method",
        ),
        (
            classic,
            "Comparison CompiledResiduals Difference FltsqResult Model RotaxResult "
            "Stage compare fltsq load_model load_residuals rotax",
        ),
        (optimize, "OptimizeResult curve_fit least_squares minimize"),
        (plot, "convergence fit search_path"),
    ],
)
def test_the_public_names_are_those_promised_and_documented(module, names):
    assert sorted(module.__all__) == sorted(names.split())
    reference = (ROOT / "docs/reference.md").read_text(encoding="utf-8")
    for name in module.__all__:
        assert getattr(module, name).__doc__
        assert f"`{name}" in reference or f".{name}" in reference, name
