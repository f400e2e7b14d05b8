"""Checking that the workers compute the caller's function.

Another interpreter lacks what the caller has set in a module or in a COMMON block, and
so may compute a different function without any error. The only way to detect that is to
evaluate the function on both sides and compare the values.
"""

import math
import os
import socket
import time
import warnings
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple

import numpy as np

from pyport.methods.common.quasi_random import uneven_shares
from pyport.methods.common.scale import guess_scales
from pyport.methods.protocol import Box, Vector
from pyport.run.interrupts import Interrupt, noting_interrupts
from pyport.run.limits import NO_LIMITS, Limits
from pyport.run.workers.pool import Answer, Job, Pool
from pyport.run.workers.processes import Processes, TimedOut, can_fork
from pyport.run.workers.sending import is_self_contained

_PROBE_OFFSET = 0.01  # the probe's distance from the start, as a fraction of each scale
_REPEATS = 3  # evaluations on each side, before a difference counts as more than noise
# The means of the two sides differ significantly if their gap exceeds this multiple of
# the sum of their ranges. Noise alone does that once in 5,000 checks.
_SIGNIFICANCE_FACTOR = 3.0
# A smaller relative difference is taken for rounding, as from another order of
# summation.
_ROUNDING_TOLERANCE = 1e-9
# A fork is taken to hang after factor·(the worker's time) + margin.
_HANG_FACTOR = 10
_HANG_MARGIN_SECONDS = 2.0

_ANOTHER_FUNCTION = (
    "the workers compute another function than this process, and the result is that of "
    "theirs. They import its modules afresh, without what has been set here since, "
    "such as a module's variable or a COMMON block. Pass that in args, set it inside "
    "the function or when its module is imported, or use workers=1 or a "
    "ThreadPoolExecutor. Then use a new journal, if you have one"
)


class Reading(NamedTuple):
    """The outcome of asking the caller, or a worker, for the values at a point."""

    calls: int  # 0 if it declined
    values: Vector | None = None  # empty if the call raised; None if it gave no answer
    timed_out: bool = False


@dataclass(frozen=True, eq=False)
class Probe:
    """Calls the user's functions, which return numbers in any nesting of sequences."""

    evaluate: Callable[[Vector], Any]
    limits: Limits = NO_LIMITS

    def __call__(self, x: Vector) -> Reading:
        try:
            return Reading(1, _flat(self.evaluate(x.copy())))
        except Exception:
            return Reading(1, np.empty(0))

    def stopped_by(self, interrupt: Interrupt) -> "Probe":
        return self

    def read(self, x: Vector, fork_timeout: float = math.inf) -> Reading:
        """Evaluate at x: in a fork if there is a timeout, and otherwise directly.

        A fork can be killed if it hangs, and its crash does not end this process.
        """
        timeout = min(fork_timeout, self.limits.call_timeout)
        if self.limits.is_past_deadline:
            return Reading(0)
        if timeout == math.inf or not can_fork():
            return self(x) if self.limits.call_timeout == math.inf else Reading(0)
        with (
            noting_interrupts() as interrupt,
            closing(Processes(self, interrupt, 1, timeout, forks=True)) as fork,
            warnings.catch_warnings(action="ignore"),  # that a fork might deadlock
        ):
            return _as_reading(fork.run_one(x))


class _Request(NamedTuple):
    """A part that asks a worker for a reading, and says who is asking."""

    x: Vector
    host: str
    pid: int


@dataclass(frozen=True, eq=False)
class Probed(Generic[Answer]):
    """A job that also answers requests for a reading."""

    job: Job[Answer]
    probe: Probe

    def __call__(self, part: Any) -> Any:
        if not isinstance(part, _Request):
            return self.job(part)
        # Decline on another machine, since the caller's may be unable to run the
        # function of a cluster, and in the caller's own process, where nothing can
        # differ.
        if part.host != socket.gethostname() or part.pid == os.getpid():
            return Reading(0)
        return self.probe.read(part.x)

    def stopped_by(self, interrupt: Interrupt) -> Callable[[Any], Answer]:
        return self.job.stopped_by(interrupt)


