"""Whether the fast build of a model is the same function as the plain one, by running.

Fresh copies of both make the same calls, at the first point and at a few around it. A
gap between their values is put down to rounding if

- it is a small share of the value; or
- it scatters as much from one point to its near neighbours; or
- the fast build does not even repeat itself that well; or
- the plain build moves as far when it rounds upwards, and also when downwards. A count
  of steps that hangs on the last bit changes in only one of the two.

One step more among thousands is as small as the rounding of them all. So where the two
precisions are seen to take different numbers of steps, less is put down to rounding.
"""

import math
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import ExitStack, closing
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pyport.classic.compiled.callbacks import Signature
from pyport.classic.compiled.trampoline import ROUND_DOWN, ROUND_UP
from pyport.classic.compiled.trials import Trial, TrialCopy
from pyport.methods.common.quasi_random import uneven_shares
from pyport.methods.protocol import Vector

# Moves from the first point, as shares of each variable (of 1, for a zero). None
# changes a sign, which many models would not survive.
_MOVES = (0.1, -0.3, 1.0, -0.7, 4.0)
# If the source is suspect, these multiples of the first point follow. Larger ones would
# take many a sound model to where single precision saturates, as in 1 - TANH(X).
_FAR_FACTORS = (0.0317, -1.173, -3.719)
_NEIGHBOURS = (1.3e-3, -2.9e-3, 3.7e-3, 0.4e-3, -1.1e-3, 2.3e-3)
_FEWEST_NEIGHBOURS = 3  # for one second difference
_NUDGE = 2.0**-22  # two or more units in the last place of a single
_TOLERANCE_IF_MISCOUNTED = 1e-6
_UNDERFLOW = 1e-30  # near the least single, no digits are left
_NOISE_FACTOR = 4.0
_GROSS = 0.01  # a larger share of the value is never passed over in silence
# A costly model is tried at only two points.
_FEWEST_POINTS = 2
_BUDGET_SECONDS = 0.5
_SLOW_SECONDS = 0.05
# A call is taken to hang after factor·(the time of another) + margin.
_HANG_FACTOR = 20
_HANG_MARGIN_SECONDS = 0.2
_SURE_HANG_MARGIN_SECONDS = 2.0  # where the hang itself would be the finding

Start = Callable[[], TrialCopy]


class Builds(NamedTuple):
    """How to start a fresh copy of each."""

    fast: Start
    plain: Start
    bounded: Start | None  # the plain one, with its indices checked
    counting: Sequence[Start]  # none, or one in each precision that counts its blocks


