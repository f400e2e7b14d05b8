"""Running the tests on each mutant, in a forked process that it is free to wreck."""

import multiprocessing
import os
import signal
import time
import traceback
from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from enum import Enum
from multiprocessing.connection import wait
from multiprocessing.process import BaseProcess
from typing import Any, NamedTuple

import pytest
from _pytest.runner import runtestprotocol
from hypothesis import Phase, settings

from mutants.mutant import Mutant
from tests.differential.checked_build import CommandFailed

# A test hangs once it has had this many CPU seconds, and this many times its usual
# time. The clock on the wall is only for a deadlock, since the machine may be busy.
_SPARE_SECONDS, _SLOWDOWN = 2.0, 10.0
_DEADLOCK_SECONDS = 300

_FORK = multiprocessing.get_context("fork")
_NO_TEST = -1

Install = Callable[[Mutant | None], None]


class Fate(Enum):
    """The values are the exit codes of a trial. Any other one is a crash or a hang."""

    SURVIVED = 0
    CAUGHT = 70
    NOT_BUILT = 71
    BROKEN_TOOL = 72


class _Trial(NamedTuple):
    name: str
    process: BaseProcess
    running: Any  # shared: the index of the test that it is at


class Trials:
    """The tests of one program on one engine."""

    def __init__(
        self, session: pytest.Session, paths: Sequence[str], install: Install
    ) -> None:
        self._session, self._paths, self._install = session, paths, install
        self._items: list[pytest.Item] = []
        self._seconds: list[float] = []
        self._catches = Counter[tuple[object, int]]()
        # That a test fails is enough, and the simplest failing input is slow to find.
        settings.register_profile(
            "mutants", settings.default, phases=[Phase.explicit, Phase.generate]
        )
        settings.load_profile("mutants")

    def collect(self) -> None:
        """Import the tests. Where that is done before forking, every trial saves it."""
        if not self._items:
            self._items = list(self._session.perform_collect(self._paths))
        if self._session.testsfailed or not self._items:
            raise ImportError(f"cannot collect the tests in {self._paths}")

    def pass_unchanged(self) -> None:
        """Make sure that the tests pass without a change, and time them."""
        receiver, sender = _FORK.Pipe(duplex=False)
        process = _FORK.Process(target=lambda: sender.send(self._time_tests()))
        process.start()
        sender.close()
        try:
            self._seconds = receiver.recv()
        except EOFError:
            pytest.exit("the tests fail on the unchanged program")
        finally:
            process.join()

    def fates(self, mutants: dict[str, Mutant]) -> Iterator[tuple[str, Fate]]:
        """Try the mutants, one on each core."""
        waiting = deque(mutants)
        trials: dict[Any, _Trial] = {}
        while waiting or trials:
            while waiting and len(trials) < (os.cpu_count() or 1):
                name, running = waiting.popleft(), _FORK.RawValue("i", _NO_TEST)
                process = _FORK.Process(target=self._try, args=(mutants[name], running))
                process.start()
                trials[process.sentinel] = _Trial(name, process, running)
            for sentinel in wait(trials):
                trial = trials.pop(sentinel)
                yield trial.name, self._fate(trial, mutants[trial.name])

    def _fate(self, trial: _Trial, mutant: Mutant) -> Fate:
        trial.process.join()
        fates = {fate.value: fate for fate in Fate}
        fate = fates.get(trial.process.exitcode or 0, Fate.CAUGHT)
        if fate is Fate.BROKEN_TOOL:
            pytest.exit(f"could not try {trial.name}")
        if fate is Fate.CAUGHT:
            self._catches.update((p, trial.running.value) for p in _places(mutant))
        return fate

    def _likeliest_first(self, mutant: Mutant) -> list[int]:
        """Quick tests come first, and those that have caught its neighbours."""

        def promise(test: int) -> float:
            line, routine = (self._catches[p, test] for p in _places(mutant))
            return (1 + 100 * line + 10 * routine) / self._seconds[test]

        return sorted(range(len(self._seconds)), key=promise, reverse=True)

    def _time_tests(self) -> list[float]:
        self._install(None)
        self.collect()
        seconds = []
        for item in self._items:
            start = time.process_time()
            if failure := _failure(item):
                raise SystemExit(f"{item.nodeid}\n{failure}")
            seconds.append(time.process_time() - start)
        return seconds

    def _try(self, mutant: Mutant, running: Any) -> None:
        signal.alarm(_DEADLOCK_SECONDS)
        try:
            self._install(mutant)
        except CommandFailed:
            os._exit(Fate.NOT_BUILT.value)
        except Exception:
            traceback.print_exc()
            os._exit(Fate.BROKEN_TOOL.value)
        for stream in 1, 2:  # of what a crash prints
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
        self.collect()  # a mutant that cannot be imported ends here, as a crash
        for test in self._likeliest_first(mutant):
            running.value = test
            limit = _SPARE_SECONDS + _SLOWDOWN * self._seconds[test]
            signal.setitimer(signal.ITIMER_PROF, limit)
            if _failure(self._items[test]):
                os._exit(Fate.CAUGHT.value)
        os._exit(Fate.SURVIVED.value)


def _places(mutant: Mutant) -> tuple[object, object]:
    return (mutant.path, mutant.row), (mutant.path, mutant.routine)


def _failure(item: pytest.Item) -> str | None:
    """Run a test, and return pytest's account of it if it fails."""
    reports = runtestprotocol(item, log=False)
    return next((r.longreprtext or "failed" for r in reports if r.failed), None)
