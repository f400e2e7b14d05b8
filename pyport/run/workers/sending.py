"""Pickling a job for another interpreter, and detecting state that it may lose.

A pickle holds only the name of what a module defines. The other interpreter imports the
module afresh, without whatever the caller has since set in it or in its libraries.
"""

import dis
import os
import pickle
import sys
from collections.abc import Iterator
from contextlib import suppress
from operator import attrgetter
from types import CodeType, FunctionType, ModuleType
from typing import Any

# Users are assumed to keep no settings of their models in these packages.
_LIBRARIES = {"cloudpickle", "numpy", "pandas", "pyport", "scipy"}
_LIBRARIES |= sys.stdlib_module_names - {"ctypes", "importlib"}
# These attributes of os and sys are exceptions, which can hold the user's state.
_STATE_IN_LIBRARIES = {"environ", "getenv", "modules"}


def _pickle_module() -> Any:
    try:
        import cloudpickle
    except ImportError:
        return pickle
    return cloudpickle


def serialise(job: object) -> bytes:
    """Pickle a job for another process, by value if cloudpickle is installed."""
    try:
        return _pickle_module().dumps(job)
    except Exception as error:
        raise TypeError(
            f"fun or one of its arguments cannot be sent to another process ({error}). "
            "Define it at the top level of a module, or `pip install cloudpickle` for "
            "lambdas and closures, or use threads: workers=ThreadPoolExecutor()"
        ) from error


def needs_main(payload: bytes) -> bool:
    """Whether a pickle may refer by name to objects of the caller's script."""
    return _pickle_module() is pickle and b"__main__" in payload


def is_self_contained(job: object) -> bool:
    """Whether the job's pickle plainly holds all the data that it uses."""
    base, referred = _pickle_module().Pickler, []
    by_value = getattr(base, "reducer_override", lambda *_: NotImplemented)

    def reducer_override(pickler: Any, item: Any) -> Any:
        reduced = by_value(pickler, item)
        is_by_name = reduced is NotImplemented and _module_of(item)
        if is_by_name or isinstance(item, ModuleType | CodeType):
            referred.append(item)
        return reduced

    pickler = type("Pickler", (base,), {"reducer_override": reducer_override})
    try:
        with open(os.devnull, "wb") as nowhere:
            pickler(nowhere).dump(job)
    except Exception:  # a job that cannot be pickled is never sent anywhere
        return True
    seen: set[int] = set()
    return all(_is_stateless(item, seen) for item in referred)


def _is_stateless(item: Any, seen: set[int]) -> bool:
    """Whether this belongs to a library, or is a function that uses no outside data."""
    if id(item) in seen:
        return True
    seen.add(id(item))
    if isinstance(item, CodeType):
        imports = _names(item, "IMPORT_NAME")
        attributes = _names(item, "LOAD_ATTR", "LOAD_METHOD")
        return all(map(_is_library, imports)) and _STATE_IN_LIBRARIES.isdisjoint(
            attributes
        )
    if _is_library(item.__name__ if isinstance(item, ModuleType) else _module_of(item)):
        return True
    if not isinstance(item, FunctionType) or item.__closure__ or vars(item):
        return False
    defaults = *(item.__defaults__ or ()), *(item.__kwdefaults__ or {}).values()
    if not all(isinstance(each, float | int | str | None) for each in defaults):
        return False
    names = item.__globals__.keys() & _names(item.__code__, "LOAD_GLOBAL")
    used = item.__code__, *(item.__globals__[name] for name in names)
    return all(_is_stateless(each, seen) for each in used)


def _module_of(item: Any) -> str:
    """Return the module in which the item is found by its own name, or else ""."""
    with suppress(Exception):
        if attrgetter(item.__qualname__)(sys.modules[item.__module__]) is item:
            return item.__module__
    return ""


def _is_library(module: str) -> bool:
    return module.partition(".")[0] in _LIBRARIES


def _names(code: CodeType, *operations: str) -> Iterator[str]:
    """Yield the names on which the code, or code inside it, does these operations."""
    for instruction in dis.get_instructions(code):
        if instruction.opname in operations:
            yield instruction.argval
        elif isinstance(instruction.argval, CodeType):
            yield from _names(instruction.argval, *operations)
