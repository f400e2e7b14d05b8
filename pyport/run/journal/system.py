"""What the journal needs of the operating system: a lock, and a sync that lasts."""

import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import BinaryIO

if sys.platform == "win32":
    import msvcrt
else:
    import fcntl

# A fork shares its parent's locks, and would keep them after the parent was killed.
_held: set[BinaryIO] = set()


def _drop_locks_in_child() -> None:
    while _held:
        _held.pop().close()


if sys.platform != "win32":
    os.register_at_fork(after_in_child=_drop_locks_in_child)


@contextmanager
def locked(path: str) -> Iterator[None]:
    """Hold a lock that the system drops if the process dies."""
    with open(path, "ab", buffering=0) as file:
        _held.add(file)
        try:
            _lock(file)
            yield
        finally:
            _held.discard(file)
            # Closing is not enough: compiled code can fork without Python's knowledge.
            with suppress(OSError, ValueError):
                _set_lock(file, False)


def _lock(file: BinaryIO) -> None:
    try:
        _set_lock(file, True)
    except (BlockingIOError, PermissionError):
        raise ValueError(
            f"journal {file.name} is locked: another run is writing to it. Wait for "
            "that run, close() the Optimizer that has it open, or give another path"
        ) from None
    except OSError as error:  # some file systems of clusters have no locks
        message = f"journal {file.name} cannot be locked against other runs: {error}"
        warnings.warn(message, UserWarning, stacklevel=2)


def _set_lock(file: BinaryIO, is_held: bool) -> None:
    if sys.platform == "win32":
        file.seek(2**40)  # Windows locks bytes against readers too, so go past all
        mode = msvcrt.LK_NBLCK if is_held else msvcrt.LK_UNLCK
        msvcrt.locking(file.fileno(), mode, 1)
    else:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB if is_held else fcntl.LOCK_UN)


def sync(file: BinaryIO) -> None:
    """On macOS, `fsync` leaves the data in the drive's cache."""
    if sys.platform != "win32" and (full := getattr(fcntl, "F_FULLFSYNC", None)):
        with suppress(OSError):  # network file systems refuse it
            fcntl.fcntl(file, full)
            return
    os.fsync(file.fileno())
