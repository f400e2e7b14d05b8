"""Handing numbered jobs to this process, to new ones, or to an executor."""

import contextlib
import os
import pickle
import threading
from collections.abc import Callable
from concurrent import futures
from itertools import islice
from queue import SimpleQueue
from typing import Any, Generic, Protocol, TypeVar

from pyport.run.checks import as_count
from pyport.run.workers.processes import GRACE_SECONDS, run_in_processes, serialise

Answer = TypeVar("Answer", covariant=True)
Collect = Callable[[int, Answer | BaseException], None]

# Parts that an executor holds at once, if they carry data: enough to feed a cluster.
_BACKLOG = 256


class Job(Protocol[Answer]):
    """Work in numbered parts, each of which can run anywhere."""

    def __call__(self, part: Any, /) -> Answer: ...

    def stopped_by(self, stop: threading.Event) -> Callable[[Any], Answer]:
        """Return the same job for a thread, which no signal can interrupt."""


def read_workers(workers: Any) -> int | futures.Executor:
    if hasattr(workers, "get_executor"):  # a Dask client
        return workers.get_executor(pure=False)
    if hasattr(workers, "submit"):
        return workers
    if workers == -1:
        affinity = getattr(os, "sched_getaffinity", None)
        return len(affinity(0)) if affinity else os.cpu_count() or 1
    try:
        return as_count(workers, "workers")
    except (TypeError, ValueError) as error:
        advice = "-1 for every core and a concurrent.futures executor will also do"
        raise type(error)(f"{error}; {advice}") from None


def distribute(
    job: Job[Answer],
    count: int,
    workers: int | futures.Executor,
    collect: Collect[Answer],
    part: Callable[[int], Any] = int,
) -> None:
    """Collect every part as it ends. An exception stops those that have not.

    The job is given `part(index)`, by default the index itself. That is made here when
    its turn comes, so a worker gets only its own share of the data.
    """
    if not isinstance(workers, int):
        _run_on_executor(job, count, workers, collect, part)
    elif min(workers, count) > 1:
        run_in_processes(job, count, workers, collect, part)
    else:
        for index in range(count):
            collect(index, job(part(index)))


def _run_on_executor(
    job: Job[Answer],
    count: int,
    executor: futures.Executor,
    collect: Collect[Answer],
    part: Callable[[int], Any],
) -> None:
    stop = threading.Event()
    in_threads = isinstance(executor, futures.ThreadPoolExecutor)
    task = job.stopped_by(stop) if in_threads else _ByValue(job)
    # A process pool cannot cancel what it has queued, so it gets only what it can run.
    is_pool = isinstance(executor, futures.ProcessPoolExecutor)
    room = count if part is int else _BACKLOG
    room = getattr(executor, "_max_workers", room) if is_pool else room
    waiting = iter(range(count))
    pending: dict[futures.Future[Answer], int] = {}
    finished: SimpleQueue[futures.Future[Answer]] = SimpleQueue()
    try:
        for _ in range(count):
            for index in islice(waiting, room - len(pending)):
                future = _submit(executor, task, part(index))
                pending[future] = index
                future.add_done_callback(finished.put)
            future = finished.get()
            collect(pending.pop(future), _answer(future))
    finally:
        running = [future for future in pending if not future.cancel()]
        stop.set()
        # Ctrl-C reaches a local pool's processes too, but not a cluster's.
        grace = GRACE_SECONDS if in_threads or is_pool else 0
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
        self._job = job

    def __call__(self, part: Any) -> Answer:
        return self._job(part)

    def __reduce__(self) -> tuple[Any, ...]:
        return pickle.loads, (serialise(self._job),)
