"""Reading the user's `workers`, and opening the pool that suits them."""

import math
import os
from collections.abc import Iterator
from concurrent import futures
from contextlib import closing, contextmanager
from typing import Any, TypeAlias

from pyport.run.checks import as_count
from pyport.run.interrupts import Interrupt, noting_interrupts
from pyport.run.limits import Limits
from pyport.run.workers.agreement import Agreement, Probe, Probed
from pyport.run.workers.dask import OnDask, client_of
from pyport.run.workers.executors import Map, OnExecutor, OnMap, is_local_pool
from pyport.run.workers.pool import Answer, Here, Job, Pool
from pyport.run.workers.processes import Processes

Workers: TypeAlias = int | futures.Executor | Map

# The most parts submitted to an executor at once, if they carry data. It is enough to
# keep a cluster busy.
_BACKLOG = 256


def read_workers(workers: Any) -> Workers:
    """Return the argument `workers` as a count, an executor or a function like map."""
    owner = getattr(workers, "__self__", None)
    if hasattr(owner, "submit") and getattr(owner, "map", None) == workers:
        workers = owner  # unlike its map, an executor gives each value when ready
    if hasattr(workers, "get_executor"):  # a Dask client
        if workers.status == "closed":
            raise ValueError("workers is a Dask client that has been closed")
        return workers.get_executor(pure=False)
    if hasattr(workers, "submit") or callable(workers):
        return workers
    if workers == -1:
        return _cores()
    try:
        return as_count(workers, "workers")
    except (TypeError, ValueError) as error:
        advice = "-1 for every core, an executor or a function like map will also do"
        raise type(error)(f"{error}; {advice}") from None


def count_workers(workers: Workers) -> int:
    """Return how many calls can run at once; this machine's cores if that is hidden."""
    if isinstance(workers, int):
        return workers
    if client := client_of(workers):  # which may still be empty
        return sum(client.nthreads().values()) or _cores()
    owner = getattr(workers, "__self__", workers)
    names = "_max_workers", "_processes", "num_workers"  # the last is mpi4py's
    sizes = (getattr(owner, name, None) for name in names)
    return 1 if workers is map else next(filter(None, sizes), _cores())


def _cores() -> int:
    affinity = getattr(os, "sched_getaffinity", None)
    return len(affinity(0)) if affinity else os.cpu_count() or 1


@contextmanager
def open_pool(
    job: Job[Answer],
    workers: Workers,
    *,
    backlog: int | None = None,
    limits: Limits | None = None,
) -> Iterator[Pool[Answer]]:
    """Yield the pool that suits `workers`, and close it afterwards.

    Give `limits` if each part is one call of the user's function. `backlog` limits the
    parts that are submitted at once to an executor other than a local pool.
    """
    with (
        noting_interrupts() as interrupt,
        closing(_pool(job, interrupt, workers, backlog, limits)) as pool,
    ):
        yield pool


def _pool(
    job: Job[Answer],
    interrupt: Interrupt,
    workers: Workers,
    backlog: int | None,
    limits: Limits | None,
) -> Pool[Answer]:
    timeout = limits.call_timeout if limits else math.inf
    if workers == 1 and timeout == math.inf:
        return Here(job, interrupt)
    if isinstance(workers, int):
        return Processes(job, interrupt, workers, timeout)
    if client_of(workers):
        return OnDask(job, interrupt, workers, backlog, limits)
    if hasattr(workers, "submit"):
        # A local pool gets only what it can run, so nothing begins after a failure.
        max_pending = count_workers(workers) if is_local_pool(workers) else backlog
        return OnExecutor(job, interrupt, workers, max_pending)
    return OnMap(job, interrupt, workers)


@contextmanager
def distributing(
    job: Job[Answer], probe: Probe, workers: Workers, count: int, has_data: bool = False
) -> Iterator[tuple[Pool[Answer], Agreement]]:
    """Yield a pool for `count` parts of a long job, and a check of its workers."""
    workers = min(workers, count) if isinstance(workers, int) else workers
    backlog = _BACKLOG if has_data else None
    with open_pool(Probed(job, probe), workers, backlog=backlog) as pool:
        yield pool, Agreement(pool, probe)
