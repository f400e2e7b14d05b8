"""A legacy program built by hand with run-time checks, and the tests to run on it.

test_coverage.py counts the lines that those tests reach, and `make mutants` changes the
source under them.
"""

import importlib.util
import subprocess
import sys
import sysconfig
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import numpy.f2py

ROOT = Path(__file__).parents[2]
SHORT = "not (of_the_report or papers_problems or more_wild or generated_problems)"

_ARITHMETIC = ["-std=legacy", "-ffp-contract=off", "-frecursive"]
_CHECKS = ["-fcheck=bounds", "-finit-real=nan", "-finit-integer=-999"]
_LINK = ["-undefined", "dynamic_lookup"] if sys.platform == "darwin" else []


class CommandFailed(Exception):
    """Holds all that the command printed."""


def run(*command: str | Path, cwd: Path) -> str:
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True)
    if done.returncode:
        raise CommandFailed(done.stdout + done.stderr)
    return done.stdout


def build_glue(program: str, folder: Path) -> list[Path]:
    """Return the objects that let Python call the program, whatever its source is."""
    signatures = ROOT / "legacy" / f"{program}.pyf"
    run(sys.executable, "-m", "numpy.f2py", signatures, cwd=folder)
    f2py = Path(numpy.f2py.get_include())
    includes = f2py, np.get_include(), sysconfig.get_path("include")
    flags = ["-w", "-fPIC", *(f"-I{include}" for include in includes)]
    glue = [*folder.glob(f"_pyport_{program}*.[cf]"), f2py / "fortranobject.c"]
    run("gfortran", *flags, "-c", *glue, cwd=folder)
    return [folder / f"{source.stem}.o" for source in glue]


def compile_checked(source: Path, folder: Path, *flags: str) -> Path:
    run("gfortran", *_ARITHMETIC, *_CHECKS, *flags, "-fPIC", "-c", source, cwd=folder)
    return folder / f"{source.stem}.o"


def link(program: str, objects: Iterable[Path], folder: Path, *flags: str) -> Path:
    library = folder / f"_pyport_{program}.so"
    run("gfortran", *flags, "-shared", *_LINK, *objects, "-o", library, cwd=folder)
    return library


def substitute(library: Path) -> None:
    """Make this process use the library in place of the installed extension."""
    # Loaded by its path, because an editable install would win over PYTHONPATH.
    name = library.stem
    earlier = sys.modules.get(name)
    spec = importlib.util.spec_from_file_location(name, library)
    assert spec is not None
    sys.modules[name] = module = importlib.util.module_from_spec(spec)
    if earlier is not None:  # the tests may hold it already
        vars(earlier).update(vars(module))
