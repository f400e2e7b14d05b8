"""Handing numbered jobs to this process, to new ones, to an executor or to a map."""

import contextlib
import os
import pickle
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent import futures
from functools import cached_property, partial
from itertools import islice
from queue import SimpleQueue
from typing import Any, Generic, Protocol, TypeAlias, TypeVar

from pyport.run.checks import as_count
from pyport.run.workers.processes import GRACE_SECONDS, Processes, serialise

Answer = TypeVar("Answer", covariant=True)
Collect = Callable[[int, Answer | BaseException], None]
Parts: TypeAlias = Iterator[tuple[int, Any]]
# Collects every part as it ends. An exception stops those that have not.
Pool: TypeAlias = Callable[[Parts, Collect[Answer]], None]
Map: TypeAlias = Callable[[Any, Any], Iterable[Any]]
Workers: TypeAlias = int | futures.Executor | Map

# Parts that an executor holds at once, if they carry data: enough to feed a cluster.
_BACKLOG = 256


class Job(Protocol[Answer]):
    """Work in numbered parts, each of which can run anywhere."""

    def __call__(self, part: Any, /) -> Answer: ...

    def stopped_by(self, stop: threading.Event) -> Callable[[Any], Answer]:
        """Return the same job for a thread, which no signal can interrupt."""


def read_workers(workers: Any) -> Workers:
    owner = getattr(workers, "__self__", None)
    if hasattr(owner, "submit") and getattr(owner, "map", None) == workers:
        workers = owner  # which hands each value over as it arrives
    if hasattr(workers, "get_executor"):  # a Dask client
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
    if client := getattr(workers, "_client", None):  # Dask's, which may still be empty
        return sum(client.nthreads().values()) or _cores()
    owner = getattr(workers, "__self__", workers)
    names = "_max_workers", "_processes", "num_workers"  # the last is mpi4py's
    sizes = (getattr(owner, name, None) for name in names)
    return 1 if workers is map else next(filter(None, sizes), _cores())


def _cores() -> int:
    affinity = getattr(os, "sched_getaffinity", None)
    return len(affinity(0)) if affinity else os.cpu_count() or 1


@contextlib.contextmanager
def open_pool(
    job: Job[Answer], workers: Workers, backlog: int | None = None
) -> Iterator[Pool[Answer]]:
    """Give a way to run parts of the job, again and again on the same workers."""
    if workers == 1:
        yield partial(_run_here, job)
    elif isinstance(workers, int):
        with contextlib.closing(Processes(job, workers)) as processes:
            yield processes.run
    elif hasattr(workers, "submit"):
        yield partial(_run_on_executor, _ByValue(job), workers, backlog)
    else:
        yield partial(_run_on_map, _ByValue(job), workers)


def distribute(
    job: Job[Answer],
    count: int,
    workers: Workers,
    collect: Collect[Answer],
    part: Callable[[int], Any] = int,
) -> None:
    """Run so many parts of a job, once.

    The job is given `part(index)`, by default the index itself. That is made here when
    its turn comes, so a worker gets only its own share of the data.
    """
    workers = min(workers, count) if isinstance(workers, int) else workers
    with open_pool(job, workers, None if part is int else _BACKLOG) as pool:
        pool(((index, part(index)) for index in range(count)), collect)


def _run_here(job: Job[Answer], parts: Parts, collect: Collect[Answer]) -> None:
    for index, part in parts:
        collect(index, job(part))


def _run_on_map(
    job: "_ByValue[Answer]", mapper: Map, parts: Parts, collect: Collect[Answer]
) -> None:
    due = dict(parts)
    answers = iter(mapper(job, list(due.values())) if due else ())
    for index in due:
        if (answer := next(answers, None)) is None:
            raise TypeError("workers must return a result for each item, as map does")
        collect(index, answer)


def _run_on_executor(
    job: "_ByValue[Answer]",
    executor: Any,
    room: int | None,
    parts: Parts,
    collect: Collect[Answer],
) -> None:
    stop = threading.Event()
    in_threads = isinstance(executor, futures.ThreadPoolExecutor)
    task = job.job.stopped_by(stop) if in_threads else job
    # A local pool gets only what it can run, so that nothing begins after a failure.
    is_pool = in_threads or isinstance(executor, futures.ProcessPoolExecutor)
    room = count_workers(executor) if is_pool else room
    pending: dict[futures.Future[Answer], int] = {}
    finished: SimpleQueue[futures.Future[Answer]] = SimpleQueue()
    try:
        while True:
            for index, part in islice(parts, room and room - len(pending)):
                future = _submit(executor, task, part)
                pending[future] = index
                future.add_done_callback(finished.put)
            if not pending:
                break
            future = finished.get()
            collect(pending.pop(future), _answer(future))
    finally:
        running = [future for future in pending if not future.cancel()]
        stop.set()
        # Ctrl-C reaches a local pool's processes too, but not a cluster's.
        grace = GRACE_SECONDS if is_pool else 0
        for future in futures.wait(running, grace).done:
            with contextlib.suppress(KeyboardInterrupt):  # the echo of `stop`
                collect(pending[future], _answer(future))


def _submit(
    executor: futures.Executor, task: Callable[[Any], Answer], part: Any
) -> futures.Future[Answer]:
    """Submit a part; a pool that a crash has broken fails it, and loses no others."""
    try:
        return executor.submit(task, part)
    except futures.BrokenExecutor as error:
        failed: futures.Future[Answer] = futures.Future()
        failed.set_exception(error)
        return failed


def _answer(future: futures.Future[Answer]) -> Answer | BaseException:
    try:
        return future.exception() or future.result()
    except futures.CancelledError as error:
        return error


class _ByValue(Generic[Answer]):
    """A job that pickles itself, so that an executor need not know about lambdas."""

    def __init__(self, job: Job[Answer]) -> None:
        self.job = job

    def __call__(self, part: Any) -> Answer:
        return self.job(part)

    @cached_property
    def _payload(self) -> bytes:
        return serialise(self.job)

    def __reduce__(self) -> tuple[Any, ...]:
        return pickle.loads, (self._payload,)
