"""The merit function, which ranks points, and the step that its model suggests."""

from typing import NamedTuple

import numpy as np

from pyport.methods.common.trust_region import Quadratic, Solution, solve_subproblem
from pyport.methods.protocol import Point, Steps
from pyport.methods.quadratic.ellipsoid import Ellipsoid
from pyport.methods.quadratic.model import Model


class TrialStep(NamedTuple):
    solution: Solution  # of the subproblem
    predicted: float  # the reduction of the merit
    # Whether the step removes most of the violation at an infeasible centre. Such a
    # step is evaluated however short it is.
    restores_feasibility: bool = False


class Merit:
    """With bounds alone, the merit is the objective. `sqp.py` adds constraints."""

    def __init__(self) -> None:
        self.weights = np.ones(1)  # 1 and −λ: the functions' weights in the Lagrangian

    def __call__(self, point: Point) -> float:
        """Return the merit of a point. Lower is better."""
        return point.value

    def trial_step(
        self, model: Model, region: Ellipsoid, centre: Point
    ) -> Steps[TrialStep]:
        """Return the step that minimises the model within the region and the box."""
        yield from ()  # under constraints, the gradient may be asked for here
        quadratic = Quadratic(model.gradients[0], model.hessians[0])
        solution = solve_subproblem(quadratic, region.bounds())
        return TrialStep(solution, quadratic.reduction(solution.step))
