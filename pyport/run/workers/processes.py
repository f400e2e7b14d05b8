"""Worker processes that can run a lambda, and that never outlive their parent.

The standard pool can neither stop a running task nor survive the death of a worker,
and both happen to long runs of compiled models.
"""

import contextlib
import multiprocessing
import os
import pickle
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from itertools import islice
from multiprocessing.connection import Connection, wait
from typing import Any, Generic, TypeVar

Answer = TypeVar("Answer")

GRACE_SECONDS = 2.0  # for a stopped worker to hand in its best point, before the kill
WATCH_SECONDS = 0.2  # between the checks that a parent or a worker is alive

_BOOTSTRAP = f"""
import sys
from multiprocessing.connection import Connection
pipe = Connection(int(sys.argv[1]))
sys.path[:], job = pipe.recv()
from {__name__} import _serve
_serve(job, pipe)
"""


def serialise(job: object) -> bytes:
    """Pickle a job for another process, by value if cloudpickle is installed."""
    try:
        from cloudpickle import dumps
    except ImportError:
        dumps = pickle.dumps
    try:
        return dumps(job)
    except Exception as error:
        raise TypeError(
            f"fun or one of its arguments cannot be sent to another process ({error}). "
            "Define it at the top level of a module, or `pip install cloudpickle` for "
            "lambdas and closures, or use threads: workers=ThreadPoolExecutor()"
        ) from error


class Processes(Generic[Answer]):
    """Up to so many workers, each started when it is first needed."""

    def __init__(self, job: Callable[[Any], Answer], size: int) -> None:
        self._job, self._size, self._payload = job, size, _payload(job)
        self._idle: list[_Worker[Answer]] = []

    def run(
        self,
        parts: Iterator[tuple[int, Any]],
        collect: Callable[[int, Answer | BaseException], None],
    ) -> None:
        """Collect each job(part), or the error of the worker that died on it."""
        idle = self._idle
        busy: dict[Any, _Worker[Answer]] = {}
        try:
            while True:
                for index, part in islice(parts, self._size - len(busy)):
                    worker = idle.pop() if idle else _Worker(self._job, self._payload)
                    busy[worker.pipe] = worker
                    worker.begin(index, part)
                if not busy:
                    return
                # A child that the job has forked keeps a dead worker's pipe open.
                ready = wait(busy, WATCH_SECONDS)
                for pipe in ready or [p for p in busy if busy[p].has_died()]:
                    answer = busy[pipe].finish()
                    worker = busy.pop(pipe)
                    if not worker.pipe.closed:
                        idle.append(worker)
                    collect(worker.index, answer)
        finally:
            try:
                _interrupt(list(busy.values()), collect)
            finally:
                for worker in busy.values():
                    worker.close()

    def close(self) -> None:
        while self._idle:
            self._idle.pop().close()


def _interrupt(
    busy: "list[_Worker[Answer]]",
    collect: Callable[[int, Answer | BaseException], None],
) -> None:
    """Stop the running jobs, and collect what they have reached."""
    busy = [worker for worker in busy if not worker.pipe.closed]
    for worker in busy:
        worker.process.terminate()
    deadline = time.monotonic() + GRACE_SECONDS
    for worker in busy:
        if wait([worker.pipe], max(0.0, deadline - time.monotonic())):
            with contextlib.suppress(KeyboardInterrupt):  # the echo of our own signal
                collect(worker.index, worker.finish())


def _payload(job: object) -> bytes | None:
    """Return the job pickled for a new interpreter, or None to fork.

    A fork inherits any job at no cost, but also the locks that other threads hold, so
    with threads running it is the last resort. macOS's own libraries never allow it.
    """
    if sys.platform != "linux":
        return serialise(job)
    if threading.active_count() > 1:
        with contextlib.suppress(TypeError):
            payload = serialise(job)
            if not _needs_main(payload):
                return payload
    return None


def _needs_main(payload: bytes) -> bool:
    """Whether a pickle may name things in the caller's script, not carry them."""
    return "cloudpickle" not in sys.modules and b"__main__" in payload


class _Worker(Generic[Answer]):
    """One process, which runs one job at a time."""

    def __init__(self, job: Callable[[Any], Answer], payload: bytes | None) -> None:
        self.index = -1
        self.process: Any
        self.pipe, far_end = multiprocessing.Pipe()
        with far_end:
            if payload and os.name == "posix" and not _needs_main(payload):
                # Unlike "spawn", this does not run the caller's script a second time.
                handle = far_end.fileno()
                command = [sys.executable, "-c", _BOOTSTRAP, str(handle)]
                self.process = subprocess.Popen(command, pass_fds=[handle])
                self.pipe.send((sys.path, payload))
            else:
                context: Any = multiprocessing.get_context(
                    "spawn" if payload else "fork"
                )
                arguments = (payload or job, far_end)
                self.process = context.Process(target=_serve, args=arguments)
                self.process.start()

    def begin(self, index: int, argument: Any) -> None:
        self.index = index
        with contextlib.suppress(OSError):  # `finish` reports a dead worker
            self.pipe.send(argument)

    def finish(self) -> Answer | BaseException:
        with contextlib.suppress(EOFError, OSError):
            if self.pipe.poll():
                return self.pipe.recv()
        return ChildProcessError(
            f"the worker process died with exit code {self.close()}: fun crashed, "
            "ran out of memory, or could not be loaded in a new process"
        )

    def has_died(self) -> bool:
        if isinstance(self.process, subprocess.Popen):
            return self.process.poll() is not None
        return not self.process.is_alive()

    def close(self) -> int:
        """End the process, and return its exit code."""
        self.pipe.close()
        self.process.kill()
        if isinstance(self.process, subprocess.Popen):
            return self.process.wait()
        self.process.join()
        return self.process.exitcode


def _serve(job: Callable[[Any], Any] | bytes, pipe: Connection) -> None:
    """Answer the parent's requests, in a worker."""
    # Ctrl-C reaches the whole process group, but the parent alone acts on it.
    signal.signal(signal.SIGINT, lambda *_: None)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    threading.Thread(target=_follow_parent, args=[os.getppid()], daemon=True).start()
    with contextlib.suppress(EOFError, OSError, KeyboardInterrupt):
        run = pickle.loads(job) if isinstance(job, bytes) else job
        while True:
            answer = run(pipe.recv())
            for stream in filter(None, [sys.stdout, sys.stderr]):
                stream.flush()  # a worker ends by a kill, which would lose its output
            pipe.send(answer)


def _follow_parent(parent: int) -> None:
    """Exit once orphaned, so that a rerun finds its journals free."""
    if sys.platform == "win32":  # where getppid() never changes
        if caller := multiprocessing.parent_process():
            caller.join()
    else:
        # A signal delivered to this thread would not wake the main one from a wait.
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT, signal.SIGTERM])
        while os.getppid() == parent:
            time.sleep(WATCH_SECONDS)
    os._exit(1)
