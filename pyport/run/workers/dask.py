"""Dask's executor, which reruns a task whose worker dies, and can lose its futures."""

import importlib
import uuid
from collections.abc import Callable, Iterable
from concurrent import futures
from contextlib import suppress
from typing import Any

from pyport.run.interrupts import Interrupt
from pyport.run.limits import Limits
from pyport.run.workers.executors import OnExecutor
from pyport.run.workers.pool import Answer, Collect, Job, Parts


def client_of(executor: Any) -> Any:
    """Return the Dask client behind an executor, or None."""
    client = getattr(executor, "_client", None)
    return client if hasattr(client, "nthreads") else None


class OnDask(OnExecutor[Answer]):
    """A pool on a Dask cluster.

    With `limits`, each part is one counted call, and so must never run twice.
    """

    def __init__(
        self,
        job: Job[Answer],
        interrupt: Interrupt,
        executor: Any,
        max_pending: int | None,
        limits: Limits | None,
    ) -> None:
        super().__init__(job, interrupt, executor, max_pending)
        self._client, self._limits = client_of(executor), limits
        self._marks: list[str] = []

    def run(self, parts: Parts, collect: Collect[Answer]) -> None:
        try:
            super().run(parts, collect)
        finally:
            with suppress(OSError, RuntimeError):  # the cluster may be closing
                while self._marks and self._is_running:
                    _event(self._marks.pop(), self._client).clear()

    @property
    def _is_running(self) -> bool:
        return self._client.status == "running"

    def _require_running(self) -> None:
        """Raise if the client has been closed, since its futures may never end."""
        super()._require_running()
        if not self._is_running:
            raise ConnectionError(
                "the Dask client was closed, or has lost its scheduler, before the run "
                "had ended; the best result so far is in .result"
            )

    def _should_abandon_pending(self) -> bool:
        """Whether the cluster has no workers and the deadline has passed.

        Workers may still join it, but they would begin no call.
        """
        is_late = self._limits is not None and self._limits.is_past_deadline
        return is_late and self._is_running and not self._client.nthreads()

    def _submit(self, part: Any) -> futures.Future[Answer]:
        if self._limits is None:
            return super()._submit(part)
        self._marks.append(mark := f"pyport-{uuid.uuid4().hex}")
        return self._executor.submit(_call_once, mark, self._task, part)

    def _cancel(
        self, pending: Iterable[futures.Future[Answer]]
    ) -> list[futures.Future[Answer]]:
        # Cancelling waits for the scheduler's answer.
        return super()._cancel(pending) if self._is_running else list(pending)


def _call_once(mark: str, task: Callable[[Any], Answer], part: Any) -> Answer:
    """Run the task, unless Dask is rerunning it after the loss of a worker.

    The first run sets the event `mark` on the scheduler, which outlives the worker.
    """
    if (has_begun := _event(mark)).is_set():
        raise ChildProcessError("its Dask worker died, or lost its connection")
    has_begun.set()
    return task(part)


def _event(name: str, client: Any = None) -> Any:
    return importlib.import_module("distributed").Event(name, client)