class Agreement:
    """Compares the workers of a `Probed` job with the caller, if the two could differ.

    Each check makes no more calls than it has `room` for, and returns their number.
    """

    def __init__(self, pool: Pool[Any], probe: Probe) -> None:
        self.timeouts = 0  # how many of the workers' calls timed out
        self._pool, self._probe = pool, probe
        self._has_begun = self._has_warned = False

    def check_start(self, x: Vector, room: float = math.inf) -> int:
        """Check once, at the start. If the workers differ, switch to forks or warn."""
        if self._has_begun or not self._pool.may_lack_state:
            return 0
        self._has_begun = True
        calls, differs = self._compare(x, room)
        if differs and not self._pool.fork_instead():
            self._warn()
        return calls

    def check_result(self, x: Vector, room: float = math.inf) -> int:
        """Check the best point too: a missing penalty term may show only there."""
        if self._has_warned or not self._pool.may_lack_state:
            return 0
        calls, differs = self._compare(x, room)
        if differs:
            self._warn()
        return calls

    def _compare(self, x: Vector, room: float) -> tuple[int, bool]:
        """Return the number of calls made, and whether the two sides differ at x."""
        if is_self_contained(self._pool.job):
            return 0, False
        request, calls = _Request(x, socket.gethostname(), os.getpid()), 0
        here: list[Vector] = []
        there: list[Vector] = []
        while len(here) < _REPEATS and calls + 2 <= room:
            began = time.monotonic()
            theirs = _as_reading(self._pool.run_one(request))
            calls += theirs.calls
            self.timeouts += theirs.timed_out
            if theirs.values is None:
                return calls, False
            seconds = _HANG_FACTOR * (time.monotonic() - began) + _HANG_MARGIN_SECONDS
            ours = self._probe.read(x, fork_timeout=seconds)
            calls += ours.calls
            if ours.values is None or not ours.values.size:
                return calls, False  # perhaps only the workers can run the function
            here.append(ours.values)
            there.append(theirs.values)
            if not _differ(here, there):
                return calls, False
        return calls, bool(here)

    def _warn(self) -> None:
        self._has_warned = True
        warnings.warn(_ANOTHER_FUNCTION, UserWarning, stacklevel=2)


def _as_reading(answer: Any) -> Reading:
    """Return a pool's answer as a Reading. A crash or a timeout counts as a call."""
    if isinstance(answer, Reading):
        return answer
    return Reading(int(answer is not None), timed_out=isinstance(answer, TimedOut))


def probe_point(x0: Vector, box: Box) -> Vector:
    """Return a point near x0, since zeros and ones in x0 could hide a difference."""
    offsets = _PROBE_OFFSET * uneven_shares(x0.size) * guess_scales(x0, box)
    return box.inward(x0, offsets)


def _differ(here: list[Vector], there: list[Vector]) -> bool:
    """Whether two samples differ by more than rounding and their own scatter."""
    ours, theirs = ({np.isfinite(v).tobytes() for v in side} for side in (here, there))
    if len(ours | theirs) > 1:  # they fail in different places
        return ours.isdisjoint(theirs)
    a, b = (np.array(side)[:, np.isfinite(here[0])] for side in (here, there))
    with np.errstate(all="ignore"):
        gaps = abs(a.mean(axis=0) - b.mean(axis=0))
        gaps[gaps <= _ROUNDING_TOLERANCE * abs(a[0])] = 0.0
        ranges = np.ptp(a, axis=0) + np.ptp(b, axis=0)
        return bool(gaps.sum() > _SIGNIFICANCE_FACTOR * ranges.sum())


def _flat(values: Any) -> Vector:
    """Return all the numbers in nested sequences as one real vector."""
    if isinstance(values, tuple | list):
        return np.concatenate([np.empty(0), *map(_flat, values)])
    array = np.ravel([] if values is None else values)
    return array.astype(complex).view(float) if array.dtype.kind == "c" else 1.0 * array
