"""Worker processes that can run a lambda, and that never outlive their caller.

The standard pool can neither stop a running task nor survive the death of a worker,
and both happen to long runs of compiled models.
"""

import contextlib
import math
import multiprocessing
import os
import subprocess
import sys
import threading
import time
from itertools import islice
from multiprocessing.connection import wait

from pyport.run.forks import close_in_forks
from pyport.run.interrupts import Interrupt
from pyport.run.workers import forking, guard
from pyport.run.workers.pool import (
    GRACE_SECONDS,
    WATCH_SECONDS,
    Answer,
    Collect,
    Job,
    Parts,
    Pool,
)
from pyport.run.workers.sending import needs_main, serialise
from pyport.run.workers.worker import Worker


class TimedOut(Exception):
    """Stands for the answer of a part that was ended because it took too long."""


class Processes(Pool[Answer]):
    """A pool of up to `size` processes, each started when it is first needed."""

    def __init__(
        self,
        job: Job[Answer],
        interrupt: Interrupt,
        size: int,
        timeout: float = math.inf,
        forks: bool = False,
    ) -> None:
        super().__init__(job, interrupt)
        self._size, self._timeout = size, timeout
        self._payload = None if forks else _payload(job)
        self._idle: list[Worker[Answer]] = []
        self._busy: list[Worker[Answer]] = []
        self._guard: subprocess.Popen[bytes] | None = None

    @property
    def may_lack_state(self) -> bool:
        return self._payload is not None

    def fork_instead(self) -> bool:
        if can_fork():
            self.close()
            self._payload = None
        return self._payload is None

    def run(self, parts: Parts, collect: Collect[Answer]) -> None:
        try:
            while True:
                self.interrupt.check()
                for index, part in islice(parts, self._size - len(self._busy)):
                    self._acquire_worker().begin(index, part)
                if not self._busy:
                    return
                due = self._wait()
                with self.interrupt.deferred():  # or an answer could be half read
                    for worker in due:
                        if (answer := self._outcome(worker)) is not None:
                            self._release(worker)
                            collect(worker.index, answer)
        except BaseException as error:
            self.interrupt.error = error
            self._stop_all(collect)
            raise

    def close(self) -> None:
        with self.interrupt.deferred():
            for workers in self._busy, self._idle:
                while workers:
                    workers.pop().close()
            if self._guard:
                with self._guard:
                    self._guard.kill()
                self._guard = None

    def _acquire_worker(self) -> Worker[Answer]:
        """Take an idle worker or start one, and count it as busy."""
        while self._idle and self._idle[-1].has_died():
            self._idle.pop().close()
        if self._idle:
            self._busy.append(self._idle.pop())
        else:
            with self.interrupt.deferred():
                self._busy.append(Worker(self.job, self._payload))
                self._update_guard()
        return self._busy[-1]

    def _update_guard(self) -> None:
        """Tell the guard which workers to end if this process is killed."""
        with contextlib.suppress(OSError):
            # In a frozen application, sys.executable is that application.
            if self._guard is None and not hasattr(sys, "frozen"):
                self._guard = subprocess.Popen(
                    [sys.executable, "-I", "-S", guard.__file__],
                    bufsize=0,
                    stdin=subprocess.PIPE,
                    stdout=subprocess.DEVNULL,
                    start_new_session=True,
                )
                close_in_forks(self._guard.stdin)
            if self._guard and self._guard.stdin:
                pids = " ".join(str(each.pid) for each in self._busy + self._idle)
                self._guard.stdin.write(f"{pids}\n".encode())

    def _wait(self) -> list[Worker[Answer]]:
        """Wait briefly, and return the workers that need to be polled.

        They are those that have sent something; or all, if none has or a deadline has
        passed.
        """
        time_left = min(map(self._deadline, self._busy)) - time.monotonic()
        timeout = max(min(time_left, WATCH_SECONDS), 0.0)
        ready = wait([w.pipe for w in self._busy], timeout)
        return [w for w in self._busy if w.pipe in ready or not ready or time_left <= 0]

    def _outcome(self, worker: Worker[Answer]) -> Answer | BaseException | None:
        """Return what has come of a worker's part, or None if that is still running."""
        answer, is_overdue = worker.poll(), time.monotonic() >= self._deadline(worker)
        if worker.stopped:
            return TimedOut() if is_overdue or answer is not None else None
        if answer is None and (is_overdue or worker.is_deadlocked()):
            if self._timeout == math.inf:
                raise RuntimeError(forking.DEADLOCK)
            worker.stop()
        return answer

    def _release(self, worker: Worker[Answer]) -> None:
        self._busy.remove(worker)
        if worker.stopped or worker.pipe.closed:
            worker.close()
            self._update_guard()
        else:
            self._idle.append(worker)

    def _stop_all(self, collect: Collect[Answer]) -> None:
        """Stop the running parts, and collect what they have reached."""
        running = [w for w in self._busy if not (w.stopped or w.pipe.closed)]
        for worker in running:
            worker.stop()
        for worker in running:
            wait([worker.pipe], max(self._deadline(worker) - time.monotonic(), 0.0))
            if not isinstance(answer := worker.poll(), BaseException | None):
                with contextlib.suppress(KeyboardInterrupt):  # caused by our own signal
                    collect(worker.index, answer)

    def _deadline(self, worker: Worker[Answer]) -> float:
        """Return when the worker's call times out or, once stopped, its grace ends."""
        if worker.stopped:
            return worker.stopped + min(GRACE_SECONDS, self._timeout)
        return (worker.began or math.inf) + self._timeout


def can_fork() -> bool:
    is_daemon = multiprocessing.current_process().daemon
    return sys.platform == "linux" and hasattr(os, "fork") and not is_daemon


def _payload(job: object) -> bytes | None:
    """Return the job pickled for a new interpreter, or None to fork.

    A fork inherits any job and all its state, but also the locks that other threads
    hold, so with threads running it is the last resort. macOS's libraries never allow
    it. No part of pyport may start a thread, which would change this choice.
    """
    if sys.platform != "linux":
        return serialise(job)
    if threading.active_count() > 1:
        with contextlib.suppress(TypeError):
            payload = serialise(job)
            if not needs_main(payload):
                return payload
    return None
