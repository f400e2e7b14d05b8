"""The user's own workers: an executor, or a function like `map`."""

import contextlib
import pickle
from collections.abc import Callable, Iterable
from concurrent import futures
from itertools import islice
from queue import Empty
from threading import Event
from typing import Any, Generic, TypeAlias

from pyport.run.interrupts import Interrupt
from pyport.run.workers.pool import (
    GRACE_SECONDS,
    WATCH_SECONDS,
    Answer,
    Collect,
    Job,
    Parts,
    Pool,
)
from pyport.run.workers.sending import serialise

Map: TypeAlias = Callable[[Any, Any], Iterable[Any]]


class OnMap(Pool[Answer]):
    def __init__(self, job: Job[Answer], interrupt: Interrupt, mapper: Map) -> None:
        super().__init__(job, interrupt)
        self._map, self._task = mapper, _ByValue(job)

    @property
    def may_lack_state(self) -> bool:
        """A map is assumed to run in this process until it has pickled the job."""
        owner = getattr(self._map, "__self__", None)
        return self._task.payload is not None and not _has_initializer(owner)

    def run(self, parts: Parts, collect: Collect[Answer]) -> None:
        due = dict(parts)
        answers = iter(self._map(self._task, list(due.values())) if due else ())
        for index in due:
            if (answer := next(answers, None)) is None:
                raise TypeError(
                    "workers must return a result for each item, as map does"
                )
            collect(index, answer)
        self.interrupt.check()


class OnExecutor(Pool[Answer]):
    """A pool on an executor, which holds at most `max_pending` parts, unless None."""

    def __init__(
        self,
        job: Job[Answer],
        interrupt: Interrupt,
        executor: Any,
        max_pending: int | None,
    ) -> None:
        super().__init__(job, interrupt)
        self._executor = executor
        self._max_pending = max_pending
        self._in_threads = isinstance(executor, futures.ThreadPoolExecutor)
        self._may_fork = not self._in_threads
        self._task = job.stopped_by(interrupt) if self._in_threads else _ByValue(job)

    @property
    def may_lack_state(self) -> bool:
        return not (self._in_threads or _has_initializer(self._executor))

    def run(self, parts: Parts, collect: Collect[Answer]) -> None:
        pending: dict[futures.Future[Answer], int] = {}
        inbox = self.interrupt.inbox
        try:
            while True:
                self._require_running()
                room = self._max_pending and self._max_pending - len(pending)
                for index, part in islice(parts, room):
                    with self._while_submitting():
                        future = self._submit(part)
                        pending[future] = index
                        future.add_done_callback(inbox.put)
                if not pending:
                    return
                try:
                    message = inbox.get(timeout=WATCH_SECONDS)
                except Empty:
                    if self._should_abandon_pending():
                        self._cancel(pending)
                        return
                    continue
                if isinstance(message, Event):
                    message.set()
                elif message in pending:
                    collect(pending.pop(message), _answer(message))
        except BaseException as error:
            self.interrupt.error = error
            running = self._cancel(pending)
            # Ctrl-C reaches a local pool's processes too, but not a cluster's.
            grace = GRACE_SECONDS if is_local_pool(self._executor) else 0
            for future in futures.wait(running, grace).done:
                with contextlib.suppress(KeyboardInterrupt):  # the same Ctrl-C again
                    collect(pending[future], _answer(future))
            raise

    def _require_running(self) -> None:
        self.interrupt.check()

    def _should_abandon_pending(self) -> bool:
        """Whether none of the pending parts will be run."""
        return False

    def _while_submitting(self) -> contextlib.AbstractContextManager[None]:
        """Return a context that defers signals while a part is being submitted.

        An interrupt there would lose the part, or leave a thread that hangs the exit.
        The first submission is exempt, because a process pool forks then, and its
        children would inherit the deferral.
        """
        may_fork, self._may_fork = self._may_fork, False
        return contextlib.nullcontext() if may_fork else self.interrupt.deferred()

    def _submit(self, part: Any) -> futures.Future[Answer]:
        """Submit a part. If a crash has broken the pool, return a failed future."""
        try:
            return self._executor.submit(self._task, part)
        except futures.BrokenExecutor as error:
            failed: futures.Future[Answer] = futures.Future()
            failed.set_exception(error)
            return failed

    def _cancel(
        self, pending: Iterable[futures.Future[Answer]]
    ) -> list[futures.Future[Answer]]:
        """Cancel the futures, and return those that had already begun."""
        return [future for future in pending if not future.cancel()]


def is_local_pool(executor: Any) -> bool:
    return isinstance(
        executor, futures.ThreadPoolExecutor | futures.ProcessPoolExecutor
    )


def _has_initializer(pool: Any) -> bool:
    """Whether the user gives a pool's workers their state, by an initializer."""
    return getattr(pool, "_initializer", None) is not None


def _answer(future: futures.Future[Answer]) -> Answer | BaseException:
    try:
        return future.exception() or future.result()
    except futures.CancelledError as error:
        return error


class _ByValue(Generic[Answer]):
    """A job that pickles itself, so that an executor need not know about lambdas."""

    def __init__(self, job: Job[Answer]) -> None:
        self._job = job
        self.payload: bytes | None = None

    def __call__(self, part: Any) -> Answer:
        return self._job(part)

    def __reduce__(self) -> tuple[Any, ...]:
        self.payload = self.payload or serialise(self._job)
        return pickle.loads, (self.payload,)
