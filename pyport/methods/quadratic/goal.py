"""What a descent aims at: how it ranks points, and which step it proposes."""

import math
from typing import Any, NamedTuple

import numpy as np

from pyport.methods.protocol import Steps, Vector
from pyport.methods.quadratic.model import Model
from pyport.methods.quadratic.points import Visit
from pyport.methods.quadratic.region import Region
from pyport.methods.quadratic.subproblem import Solution, minimise_in_ball


class Proposal(NamedTuple):
    step: Vector
    gain: float  # the predicted fall in merit
    solution: Solution  # of the subproblem that the step came from
    is_urgent: bool = False  # worth an evaluation however short it is

    @property
    def length(self) -> float:
        return math.sqrt(self.solution.step.dot(self.solution.step))


class Goal:
    """The least value of the objective in the box."""

    def __init__(self) -> None:
        self.weights = np.ones(1)  # of the functions in the Lagrangian

    def visit(self, x: Vector, answer: Any) -> Visit:
        return Visit(x, np.array([answer]), answer)

    def measure(self, x: Vector) -> Steps[Visit]:
        return self.visit(x, (yield x))

    def merit(self, visit: Visit) -> float:
        """Return the rank of a point: the lower, the better."""
        return visit.answer

    def propose(self, model: Model, region: Region, centre: Visit) -> Steps[Proposal]:
        yield from ()  # other goals ask for derivatives here
        g, h = model.gradients[0], model.hessians[0]
        solution = minimise_in_ball(g, h, region.walls())
        step = solution.step
        return Proposal(
            step, -float(step.dot(g) + 0.5 * step.dot(h).dot(step)), solution
        )
