"""The accepted centres, and what their own calls show without any model.

A centre is called only after it has been chosen, so the mean of its calls is free of
the luck that has drawn the search there.
"""

import math
from collections import deque
from typing import Any

import numpy as np

from pyport.methods.protocol import Estimate, Point, Sample
from pyport.methods.stochastic.constants import Fit, Noise, Step
from pyport.methods.stochastic.sites import Site


class Centres:
    def __init__(self, first: Site) -> None:
        self._sites: deque[Site] = deque(maxlen=Noise.CENTRES)
        self._variances: Any = None  # of one call, for each output
        self.add(first)

    @property
    def last(self) -> Site:
        return self._sites[-1]

    def admit(self, centre: Site) -> bool:
        """Whether a new centre works, and is not clearly worse than the last."""
        last = self.last
        if not centre.count or self._variances is None:
            return centre.count > 0
        error = math.sqrt(self._variances.sum() * (1 / centre.count + 1 / last.count))
        rise = centre.level - last.level
        if (centre.x == last.x).all():  # only a value that marks a failure is worse
            return not 0 < Fit.FAILURE * error < rise
        return rise <= Step.REJECTION * error

    def add(self, centre: Site) -> None:
        """Add a centre, and pool the scatter of as few of the latest as will do."""
        self._sites.append(centre)
        scatter, freedom = np.zeros(centre.mean.size), 0
        for site in reversed(self._sites):
            scatter, freedom = scatter + site.scatter, freedom + site.count - 1
            if freedom >= Noise.FREEDOM and scatter.any():
                break
        # Calls that count rare events can all agree, although there is noise.
        if freedom and (scatter.any() or self._variances is None):
            self._variances = scatter / freedom

    def estimate(self) -> Estimate:
        centre, variances = self.last, self._variances
        if variances is None:
            return Estimate(centre.last)
        errors, noise = np.sqrt(variances / centre.count), math.sqrt(variances.mean())
        value = centre.last.value
        if type(value) is np.ndarray:
            return Estimate(Point.of(centre.x, centre.mean), errors, noise)
        f = centre.mean.item()
        value = value._replace(f=f) if type(value) is Sample else f
        return Estimate(Point.of(centre.x, value), errors.item(), noise)
