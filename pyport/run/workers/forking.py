"""Forking a process that has native threads, which `threading` does not see.

A fork copies only the calling thread. A library with a pool of threads must notice
that, as OpenBLAS does, or the child will wait for ever for threads that it lacks.
"""

import ctypes
import os
from contextlib import suppress
from pathlib import Path

_FUTEX_PRIVATE = 128  # a flag of futex(2): only this process's threads can wake it

DEADLOCK = (
    "a forked worker waits for a thread or a lock that only this process has. fun "
    "probably uses a library that had started threads before this call. Do not use "
    "that library here beforehand; or pass workers=ThreadPoolExecutor(), or a "
    "ProcessPoolExecutor with mp_context=multiprocessing.get_context('spawn')"
)


def count_threads(pid: int) -> int:
    """Return the number of a process's threads, native ones too; 0 if unknown."""
    try:
        return len(os.listdir(f"/proc/{pid}/task"))
    except OSError:
        return 0


def keep_openmp_to_one_thread() -> None:
    """In a fork, stop GNU OpenMP from using its thread pool, which was not copied.

    The other OpenMP libraries notice a fork. To end the pool beforehand, by
    omp_pause_resource, would lose the caller's THREADPRIVATE data.
    """
    mappings = Path("/proc/self/maps").read_bytes().splitlines()
    for path in {line[line.index(b"/") :] for line in mappings if b"/libgomp" in line}:
        with suppress(OSError, AttributeError):
            library = ctypes.CDLL(os.fsdecode(path), os.RTLD_NOLOAD)
            library.omp_set_num_threads(1)
            library.omp_set_max_active_levels(0)  # this overrules a NUM_THREADS clause


def is_deadlocked(pid: int) -> bool:
    """Whether a process's only thread waits, with no time limit, for another one."""
    call, place = Path(f"/proc/{pid}/syscall"), Path(f"/proc/{pid}/wchan")
    with suppress(OSError, ValueError):
        before = call.read_text()
        if "futex" in place.read_text() and count_threads(pid) == 1:
            _, _, flags, _, time_limit = (int(word, 0) for word in before.split()[:5])
            is_endless = flags & _FUTEX_PRIVATE and not time_limit
            return bool(is_endless) and call.read_text() == before
    return False