class Crosscheck:
    """What `run` finds is left in the attributes."""

    def __init__(self, builds: Builds, tolerance: float, goes_far: bool) -> None:
        self.difference = ""  # in words, if there is one beyond rounding
        self.gross_rounding: list[str] = []  # likewise, the gaps that rounding explains
        self.compared = 0  # the points at which both builds gave a finite value
        self.is_ever_finite = False  # whether the fast build gave one
        self.has_value = False  # whether it returned from the first point
        self.has_seen_a_gap = False  # whether rounding explains it or not
        self.is_slow = threading.Event()  # set once a call has kept it waiting
        self._fast, self._plain, self._bounded, self._counting = builds
        self._tolerance, self._goes_far = tolerance, goes_far
        self._first: Trial | None = None
        self._stack = ExitStack()
        self._pair: tuple[TrialCopy, ...] = ()
        self._history: list[Trial] = []  # of the pair, whose state may depend on it
        self._excesses: list[int | None] = []  # of blocks in double precision
        self._spent = 0.0
        self._patience: float | None = None  # the first point is waited for
        self._hangs = 0

    @np.errstate(all="ignore")
    def run(self, first: Trial, others: Sequence[Signature]) -> None:
        self._first = first
        with self._stack:
            ours, theirs = self._evaluate(first)
            if ours is None:
                if theirs is not None:
                    self.difference = f"{_at(first)} only the plain one gives a value"
                return
            self._compare(first, ours, theirs)
            for trial in _trials_around(first, others):
                if self._is_done():
                    return
                self._compare(trial, *self._evaluate(trial))
            for trial in _trials_far_from(first) if self._goes_far else ():
                if self._is_done():
                    return
                self._compare(trial, *self._evaluate(trial), is_far=True)

    def _is_done(self) -> bool:
        has_enough = self.compared >= _FEWEST_POINTS
        is_late = self._hangs or self._spent > _BUDGET_SECONDS
        return bool(self.difference or (has_enough and is_late) or self._hangs > 1)

    def _compare(
        self,
        trial: Trial,
        ours: Vector | None,
        theirs: Vector | None,
        is_far: bool = False,
    ) -> None:
        """Far from the first point, a model may lose its digits without a warning."""
        if ours is None or theirs is None:
            return
        # What is finite only in double precision has overflowed, and shows nothing.
        is_finite = np.isfinite(theirs)
        self.compared += bool(is_finite.any())
        self.is_ever_finite |= bool(np.isfinite(ours).any())
        gaps = np.nan_to_num(abs(ours - theirs), nan=math.inf, posinf=math.inf)
        gaps[~is_finite] = 0.0
        sizes = _finite(abs(theirs))
        is_large = gaps > self._tolerance * sizes + _UNDERFLOW
        is_visible = gaps > _TOLERANCE_IF_MISCOUNTED * sizes + _UNDERFLOW
        is_miscounted = is_visible.any() and self._steps_differ()
        is_open = is_visible if is_miscounted else is_large.copy()  # not yet explained
        if not is_open.any():
            return
        self.has_seen_a_gap = True
        history = self._history.copy()
        noise, largest = self._look_nearby(trial, theirs)
        is_open &= gaps > _NOISE_FACTOR * noise
        # A value near zero has few digits, so measure by the largest.
        is_gross = (gaps > _GROSS * largest + _UNDERFLOW) & (not is_far)
        if not (is_open | is_gross).any() or self._leaves_a_table(history, is_far):
            return
        drift = _distance(self._replay(self._fast, history), ours)
        is_open &= gaps > _NOISE_FACTOR * drift
        is_sure = is_gross | (is_large & is_miscounted)
        if (is_open & ~is_sure).any():
            is_open &= is_sure | (gaps > _NOISE_FACTOR * self._bias(history, theirs))
        if is_open.any():
            self.difference = _in_words(trial, ours, theirs, is_open)
        elif is_gross.any() and not drift.any():
            self.gross_rounding.append(_in_words(trial, ours, theirs, is_gross))

    def _steps_differ(self) -> bool:
        """Whether one precision runs more blocks, by the same number at three points.

        An iteration to a tolerance may also take a step more, but not everywhere.
        """
        first, excesses = self._first, self._excesses
        if self._counting and first is not None and not excesses:
            excesses.append(self._excess_of_blocks(first))
            for move in _MOVES[:2] if excesses[0] else ():
                excesses.append(self._excess_of_blocks(_moved(first, move)))
        return any(excesses) and len(set(excesses)) == 1

    def _excess_of_blocks(self, trial: Trial) -> int | None:
        with ExitStack() as stack:
            copies = [stack.enter_context(closing(start())) for start in self._counting]
            for copy in copies:
                copy.wait_until_ready()
            calls = [copy.begin(trial) for copy in copies]
            if wait(calls, _SLOW_SECONDS).not_done:
                self.is_slow.set()
            if any(_within(call, self._patience) is None for call in calls):
                return None
            return copies[0].count_blocks() - copies[1].count_blocks()

    def _leaves_a_table(self, history: list[Trial], is_far: bool) -> bool:
        """Whether a point of our own choosing takes an index out of its array.

        Both builds then read whatever lies there. Code that oversteps its declared
        bounds at the first point as well does so on purpose, but perhaps not so far.
        """
        if self._bounded is None or self._first is None or history[-1] is self._first:
            return False
        if self._replay(self._bounded, history) is not None:
            return False
        return is_far or self._replay(self._bounded, [self._first]) is not None

    def _look_nearby(self, trial: Trial, centre: Vector) -> tuple[Vector, float]:
        """Return the noise in the gap near a point, and the largest value there."""
        gaps: list[Vector] = []
        noise, largest = np.zeros_like(centre), _finite(abs(centre)).max()
        for move in _NEIGHBOURS:
            ours, theirs = self._evaluate(_moved(trial, move))
            if ours is None or theirs is None:
                break
            gaps.append(ours - theirs)
            # This much comes of rounding x alone.
            noise = np.maximum(noise, _distance(theirs, centre) * abs(_NUDGE / move))
            largest = max(largest, _finite(abs(theirs)).max())
            if len(gaps) >= _FEWEST_NEIGHBOURS and self._spent > _BUDGET_SECONDS:
                break
        if len(gaps) >= _FEWEST_NEIGHBOURS:
            # Second differences, since a model's state may add the same in each call.
            noise += _finite(abs(np.diff(gaps, 2, axis=0))).max(axis=0)
        # Among many residuals, some will seem free of noise by chance.
        return np.maximum(noise, np.median(noise)), largest

    def _bias(self, history: list[Trial], theirs: Vector) -> Vector:
        """Return how far rounding can carry the plain build, the rounding of x too."""
        distances = []
        for direction, move in (ROUND_UP, _NUDGE), (ROUND_DOWN, -_NUDGE):
            trials = [*history[:-1], _moved(history[-1], move)]
            values = self._replay(self._plain, trials, direction)
            if values is not None:
                distances.append(_distance(values, theirs))
        return np.min(distances or [np.zeros_like(theirs)], axis=0)

    def _replay(
        self, start: Start, trials: list[Trial], rounding: str = ""
    ) -> Vector | None:
        """Return the last values of a fresh copy that makes these calls."""
        with closing(start()) as copy:
            if rounding:
                copy.control(rounding)
            copy.wait_until_ready()
            for trial in trials:
                values = _within(copy.begin(trial), self._patience)
                if values is None:
                    break
            return values

    def _evaluate(self, trial: Trial) -> tuple[Vector | None, Vector | None]:
        """Return the values of both builds, which work at the same time."""
        if not self._pair:
            enter = self._stack.enter_context
            self._pair = enter(closing(self._fast())), enter(closing(self._plain()))
            for copy in self._pair:
                copy.wait_until_ready()
        is_first, began = self._patience is None, time.monotonic()
        fast, plain = calls = [copy.begin(trial) for copy in self._pair]
        if wait(calls, _SLOW_SECONDS).not_done:
            self.is_slow.set()
        done, _ = wait(calls, self._patience, FIRST_COMPLETED)
        allowance = _HANG_FACTOR * (time.monotonic() - began) if done else 0.0
        if is_first:
            # If the plain build has failed, nothing shows how long a call should take.
            has_failed = plain.done() and plain.result() is None
            longest = None if has_failed else allowance + _SURE_HANG_MARGIN_SECONDS
            self.has_value = _within(fast, longest) is not None
        wait(calls, allowance + _HANG_MARGIN_SECONDS if done else 0.0)
        seconds = time.monotonic() - began
        self._spent += seconds
        if is_first:
            usual = _HANG_FACTOR * seconds if plain.done() else allowance
            self._patience = usual + _HANG_MARGIN_SECONDS
        self._hangs += not (fast.done() and plain.done())
        ours, theirs = _within(fast, 0.0), _within(plain, 0.0)
        self._history.append(trial)
        if ours is None or theirs is None:
            self._stack.close()
            self._pair, self._history = (), []
        return ours, theirs


