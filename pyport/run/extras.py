"""Optional libraries, imported only when a feature needs them."""

import importlib
from types import ModuleType


def require(module: str, extra: str) -> ModuleType:
    """Import a module of an optional library, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        library = module.partition(".")[0]
        raise ImportError(
            f"this feature needs {library}: run `pip install {library}`, or "
            f"`pip install '.[{extra}]'` in a checkout of pyport"
        ) from error
