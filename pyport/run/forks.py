"""Files and pipes that a forked child must not keep.

A fork shares its parent's descriptors. It would hold a lock, or keep a pipe from
reaching its end, after the parent had been killed.
"""

import os
import weakref
from typing import Any

_parents_own: weakref.WeakSet[Any] = weakref.WeakSet()


def close_in_forks(file: Any) -> None:
    """The file must be unbuffered, or each child would flush it."""
    _parents_own.add(file)


def _close_all() -> None:
    while _parents_own:
        _parents_own.pop().close()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_close_all)
