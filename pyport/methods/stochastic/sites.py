"""Repeated calls at one point, kept as their count, mean and scatter."""

import itertools
import math
from collections import deque
from collections.abc import Iterable
from typing import Any

import numpy as np

from pyport.methods.common.algebra import norm
from pyport.methods.common.compose import evaluate_all
from pyport.methods.protocol import Point, Steps, Task, Vector
from pyport.methods.stochastic.constants import Fit


class Site:
    """The calls at one x, summed up by Welford's recurrence (1962)."""

    last: Point  # the latest call, once there is one

    def __init__(self, x: Vector) -> None:
        self.x = x
        self.count = 0  # failed calls are left out of everything
        self.mean: Any = 0.0  # a vector: of f alone, or of the residuals
        self.scatter: Any = 0.0  # the sums of the squared deviations from the mean

    @classmethod
    def of(cls, point: Point) -> "Site":
        site = cls(point.x)
        site.add(point)
        return site

    @property
    def level(self) -> float:
        """The mean of f, or the norm of the mean residuals."""
        return (
            norm(self.mean) if type(self.last.value) is np.ndarray else self.mean.item()
        )

    def add(self, point: Point) -> None:
        if point.has_failed:
            return
        value = point.value if type(point.value) is np.ndarray else np.array([point.f])
        self.x, self.last, self.count = point.x, point, self.count + 1
        deviation = value - self.mean
        self.mean = self.mean + deviation / self.count
        self.scatter = self.scatter + deviation * (value - self.mean)


def in_full_rounds(calls: int, task: Task[Any]) -> int:
    """Return the number of calls, rounded up so that no worker is idle."""
    return task.batch * math.ceil(calls / task.batch)


def sample(sites: list[Site], calls: float, task: Task[Any]) -> Steps[None]:
    """Call the sites in turn, so many times in all or as far as the budget goes."""
    turns = itertools.cycle(sites)
    while (width := int(min(task.batch, calls, task.calls_left()))) > 0:
        due = list(itertools.islice(turns, width))
        points = yield from evaluate_all([site.x for site in due], width)
        for site, point in zip(due, points, strict=True):
            site.add(point)
        calls -= width


def usable(stage: list[Site], centre: Site, earlier: deque[Site]) -> list[Site]:
    """Return the sites that have not failed, by NaN or by a value such as 1e30.

    As many earlier sites help to tell the usual rise, since a whole stage may fail.
    """
    sites = [site for site in stage if site.count]
    known = itertools.islice(reversed(earlier), len(stage))
    rises = np.array([abs(site.level - centre.level) for site in (*sites, *known)])
    if not rises.any():
        return sites
    limit = Fit.FAILURE * np.quantile(rises[rises > 0], 0.5, method="lower")
    return [site for site, rise in zip(sites, rises, strict=False) if rise <= limit]


def grouped(points: Iterable[Point]) -> list[Site]:
    """Return the sites of calls that have already been made, by their latest call."""
    sites: dict[bytes, Site] = {}
    for point in points:
        key = point.x.tobytes()
        sites[key] = sites.pop(key) if key in sites else Site(point.x)
        sites[key].add(point)
    return [site for site in sites.values() if site.count]


def last_centre(sites: list[Site], n: int) -> Site | None:
    """Return the site with the most calls near the end of an earlier run, if any.

    Two stages are searched, since the last may have been cut short.
    """
    latest = reversed(sites[-2 * (2 * n + 3) :])
    repeated = [site for site in latest if site.count > 1 and not site.last.rank()[0]]
    return max(repeated, key=lambda site: site.count, default=None)
