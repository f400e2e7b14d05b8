"""Files and pipes that a forked child must not keep.

A forked child shares its parent's descriptors. If the parent were killed, the child
would go on holding its locks, and the readers of its pipes would never see EOF.
"""

import os
import weakref
from typing import Any

_parent_only_files: weakref.WeakSet[Any] = weakref.WeakSet()


def close_in_forks(file: Any) -> None:
    """Have every forked child close this file.

    The file must be unbuffered, or each child would flush it.
    """
    _parent_only_files.add(file)


def _close_all() -> None:
    while _parent_only_files:
        _parent_only_files.pop().close()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_close_all)
