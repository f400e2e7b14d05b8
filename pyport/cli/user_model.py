"""Loading the model that a command line names, and keeping its output apart."""

import contextlib
import importlib.util
import os
import sys
import traceback
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pyport import classic
from pyport.classic.rotax_1977.model import catch_crashes

_STDOUT, _STDERR = 1, 2


def load_user_model(files: list[str], **fortran: Any) -> Any:
    """Load Fortran files with these keywords, or one `file.py:function`.

    A bare `file.py` means its function `model`.
    """
    in_python = [place for place in map(_as_python, files) if place]
    if not in_python:
        model = classic.load_model(files, **fortran)
        catch_crashes(model)
        return model
    if len(files) > 1:
        raise ValueError("--model may be repeated only for files of Fortran")
    if fortran:
        raise ValueError(
            "--routine, --arguments, --setup, --library, --precision, --flag and "
            "--isolate are for a Fortran model"
        )
    ((path, function),) = in_python
    names = vars(_import(Path(path)))
    if not callable(names.get(function)):
        found = [key for key, value in names.items() if callable(value)]
        raise ValueError(
            f"{path} has no function {function!r}; write --model {path}:NAME with one "
            f"of: {', '.join(found) or '(it has none)'}"
        )
    return names[function]


def _as_python(name: str) -> tuple[str, str] | None:
    path, _, function = name.rpartition(":")
    if name.endswith(".py"):
        return name, "model"
    return (path, function) if path.endswith(".py") else None


def _import(path: Path) -> object:
    if not path.is_file():
        raise FileNotFoundError(f"there is no Python file {path}")
    spec = importlib.util.spec_from_file_location("_pyport_user_model", path)
    assert spec is not None and spec.loader is not None
    sys.modules[spec.name] = module = importlib.util.module_from_spec(spec)
    sys.path.insert(0, str(path.parent.absolute()))  # as when it is run as a script
    try:
        spec.loader.exec_module(module)
    except (Exception, SystemExit) as error:
        raise ValueError(f"{path} cannot be imported: {describe(error)}") from None
    return module


def describe(error: BaseException) -> str:
    """Return one line on an exception, with its last place in the user's code."""
    ours = (str(Path(__file__).parents[1]) + os.sep, "<")
    frames = traceback.extract_tb(error.__traceback__)
    places = [
        f" ({Path(frame.filename).name}, line {frame.lineno})"
        for frame in frames
        if not frame.filename.startswith(ours)
    ]
    return f"{type(error).__name__}: {error}{''.join(places[-1:])}"


@contextlib.contextmanager
def output_to_stderr(wanted: bool) -> Iterator[None]:
    """Send what a model prints, from Python or Fortran, to stderr."""
    if not wanted:
        yield
        return
    # For a Python model that loads Fortran itself, whose buffer would be flushed late.
    os.environ.setdefault("GFORTRAN_UNBUFFERED_PRECONNECTED", "y")
    sys.stdout.flush()
    saved = os.dup(_STDOUT)
    os.dup2(_STDERR, _STDOUT)
    try:
        with contextlib.redirect_stdout(sys.stderr):
            yield
    finally:
        os.dup2(saved, _STDOUT)
        os.close(saved)
