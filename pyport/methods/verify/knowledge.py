"""What the evaluations of one search have shown. They all go through `evaluate`."""

from collections import deque
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from pyport.methods.common.compose import together
from pyport.methods.common.noise import objective_noise
from pyport.methods.common.scale import guess_scales
from pyport.methods.protocol import (
    Archive,
    Derivative,
    Mask,
    Matrix,
    MultiplierBounds,
    Plan,
    Point,
    Reason,
    Remarks,
    Sample,
    Steps,
    Task,
    Vector,
    distances,
)
from pyport.methods.verify.domain import Domain, badness
from pyport.methods.verify.scales import Scales

ROUNDING = 1e-13  # a smaller relative change of the objective is not real
MEMORY = 40  # the latest points, among which walls and jumps are looked for
_FLOATS, _LEAST_MEMORY = 400_000, 6  # long vectors of residuals make them fewer
_FIRST_CALLS = 6  # these show how large the functions usually are
_TRAIL, _TRAIL_SPACING = 100, 20  # its length; a point for each 1/20 of the calls

# A point counts as better than another only if it meets these.
NOISE_MARGIN = 5  # it is lower by this many times the noise,
_TOLERANCES, _FAR_ENOUGH = 100, 1e-6  # and is this many times `tol` away, or this far;
_LESS_VIOLATION = 0.9  # or it keeps less than this share of the other's violation


class Run(NamedTuple):
    """How the run that is being checked began."""

    number: int
    plan: Plan
    task: Task[Any]
    best: Point  # before it
    knew_scatter: bool  # whether failures were known to be scattered
    previous: Reason | None  # how the run before it ended, if there was one


