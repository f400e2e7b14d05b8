"""What keeps stored results readable while the code moves.

A pickle names each class by its module. So each public class reports its public module,
and a class that holds private objects stores them as plain data, in its `__getstate__`.
Release d95289d did neither, so the modules that its pickles name are forwarded to their
present locations.
"""

import importlib
import sys
from functools import partial
from types import ModuleType
from typing import Any

# Where the names of each old module are now. Mend a row when one of them moves again.
_MOVED = {
    "classic.compiler": "classic.compiled.library",
    "classic.fltsq_compiled": "classic.fltsq_1978.residuals",
    "classic.fltsq_run": "classic",
    "classic.model": "classic.rotax_1977.model",
    "classic.rotax_result": "classic",
    "fitting.axes": "fitting.principal_axes",
    "fitting.basis": "fitting.expansion.basis",
    "fitting.data": "fitting.data.observations",
    "fitting.expansion": "fitting.expansion.result",
    "fitting.projection": "fitting.expansion.projection",
    "fitting.result": "fitting.errors.uncertainty",
    "fitting.sensitivity": "fitting.errors.covariance",
    "fitting.tuning": "fitting.expansion.tuning",
    "methods.rotax": "methods.papers.rotax",
    "solve.multistart_minima": "solve.multistart.minima",
    "solve.roots": "solve.find_roots",
}


def publish(package: str) -> None:
    """Make a package the module of everything in its `__all__`."""
    module = sys.modules[package]
    for name in module.__all__:
        getattr(module, name).__module__ = package


def forward_old_modules() -> None:
    """Let each old module find its names, once those that still exist are imported."""
    for old, new in _MOVED.items():
        module = sys.modules.setdefault(f"pyport.{old}", ModuleType(f"pyport.{old}"))
        vars(module)["__getattr__"] = partial(_find, f"pyport.{new}")


def _find(module: str, name: str) -> Any:
    if name.startswith("__"):  # such as __file__, which tools ask of every module
        raise AttributeError(name)
    return getattr(importlib.import_module(module), name)
