"""One fit, from a start to the sensitivity at its end."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from pyport.fitting.errors.covariance import Sensitivity
from pyport.fitting.errors.refit import Descent
from pyport.methods.common.scale import guess_scales
from pyport.methods.protocol import Archive, Mask, Outcome, Plan, Steps, Task, Vector

# The first step of a parameter that has no standard error, relative to its size.
_DEFAULT_STEP = 0.3


class Searches(NamedTuple):
    local: Plan
    # It takes the place of the first local search, and may spend all that it is given.
    opening: Plan | None = None
    is_default: bool = True  # whether the user has left the local one to us


class FitPlan(ABC):
    """Runs the search, and leaves a root of half the Hessian in `sensitivity`."""

    def __init__(self, searches: Searches) -> None:
        self._search, self._opening, self._is_default = searches
        self.sensitivity: Sensitivity | None = None
        self.lacks_secants = False  # whether they were needed, but the budget ran out
        # Which free parameters tend to infinity.
        self.runs_away: Mask = np.zeros(0, dtype=bool)
        self.is_jac_wrong = False
        self.is_averaged = False  # whether the search has ended by averaging noise

    def __call__(self, task: Task[Any]) -> Steps[Outcome]:
        self._box, self._lowest = task.box, Archive(task.start)
        self.start = task.first_start.x
        return self._run(task)

    @abstractmethod
    def _run(self, task: Task[Any]) -> Steps[Outcome]: ...

    @staticmethod
    @abstractmethod
    def reserved_calls(task: Task[Any]) -> float:
        """Return the calls that a search must leave for the errors."""

    @property
    @abstractmethod
    def descent(self) -> Descent:
        """How the other parameters are fitted along a profile."""

    @property
    @abstractmethod
    def may_be_singular(self) -> bool:
        """Whether some parameter may be undetermined, for some scatter of the data."""

    @property
    def remarks(self) -> list[str]:
        """What the message should add."""
        return []

    @property
    def secant_length(self) -> float:
        """The length of the differences in standard errors, if the model is rough."""
        return 0.0

    @property
    def sizes(self) -> Vector:
        """The typical sizes of the parameters: at the end or the start, if larger."""
        return np.maximum(abs(self._lowest.best.x), guess_scales(self.start, self._box))

    @property
    def default_steps(self) -> Vector:
        """The first steps along the profiles, for parameters that have no error."""
        return _DEFAULT_STEP * self.sizes

    def end_of(self, task: Task[Any]) -> Task[Any]:
        """Return the task that goes on from the lowest point."""
        has_jac = task.has_derivative and not self.is_jac_wrong
        return task.starting_at(self._lowest.best, has_derivative=has_jac)
