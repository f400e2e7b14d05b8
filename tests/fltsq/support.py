"""Running parts of the port alone, and random inputs for them."""

import numpy as np

from pyport.methods.fltsq import Progress, Settings, fltsq
from pyport.methods.fltsq.directions import Step, drct
from pyport.methods.fltsq.jacobian import Model
from pyport.run.driver import Driver


def finish(steps, residuals):
    """Answer each point that the steps yield. Returns their outcome and the points."""
    points, answer = [], None
    with np.errstate(all="ignore"):
        while True:
            try:
                points.append(steps.send(answer))
            except StopIteration as stop:
                return stop.value, points
            answer = residuals(points[-1])


def started(residuals, x):
    """The progress of a run that has evaluated its start."""
    progress = Progress.starting_at(x)
    finish(progress.visit(x), residuals)
    return progress


def states(problem, variant, **settings):
    """The state after each iteration of a run."""
    seen = []
    search = fltsq(
        np.array(problem.x0), Settings(variant, step=problem.step, **settings)
    )
    driver = Driver(search, 10_000, lambda event: seen.append(event.state))
    driver.run(problem.residuals, problem.jacobian)
    return seen


def random_basis(rng, n):
    """Unit columns that are far from dependent."""
    basis = np.eye(n) + rng.normal(size=(n, n)) / (3 * np.sqrt(n))
    return basis / np.linalg.norm(basis, axis=0)


def random_positive(rng, n):
    root = random_basis(rng, n)
    return root @ root.T


def random_step(rng, n, frozen):
    """A step on a convex quadratic, with the gradients exact in their bases."""
    basis, distance = random_basis(rng, n), rng.uniform(0.1, 2)
    direction = drct(basis, rng.normal(size=n))
    axis, new_basis = None, basis.copy()
    if not frozen:
        axis = int(np.abs(direction.t).argmax())
        new_basis[:, axis] = direction.d
    slope = rng.normal(size=n)
    new_slope = slope + random_positive(rng, n) @ (distance * direction.d)
    before = Model(basis, np.eye(n), basis.T @ slope)
    after = Model(new_basis, np.eye(n), new_basis.T @ new_slope)
    return Step(direction, distance, before, after, axis)
