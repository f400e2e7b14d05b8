"""A wall of failed calls, as a plane that keeps the steps from it.

Its normal is Fisher's linear discriminant (1936) between the latest sites that failed
and those that worked. Failures that are scattered at random give no such plane.
"""

from collections import deque

import numpy as np

from pyport.methods.common.algebra import least_norm, norm, row_norms
from pyport.methods.common.trust_region import Planes
from pyport.methods.protocol import Vector
from pyport.methods.stochastic.constants import Fit, Walls
from pyport.methods.stochastic.region import Region
from pyport.methods.stochastic.sites import Site


class Wall:
    def __init__(self, stage: int) -> None:
        self._tried: deque[tuple[Vector, bool]] = deque(maxlen=Walls.STAGES * stage)

    def note(self, sites: list[Site], working: list[Site]) -> None:
        self._tried.extend((site.x, site not in working) for site in sites)

    def planes(self, region: Region) -> Planes:
        """Return the plane halfway from the centre to the failures, or none."""
        none = Planes(np.empty((0, region.centre.size)), np.empty(0))
        failed = np.array([has_failed for _, has_failed in self._tried])
        if not failed.any():
            return none
        S = region.offsets(np.array([x for x, _ in self._tried]))
        is_near = row_norms(S) < Fit.WINDOW
        S, failed = S[is_near], failed[is_near]
        if not 0 < failed.sum() < failed.size:
            return none
        moves, labels = S - S.mean(axis=0), failed - failed.mean()
        normal = least_norm(moves, labels)
        explained = labels @ moves @ normal / (labels @ labels)
        if not explained > Walls.EXPLAINED + normal.size / labels.size:
            return none
        normal /= norm(normal)
        distance = max(float(np.min(S[failed] @ normal)), 0.0)
        return Planes(-normal[None], np.array([-distance / 2]))
