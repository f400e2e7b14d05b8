"""CMA-ES, with restarts at twice the population (IPOP; Auger and Hansen, 2005).

The formulas and default parameters are those of Hansen, "The CMA evolution strategy: a
tutorial" (2016), with negative weights. It samples in the unit cube, which is mirrored
at its faces so that no sample is out of bounds.
"""

from __future__ import annotations

import itertools
import math
from collections import deque

import numpy as np

from pyport.methods.common.compose import evaluate_all
from pyport.methods.common.cube import mirrored
from pyport.methods.global_search import constants as c
from pyport.methods.global_search.findings import Findings
from pyport.methods.protocol import ITERATION, Matrix, Steps, Vector

_LARGEST_POPULATION = 2048
_MAX_CONDITION = 1e14
_NARROWEST, _WIDEST = 1e-12, 3  # the limits on the distribution's longest axis


def evolution(found: Findings) -> Steps[None]:
    """Run strategies for ever, in turn from the best point and from near the centre."""
    cube = found.cube
    size = 4 + int(3 * math.log(cube.n))
    for is_from_best in itertools.cycle([True, False]):
        near_centre = 0.5 + c.FIRST_SIGMA * found.rng.uniform(-1, 1, cube.n)
        mean = cube.to_z(found.best.x) if is_from_best else near_centre
        yield from _evolve(found, Strategy(mean, c.FIRST_SIGMA, size))
        size = min(2 * size, _LARGEST_POPULATION)


def _evolve(found: Findings, strategy: Strategy) -> Steps[None]:
    """Run generations until they degenerate, stagnate or cannot catch up."""
    cube, size = found.cube, strategy.size
    medians: deque[tuple[float, float]] = deque(maxlen=10 + 30 * cube.n // size)
    while not strategy.is_degenerate:
        normal = found.rng.standard_normal((size, cube.n))
        sample = cube.to_x(mirrored(strategy.sample(normal)))
        ranks = list(map(found.rank, (yield from evaluate_all(sample, size))))
        order = sorted(range(size), key=ranks.__getitem__)
        strategy.update(normal[order])
        yield ITERATION
        (_, lowest), median = ranks[order[0]], ranks[order[size // 2]]
        medians.append(median)
        if len(medians) == medians.maxlen and median >= medians[0]:
            return
        is_feasible, spread = not median[0], median[1] - lowest
        if is_feasible and lowest - found.best.f >= c.EVOLUTION_LAG * spread:
            return


class Strategy:
    """A normal distribution N(mean, σ²C), which moves towards its better samples."""

    def __init__(self, mean: Vector, sigma: float, size: int) -> None:
        n = mean.size
        self.mean, self.sigma, self.size = mean, sigma, size
        self.is_degenerate = False
        self._covariance, self._root = np.eye(n), np.eye(n)  # C, and its symmetric root
        self._sigma_path, self._path = np.zeros(n), np.zeros(n)
        raw = math.log((size + 1) / 2) - np.log(np.arange(1, size + 1))
        good, bad = np.maximum(raw, 0), np.maximum(-raw, 0)
        self._mu = mu = good.sum() ** 2 / (good @ good)  # the effective parents
        self._c_sigma = (mu + 2) / (n + mu + 5)
        self._damping = (
            1 + 2 * max(0, math.sqrt((mu - 1) / (n + 1)) - 1) + self._c_sigma
        )
        self._c_path = (4 + mu / n) / (n + 4 + 2 * mu / n)
        self._c_one = c_one = 2 / ((n + 1.3) ** 2 + mu)
        self._c_mu = c_mu = min(
            1 - c_one, 2 * (mu - 1.75 + 1 / mu) / ((n + 2) ** 2 + mu)
        )
        negative = min(
            1 + c_one / c_mu,
            1 + 2 * bad.sum() ** 2 / (bad @ bad) / (mu + 2),
            (1 - c_one - c_mu) / (n * c_mu),
        )
        self._good, self._bad = good / good.sum(), negative * bad / bad.sum()
        self._expected_norm = math.sqrt(n) * (1 - 1 / (4 * n) + 1 / (21 * n * n))

    def sample(self, normal: Matrix) -> Matrix:
        """Return a point for each row of standard normal numbers."""
        return self.mean + self.sigma * normal @ self._root

    def update(self, normal: Matrix) -> None:
        """Learn from the rows that were sampled, sorted with the best first."""
        n, steps = self.mean.size, normal @ self._root
        step = self._good @ steps
        self.mean = self.mean + self.sigma * step

        self._sigma_path = self._cumulated(
            self._sigma_path, self._good @ normal, self._c_sigma
        )
        length = math.sqrt(self._sigma_path @ self._sigma_path) / self._expected_norm
        self.sigma *= math.exp(self._c_sigma / self._damping * (length - 1))

        is_steady = length < 1.4 + 2 / (n + 1)  # else σ is still growing
        self._path = self._cumulated(self._path, is_steady * step, self._c_path)
        weights = self._good - self._bad * n / np.vecdot(normal, normal)
        kept = 1 - self._c_one - self._c_mu * (1 - self._bad.sum())
        self._covariance = (
            kept * self._covariance
            + self._c_one * np.outer(self._path, self._path)
            + self._c_mu * (steps.T * weights) @ steps
        )
        variances, axes = np.linalg.eigh(self._covariance)
        widest = self.sigma * math.sqrt(variances[-1])
        self.is_degenerate = not (
            variances[-1] < _MAX_CONDITION * variances[0]
            and _NARROWEST < widest < _WIDEST
        )
        self._root = (axes * np.sqrt(variances)) @ axes.T

    def _cumulated(self, path: Vector, step: Vector, rate: float) -> Vector:
        return (1 - rate) * path + math.sqrt(rate * (2 - rate) * self._mu) * step