def _trials_around(first: Trial, others: Sequence[Signature]) -> Iterator[Trial]:
    for number, move in enumerate(_MOVES):
        # A model may skip its penalty when R is 0, so the later points have one.
        yield _moved(first, move)._replace(r=first.r or -float(number > 1))
    for signature in others:
        yield _moved(first, _MOVES[0])._replace(signature=signature)


def _trials_far_from(first: Trial) -> Iterator[Trial]:
    near = _moved(first, _MOVES[0])  # which has no zeros
    return (near._replace(x=factor * near.x) for factor in _FAR_FACTORS)


def _moved(trial: Trial, share: float) -> Trial:
    x = trial.x
    return trial._replace(x=x + share * uneven_shares(x.size) * np.where(x, x, 1.0))


def _within(call: "Future[Vector | None]", seconds: float | None) -> Vector | None:
    return call.result() if wait([call], seconds).done else None


def _finite(values: Vector) -> Vector:
    return np.where(np.isfinite(values), values, 0.0)


def _distance(values: Vector | None, others: Vector) -> Vector:
    return np.zeros_like(others) if values is None else _finite(abs(values - others))


def _at(trial: Trial) -> str:
    point = np.array2string(
        trial.x, threshold=8, separator=", ", formatter={"all": "{:.7g}".format}
    )
    return f"at x = {point}" + f" and R = {trial.r:g}" * bool(trial.r)


def _in_words(
    trial: Trial, ours: Vector, theirs: Vector, where: NDArray[np.bool_]
) -> str:
    k = int(np.argmax(where))
    name = trial.signature.result + f"({k + 1})" * (ours.size > 1)
    values = f"{theirs[k]:.7g} in the plain build and {ours[k]:.7g} in the fast one"
    return f"{_at(trial)}, {name} is {values}"
