"""Rosenbrock's rotating axes (T. Suzuki, ROTAX, report JAERI-M 7255, 1977).

A sweep tries a step dᵢ along each of n orthonormal axes sᵢ. A success is kept and dᵢ
grows by α; after a failure dᵢ turns round and shrinks by β. From time to time the axes
are rotated so that the first one points along the ground gained, Σ aᵢsᵢ.

Paper mode follows the 1977 program. Guarded mode follows Rosenbrock (1960) and rotates
by Palmer's (1969) formula. Both equal legacy/rotax.f bit for bit, so the order of every
operation here matters.
"""

import math
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from pyport.methods import ordered
from pyport.methods.protocol import Iteration, Matrix, Search, Status, Vector

# An axis that lies across a valley's floor may never succeed: do not wait for ever.
MAX_SWEEPS_PER_BASIS = 40
# A shorter step is lost in the rounding of the largest float, so it cannot overflow x.
_SAFE_STEP = 1e290
# Beside the longest distance, a shorter one would underflow in Palmer's formula.
_NEGLIGIBLE = 1e-60


@dataclass(frozen=True, eq=False)
class Settings:
    step: float | Vector = 0.01  # the first step, for all variables or for each
    alpha: float = 3.0  # growth of a step after a success
    beta: float = 0.5  # shrinkage after a failure
    tau: float = 1e-7  # stop when the steps are shorter than this
    eps: float = 1e-7  # paper mode: stop when a basis gains less ground than this
    guarded: bool = False


class Stop(IntEnum):
    """The rule that ended a stage, numbered as in legacy/rotax.f."""

    SHORT_STEPS = 1
    NO_MOVE = 2
    SHORT_MOVE = 3
    LOST_AXES = 4
    OVERFLOW = 5
    NOT_FINITE = 6
    MAX_EVALS = 7
    INTERRUPTED = 8


_STATUS = {
    Stop.LOST_AXES: Status.BREAKDOWN,
    Stop.OVERFLOW: Status.BREAKDOWN,
    Stop.NOT_FINITE: Status.NOT_FINITE,
}


def search(x0: Vector, settings: Settings) -> Search:
    """Minimise from x0, which is the first point asked for."""
    return Walk(x0, settings).search()


class Walk:
    """One stage of the search. Its state can be read whenever `search` is paused."""

    def __init__(self, x0: Vector, settings: Settings) -> None:
        self.settings = settings
        self.x = x0
        self.f = math.nan
        self.axes = np.eye(x0.size)  # one to a row
        self.steps: list[float] = np.full(x0.size, settings.step, float).tolist()
        self.distances = [0.0] * x0.size  # gained along each axis of this basis
        self.bases = 1
        self.stop: Stop | None = None

    def search(self) -> Search:
        return self._guarded() if self.settings.guarded else self._paper()

    def _end(self, stop: Stop) -> Status:
        self.stop = stop
        return _STATUS.get(stop, Status.CONVERGED)

    def _paper(self) -> Search:
        alpha, beta = self.settings.alpha, self.settings.beta
        first_steps = list(self.steps)
        swept = Iteration(self)
        x = self.x
        stop = None
        while stop is None:
            steps, distances = self.steps, self.distances
            axes = list(enumerate(self.axes))
            longest, sweeps, gained = 0.0, 0, False
            while gained or sweeps < 2:
                self.f = f = yield x
                sweeps, gained = sweeps + 1, False
                for i, axis in axes:
                    step = steps[i]
                    trial = x + step * axis
                    if abs(step) > _SAFE_STEP and not np.isfinite(trial).all():
                        return self._end(Stop.OVERFLOW)
                    value = yield trial
                    if value - f <= 0:
                        self.x = x = trial
                        self.f = f = value
                        distances[i] += step
                        steps[i] = alpha * step
                        gained = True
                    else:
                        steps[i] = -beta * step
                longest = max(longest, *map(abs, steps))
                yield swept
            stop = self._next_paper_basis(longest, first_steps)
        self.f = yield x
        return self._end(stop)

    def _next_paper_basis(
        self, longest: float, first_steps: list[float]
    ) -> Stop | None:
        if longest < self.settings.tau:
            return Stop.SHORT_STEPS
        if not any(self.distances):
            return Stop.NO_MOVE
        distances = np.array(self.distances)
        if ordered.norm(ordered.vecmat(distances, self.axes)) < self.settings.eps:
            return Stop.SHORT_MOVE
        axes = gram_schmidt(self.axes, distances)
        if axes is None:
            return Stop.LOST_AXES
        self.axes = axes
        self.steps = [step * math.exp(-self.bases) for step in first_steps]
        self.distances = [0.0] * distances.size
        self.bases += 1
        return None

    def _guarded(self) -> Search:
        alpha, beta, tau = self.settings.alpha, self.settings.beta, self.settings.tau
        swept = Iteration(self)
        x = self.x
        self.f = f = yield x
        if not math.isfinite(f):
            return self._end(Stop.NOT_FINITE)
        while True:
            steps, distances = self.steps, self.distances
            axes = list(enumerate(self.axes))
            unturned = set(range(x.size))  # yet to fail after a success
            for _ in range(MAX_SWEEPS_PER_BASIS):
                for i, axis in axes:
                    step = steps[i]
                    trial = x + step * axis
                    if abs(step) > _SAFE_STEP and not np.isfinite(trial).all():
                        return self._end(Stop.OVERFLOW)
                    value = yield trial
                    if value < f:
                        self.x = x = trial
                        self.f = f = value
                        distances[i] += step
                        steps[i] = alpha * step
                    else:
                        steps[i] = -beta * step
                        if distances[i]:
                            unturned.discard(i)
                yield swept
                if max(map(abs, steps)) < tau:
                    return self._end(Stop.SHORT_STEPS)
                if not unturned:
                    break
            if any(distances):
                self.axes = palmer(self.axes, np.array(distances))
                self.steps = [abs(step) for step in steps]
                self.distances = [0.0] * x.size
                self.bases += 1


def gram_schmidt(axes: Matrix, distances: Vector) -> Matrix | None:
    """Orthonormalise the qⱼ = Σₖ₌ⱼ aₖsₖ with aⱼ ≠ 0; the other axes follow unchanged."""
    moved = distances != 0
    new = np.concatenate([axes[moved], axes[~moved]])
    for row, j in enumerate(np.flatnonzero(moved)):
        q = ordered.vecmat(distances[j:], axes[j:])
        v = q - ordered.vecmat(ordered.matvec(new[:row], q), new[:row])
        length = ordered.norm(v)
        if not 0 < length < math.inf:
            return None
        new[row] = v / length
    return new


def palmer(axes: Matrix, distances: Vector) -> Matrix:
    a = distances / np.abs(distances).max()
    moved = np.abs(a) > _NEGLIGIBLE
    a, old = a[moved, None], axes[moved]
    q = np.add.accumulate((a * old)[::-1])[::-1]
    t = np.add.accumulate((a * a)[::-1])[::-1]
    first = q[:1] / np.sqrt(t[:1])
    rest = (a[:-1] * q[1:] - t[1:] * old[:-1]) / np.sqrt(t[:-1] * t[1:])
    return np.concatenate([first, rest, axes[~moved]])
