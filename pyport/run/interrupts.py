"""Handling Ctrl-C and similar signals, where an exception alone is not enough.

Python drops an exception that is raised in a finaliser or in the hooks of a fork, and
a user's `except:` drops it too. Ctrl-C also reaches the programs that a function has
started, so the values that arrive after it may only look like failed trials.
"""

import signal
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from queue import SimpleQueue
from threading import Event
from typing import Any

# Interrupts a worker's job. It is not SIGINT, which `os.system` ignores while it waits.
STOP_SIGNAL = getattr(signal, "SIGUSR2", signal.SIGINT)
_SIGNALS = {signal.SIGINT, signal.SIGTERM, STOP_SIGNAL}
_POLL_SECONDS = 0.1

Handler = Callable[[int, Any], Any]


class Interrupt:
    """Holds the exception that is ending a run, for any thread to see."""

    def __init__(self) -> None:
        self.error: BaseException | None = None
        # The thread that drives the run waits on this queue for finished futures.
        # Another thread may put an Event here, and the driving thread then sets it.
        self.inbox: SimpleQueue[Any] = SimpleQueue()
        self._deferred: list[tuple[Handler, int, Any]] | None = None

    def check(self) -> None:
        """Raise the exception again, in case it was dropped."""
        if self.error is not None:
            raise self.error

    def guard(self, fun: Callable[..., Any], waits: bool = False) -> Callable[..., Any]:
        """Wrap `fun` so that it raises KeyboardInterrupt once the run is interrupted.

        This is for other threads, which no signal can interrupt. Python handles a
        signal only when the main thread runs, which may be after the signal has killed
        a program that `fun` started. With `waits`, each value is therefore held back
        until the driving thread has run.
        """

        def guarded(*arguments: Any) -> Any:
            if self.error is None:
                value = fun(*arguments)
                if waits:
                    self._wait_for_driving_thread()
                if self.error is None:
                    return value
            raise KeyboardInterrupt

        return guarded

    def _wait_for_driving_thread(self) -> None:
        self.inbox.put(has_run := Event())
        while self.error is None and not has_run.wait(_POLL_SECONDS):
            pass

    @contextmanager
    def deferred(self) -> Iterator[None]:
        """Let the signals that arrive within this block act only at its end."""
        outer, self._deferred = self._deferred, []
        try:
            yield
        finally:
            signals, self._deferred = self._deferred, outer
            for each in signals:
                self.on_signal(*each)

    def on_signal(self, handler: Handler, number: int, frame: Any) -> None:
        """Call the signal's own handler, and note if that would end the program."""
        if self._deferred is not None:
            self._deferred.append((handler, number, frame))
            return
        try:
            handler(number, frame)
        except (KeyboardInterrupt, SystemExit) as error:
            self.error = error
            raise


@contextmanager
def noting_interrupts() -> Iterator[Interrupt]:
    """Pass the signals that have a handler in Python through an `Interrupt`."""
    interrupt = Interrupt()
    swapped: list[tuple[int, Handler, Handler]] = []
    try:
        with suppress(ValueError):  # only the main thread handles signals
            for number in _SIGNALS:
                if callable(theirs := signal.getsignal(number)):
                    ours = partial(interrupt.on_signal, theirs)
                    swapped.append((number, ours, theirs))
                    signal.signal(number, ours)
        yield interrupt
    finally:
        for each, wrapper, original in swapped:
            if signal.getsignal(each) is wrapper:  # the user's code may set another
                signal.signal(each, original)
    interrupt.check()
