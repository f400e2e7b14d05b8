"""What a descent aims at: how it ranks points, and which step it proposes."""

import math
from typing import NamedTuple

import numpy as np

from pyport.methods.protocol import Matrix, Steps, Vector
from pyport.methods.quadratic.model import Model
from pyport.methods.quadratic.region import Region
from pyport.methods.quadratic.stencil import Visit
from pyport.methods.quadratic.subproblem import Solution, minimise_in_ball


class Proposal(NamedTuple):
    solution: Solution
    gain: float  # the predicted fall in merit
    is_urgent: bool = False  # worth an evaluation however short it is

    @property
    def length(self) -> float:
        return math.sqrt(self.solution.step @ self.solution.step)


class Goal:
    """The least value of the objective in the box."""

    def __init__(self) -> None:
        self.weights = np.ones(1)  # of the functions in the Lagrangian

    def measure(self, x: Vector) -> Steps[Visit]:
        return Visit(x, np.array([(yield x)]))

    def merits(self, values: Matrix) -> Vector:
        """Return a number for each row of values; the lower, the better."""
        return values[:, 0]

    def propose(self, model: Model, region: Region, values: Vector) -> Steps[Proposal]:
        """Return a step from the centre, where the functions have these values."""
        yield from ()
        solution = minimise_in_ball(
            model.gradients[0], model.hessians[0], region.walls()
        )
        return Proposal(solution, -float(model.changes(solution.step)[0]))
