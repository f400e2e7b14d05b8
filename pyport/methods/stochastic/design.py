"""Where the next stage samples: the region's shape, and then its radius.

The shape tends to that in which the curvature is the same in all directions. The radius
is the one whose sites would most reduce the model's variance where the minimum may lie
(Cohn, Ghahramani and Jordan, 1996). Wide sites see the slope above the noise, and
narrow ones are free of the higher terms, so this balances variance against bias.
"""

from __future__ import annotations

import numpy as np

from pyport.methods.common.algebra import eigh, norm
from pyport.methods.protocol import Matrix, Vector
from pyport.methods.stochastic.constants import Design, Step
from pyport.methods.stochastic.region import Region
from pyport.methods.stochastic.surface import Surface


def antithetic_pairs(rng: np.random.Generator, n: int) -> Matrix:
    """Return offsets ±s along n random orthogonal directions, or two pairs if n is 1.

    The difference within a pair is free of all even terms.
    """
    directions = (
        np.linalg.qr(rng.standard_normal((n, n)))[0] if n > 1 else np.ones((2, 1))
    )
    offsets = directions * rng.uniform(Design.NEAREST, 1.0, (len(directions), 1))
    return np.vstack([offsets, -offsets])


def next_region(
    surface: Surface,
    region: Region,
    centre: Vector,
    pairs: Matrix,
    replicates: int,
    failed_share: float,
) -> Region:
    """Return the region around a new centre, for so many calls at each of the pairs."""
    model, s = surface.model, region.offsets(centre)
    gradients = surface.gradients(s + pairs)
    gradients -= gradients.mean(axis=0)
    unit = abs(gradients).max() or 1.0  # against overflow
    squares, directions = eigh((gradients / unit).T @ (gradients / unit) / 2)
    curvatures, error = np.sqrt(abs(squares)), surface.slope_error(s.size) / unit

    resolved = np.hypot(curvatures, Design.RESOLVED * error)
    factors = np.sqrt(np.sqrt(np.mean(resolved**2)) / resolved)
    shape = (directions * np.clip(factors, *Design.STRETCH)) @ directions.T

    # A region that is smaller than the last step would slow a long descent.
    radii = [r for r in Design.RADII if r >= min(norm(s), Design.RADII[-1])]
    if failed_share > Design.MOST_FAILED:
        radii = [Design.RADII[1]]
    elif model.kernel.noise_to_rise < Design.NEGLIGIBLE_NOISE:
        radii = radii[:1]
    candidates = [region.at(centre).stretched(radius * shape) for radius in radii]

    # The minimum is known to within the error of the slope over the curvature.
    doubts = (directions * np.clip(error / curvatures, Step.SHORT, 1.0)).T
    goals = np.vstack([s, s + doubts, s - doubts])

    def information(candidate: Region) -> float:
        design = np.vstack([s, region.offsets(candidate.points(pairs))])
        return model.information(design, replicates, goals)

    return max(candidates, key=information)
