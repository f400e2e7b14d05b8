"""One worker process: how it starts, serves, is interrupted and ends."""

import contextlib
import multiprocessing
import os
import pickle
import signal
import subprocess
import sys
import time
from collections.abc import Callable
from multiprocessing.connection import Connection
from typing import Any, Generic

from pyport.run.forks import close_in_forks
from pyport.run.interrupts import STOP_SIGNAL
from pyport.run.workers import forking
from pyport.run.workers.guard import end_sessions, send_signal, session_members
from pyport.run.workers.pool import WATCH_SECONDS, Answer
from pyport.run.workers.sending import needs_main

_BOOTSTRAP = f"""
import sys
from multiprocessing.connection import Connection
pipe = Connection(int(sys.argv[1]))
try:
    sys.path[:], job = pipe.recv()
except (EOFError, OSError):
    sys.exit()
from {__name__} import _serve
_serve(job, pipe)
"""

_IN_DAEMON = (
    "workers and call_timeout need new processes, but this is a daemonic process, as "
    "those of multiprocessing.Pool are, and may have none. Pass workers=1 or a "
    "ThreadPoolExecutor here, or use concurrent.futures.ProcessPoolExecutor outside"
)


class Worker(Generic[Answer]):
    """A fork of the caller or, given a pickled job as `payload`, a new interpreter."""

    def __init__(self, job: Callable[[Any], Answer], payload: bytes | None) -> None:
        self.index = -1  # the number of its current part
        self.began: float | None = None  # when that part began; None while loading
        self.stopped: float | None = None  # when it was interrupted
        self._unsent: list[Any] = []
        self._programs: set[int] = set()
        self._process: Any
        self.pipe, far_end = multiprocessing.Pipe()
        close_in_forks(self.pipe)
        with far_end:
            if payload and os.name == "posix" and not needs_main(payload):
                # Unlike "spawn", this does not run the caller's script a second time.
                handle = far_end.fileno()
                command = [sys.executable, "-c", _BOOTSTRAP, str(handle)]
                self._process = subprocess.Popen(
                    command, pass_fds=[handle], start_new_session=True
                )
                self._unsent.append((sys.path, payload))
            elif multiprocessing.current_process().daemon:
                raise ValueError(_IN_DAEMON)
            else:
                context: Any = multiprocessing.get_context(
                    "spawn" if payload else "fork"
                )
                arguments = (payload or job, far_end)
                self._process = context.Process(target=_serve, args=arguments)
                self._process.start()
        self.pid: int = self._process.pid
        # A fork lacks the caller's other threads. They are counted after the fork,
        # since libraries such as OpenBLAS end their own threads before one.
        self._lacks_threads = not payload and forking.count_threads(os.getpid()) > 1
        self._unsent.append(self._lacks_threads)

    def begin(self, index: int, part: Any) -> None:
        """Send the worker a part, preceded by any start-up messages."""
        self.index = index
        self._unsent.append(part)
        with contextlib.suppress(OSError):  # `poll` reports a dead worker
            while self._unsent:
                self.pipe.send(self._unsent.pop(0))
        # A new worker's clock starts only when `poll` hears that it is ready.
        self.began = self.began and time.monotonic()

    def poll(self) -> Answer | BaseException | None:
        """Return the answer, or the error if the worker has died; else None."""
        # A child that the job has forked keeps a dead worker's pipe open.
        has_died = self.has_died()
        with contextlib.suppress(EOFError, OSError):
            while self.pipe.poll():
                if (answer := self.pipe.recv()) is not None:
                    return answer
                self.began = time.monotonic()
            if not has_died:
                return None
        return ChildProcessError(
            f"the worker process died with exit code {self.close()}: fun crashed, was "
            "killed, ran out of memory, or could not be loaded in a new process"
        )

    def has_died(self) -> bool:
        if isinstance(self._process, subprocess.Popen):
            return self._process.poll() is not None
        return not self._process.is_alive()

    def is_deadlocked(self) -> bool:
        is_slow = self.began and time.monotonic() > self.began + WATCH_SECONDS
        return bool(is_slow and self._lacks_threads) and forking.is_deadlocked(self.pid)

    def stop(self) -> None:
        """Interrupt the job and ask its programs to end, so that both can clean up."""
        self.stopped = time.monotonic()
        if sys.platform == "win32":
            end_sessions({self.pid})
        else:
            self._programs = session_members({self.pid}) - {self.pid}
            send_signal({self.pid}, STOP_SIGNAL)
            send_signal(self._programs, signal.SIGTERM)

    def close(self) -> int:
        """End the process and its programs, and return its exit code."""
        if not self.pipe.closed:
            # A program with a session of its own may have lost its parent since `stop`.
            end_sessions({self.pid, *self._programs})
            self._process.kill()
            self.pipe.close()
        if isinstance(self._process, subprocess.Popen):
            return self._process.wait()
        self._process.join()
        return self._process.exitcode


def _serve(job: Callable[[Any], Any] | bytes, pipe: Connection) -> None:
    """Run the main loop of a worker. It first sends None, to say that it is ready."""
    if sys.platform != "win32":
        with contextlib.suppress(PermissionError):  # it leads a session already
            os.setsid()
        signal.signal(STOP_SIGNAL, signal.default_int_handler)
    signal.signal(signal.SIGINT, lambda *_: None)  # the caller alone acts on Ctrl-C
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    with contextlib.suppress(EOFError, ConnectionError, KeyboardInterrupt):
        run = pickle.loads(job) if isinstance(job, bytes) else job
        if pipe.recv():  # whether it lacks threads that the caller has
            forking.keep_openmp_to_one_thread()
        pipe.send(None)
        while True:
            answer = run(pipe.recv())
            for stream in filter(None, [sys.stdout, sys.stderr]):
                stream.flush()  # a worker ends by a kill, which would lose its output
            pipe.send(answer)
