"""What the journal needs of the operating system: a file lock and a durable sync."""

import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from io import FileIO
from typing import BinaryIO

from pyport.run.forks import close_in_forks

if sys.platform == "win32":
    import msvcrt
else:
    import fcntl


@contextmanager
def open_locked(path: str) -> Iterator[FileIO]:
    """Open a file to read and append, under a lock that goes if the process dies.

    On an SMB share, the lock refuses I/O through any other descriptor, even our own.
    """
    with open(path, "a+b", buffering=0) as file:
        close_in_forks(file)
        try:
            _lock(file)
            yield file
        finally:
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
        # A Windows lock blocks readers too, so lock a byte far past the end of the
        # file.
        file.seek(2**40)
        mode = msvcrt.LK_NBLCK if is_held else msvcrt.LK_UNLCK
        msvcrt.locking(file.fileno(), mode, 1)
    else:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB if is_held else fcntl.LOCK_UN)


def sync(file: BinaryIO) -> None:
    """Force the file to disk. On macOS, `fsync` leaves it in the drive's cache."""
    if sys.platform != "win32" and (full := getattr(fcntl, "F_FULLFSYNC", None)):
        with suppress(OSError):  # network file systems refuse it
            fcntl.fcntl(file, full)
            return
    os.fsync(file.fileno())
