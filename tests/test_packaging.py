"""The package installs and runs outside the checkout, with and without a compiler."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
SOURCES = [
    "pyport",
    "legacy",
    "meson.build",
    "meson.options",
    "pyproject.toml",
    "README.md",
]
PIP = [sys.executable, "-m", "pip", "install", "--no-deps", "--no-build-isolation"]

# Hides the extensions of the environment under test, so that only the new ones count.
CHECK = """
import sys, numpy
sys.path = [sys.argv[1], *(p for p in sys.path if "-packages" not in p)]
import pyport
from pyport import classic
assert pyport.__file__.startswith(sys.argv[1])
fun = lambda x: (x[0] - 1) ** 2
assert pyport.minimize(fun, [0]).success
assert classic.rotax(fun, [0], guarded=True).success
try:
    print(classic.compare(classic.rotax, fun, [0]).identical)
except ImportError as error:
    print(error)
"""


def run(command, folder, **variables):
    done = subprocess.run(
        command, cwd=folder, env=os.environ | variables, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture
def repository(tmp_path):
    """The working tree as a fresh repository, since an sdist holds only commits."""
    folder = tmp_path / "repository"
    folder.mkdir()
    for name in SOURCES:
        if (ROOT / name).is_dir():
            shutil.copytree(
                ROOT / name, folder / name, ignore=shutil.ignore_patterns("__pycache__")
            )
        else:
            shutil.copy(ROOT / name, folder)
    identity = ["-c", "user.name=test", "-c", "user.email=test@example.org"]
    for arguments in ["init"], ["add", "."], [*identity, "commit", "-m", "Snapshot"]:
        run(["git", *arguments], folder)
    return folder


def installed_verdict(source, tmp_path, **variables):
    target = tmp_path / "installed"
    options = "--no-cache-dir", "--no-compile", "--target", target
    run([*PIP, *options, source], tmp_path, **variables)
    assert (target / "pyport/py.typed").exists() and (target / "bin/pyport").exists()
    return run([sys.executable, "-I", "-c", CHECK, target], tmp_path)


def test_a_wheel_built_from_the_sdist_has_both_engines(repository, tmp_path):
    build = [sys.executable, "-m", "build", "--no-isolation", "--skip-dependency-check"]
    # The C is only f2py's glue. The Fortran is optimised as it is for users.
    run([*build, "-Csetup-args=-Dc_args=-O0"], repository)
    (wheel,) = repository.glob("dist/*.whl")
    assert installed_verdict(wheel, tmp_path) == "True\n"


def test_a_git_url_installs_without_a_compiler(repository, tmp_path):
    verdict = installed_verdict(
        f"git+{repository.as_uri()}", tmp_path, FC="false", CC="false"
    )
    assert "gfortran" in verdict