class Knowledge:
    run: Run

    def __init__(
        self, task: Task[Any], default: Plan | None, solve: Plan | None
    ) -> None:
        self.task, self.origin = task, task.first_start
        self.default = default  # as `verified` takes it
        self.solve = solve  # the same with all the checks, for a problem of its own
        self.is_constrained = type(task.value) is Sample
        self.multipliers: MultiplierBounds | None = None
        length = task.value.size if type(task.value) is np.ndarray else 1
        capacity = min(max(_FLOATS // length, _LEAST_MEMORY), MEMORY)
        rank = self.rank if self.is_constrained else None
        self.archive = Archive(task.start, rank, capacity)
        self.domain = Domain(task.box, self.origin, self.archive)
        guess = (
            guess_scales(self.origin.x, task.box) if task.scale is None else task.scale
        )
        self.scales = Scales(guess)
        self.first_values = [badness(self.origin)]
        self.calls = self.failures = 0
        self.noise = task.noise
        self.has_large_noise = False  # random, and large beside the gain
        self.is_at_wall = False
        self.slopeless_constraint: int | None = None
        # For each variable: whether the latest search for the scales saw no effect of
        # it,
        self.is_idle = np.zeros(guess.size, dtype=bool)
        # whether it has lost its effect on the way, and may have drifted anywhere
        # since,
        self.has_lost_effect = np.zeros(guess.size, dtype=bool)
        # whether the value changes with it in steps,
        self.is_stepped = np.zeros(guess.size, dtype=bool)
        # whether it has shrunk far below its scale, to where 0 would do as well,
        self.has_collapsed = np.zeros(guess.size, dtype=bool)
        # whether no iterate has yet shown that no symmetry holds it,
        self.may_be_symmetric = np.ones(guess.size, dtype=bool)
        # and whether it runs away, if that has ended the search.
        self.runaways = np.zeros(guess.size, dtype=bool)
        # The best x and f, at numbers of calls that grow geometrically.
        self.trail: deque[tuple[Vector, float]] = deque(maxlen=_TRAIL)
        self._alarm = self._next_on_trail = 0

    def begin_run(self, run: Run) -> None:
        self.run, self.is_at_wall = run, False
        self.runaways = np.zeros_like(self.runaways)
        self.pairs: dict[bytes, list[Point]] = {}  # those on a `Line`, by their move

    @property
    def best(self) -> Point:
        return self.archive.best

    @property
    def has_steps(self) -> bool:
        return bool(self.is_stepped.any())

    @property
    def remarks(self) -> Remarks:
        return Remarks(
            self.noise,
            self.is_at_wall,
            self.slopeless_constraint,
            tuple(np.flatnonzero(self.runaways).tolist()),
        )

    @property
    def significant_decrease(self) -> float:
        """The least decrease of the objective that is neither noise nor rounding."""
        noise = objective_noise(self.best, self.noise)
        return max(NOISE_MARGIN * noise, ROUNDING * abs(self.best.f))

    def rank(self, point: Point) -> tuple[float, float]:
        return point.rank(self.multipliers)

    def has_improved_on(self, other: Point) -> bool:
        """Whether the best point beats another, beyond the tolerance and the noise."""
        (former_violation, f), (violation, least) = map(self.rank, (other, self.best))
        if former_violation:
            return violation < _LESS_VIOLATION * former_violation
        tol = self.task.tol
        far_enough = max(tol, min(_TOLERANCES * tol, _FAR_ENOUGH))
        return f - least > self.significant_decrease and bool(
            self.distances([other]) > far_enough
        )

    def has_moved(self, scales: float) -> Mask:
        """Return which variables have gone more than so many of their first scales."""
        return abs(self.best.x - self.origin.x) > scales * self.scales.first

    def is_still_growing(self) -> Mask:
        """Return which variables have grown by a tenth in the trail's later half."""
        earlier = self.trail[len(self.trail) // 2][0] if self.trail else self.origin.x
        return abs(self.best.x) > 1.1 * abs(earlier)

    def distances(self, points: Iterable[Point]) -> Vector:
        """Return how far each point is from the best one."""
        return distances(points, self.best.x, self.scales.current)

    def nearest_failure(self, reach: float) -> Point | None:
        failures = list(self.archive.failures)
        away = self.distances(failures)
        return failures[np.nanargmin(away)] if (away <= reach).any() else None

    def task_from(self, start: Point) -> Task[Any]:
        """Return the task of a further run, with all that is known by now."""
        return self.task.starting_at(
            start,
            box=self.domain.box,
            scale=self.scales.current,
            noise=self.noise,
            origin=self.origin,
            is_rerun=True,
        )

    def call_after(self, calls: int, action: Callable[[], Steps[None]]) -> None:
        """Run the action after so many more evaluations; 0 means never."""
        self._alarm, self._action = self.calls + calls, action

    def at(self, x: Vector) -> Steps[Point]:
        """Evaluate a check's own point, or the nearest one inside the box."""
        return self.evaluate(self.domain.box.clip(x))

    def at_each(self, points: Iterable[Vector]) -> Steps[list[Point]]:
        return together(map(self.at, points), self.task.batch)

    def evaluate(self, x: Vector) -> Steps[Point]:
        """This runs for every call, so the usual case is kept short."""
        domain = self.domain
        is_moved = domain.bounds is not self.task.box
        point: Point = yield domain.bounds.clip(x) if is_moved else x
        if self.is_constrained or not point.f < domain.ceilings[0]:
            point = domain.read(point)
            if point.has_failed and np.isfinite(x).all():
                point, is_moved = (
                    (yield from domain.repeat(point, self.scales.current)),
                    True,
                )
                self.failures += point.has_failed
        self.archive.add(point)
        calls = self.calls = self.calls + 1
        if calls > self._next_on_trail:
            self._next_on_trail += 1 + calls // _TRAIL_SPACING
            self.trail.append(self.best[:2])
            if calls <= _FIRST_CALLS and not point.has_failed:
                self.first_values.append(badness(point))
        if calls == self._alarm:
            yield from self._action()
        # A method must find its point exactly on a bound, though it was moved off that.
        return point._replace(x=x) if is_moved else point

    def differentiate(self, at: Derivative) -> Steps[Matrix]:
        return (yield at._replace(x=self.domain.bounds.clip(at.x)))
