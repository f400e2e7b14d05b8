"""The simplex method of Nelder and Mead, after the lecture notes.

The worst of n + 1 vertices is reflected in the centroid c of the others. A reflection
that beats the best is extended; one that does not beat the second worst is contracted;
if that fails too, the whole simplex shrinks towards its best vertex.

The notes' coefficients (2, ½, ½) flatten the simplex when n is large, so by default
they depend on n as Gao and Han (2012) propose. The two choices agree at n = 2.
"""

from bisect import bisect_right
from dataclasses import dataclass

import numpy as np

from pyport.methods.common.compose import evaluate_all
from pyport.methods.papers.step_sizes import StepSizes
from pyport.methods.protocol import ITERATION, Search, Status, Steps, Vector

_LEAST_MOVES_PER_CHECK = 12  # measuring the simplex costs as much as several moves


@dataclass(frozen=True)
class Settings:
    adaptive: bool = True

    def coefficients(self, n: int) -> tuple[float, float, float]:
        """Return the factors of expansion, contraction and shrinking."""
        n = max(n, 2) if self.adaptive else 2
        return 1 + 2 / n, 0.75 - 0.5 / n, 1 - 1 / n


def simplex(x0: Vector, sizes: StepSizes, settings: Settings) -> Search:
    n = x0.size
    expansion, contraction, shrinking = settings.coefficients(n)
    others = x0 + sizes.step * np.eye(n)
    vertices, values = yield from _ranked(x0, (yield x0), others, sizes.batch)
    share = np.array(1 / n)  # numpy multiplies by an array faster than by a float
    while True:
        spread = np.array(vertices)
        extent = np.abs(spread - vertices[0]).max()
        if not extent > sizes.tol * max(1.0, np.abs(vertices[0]).max()):
            return Status.CONVERGED
        centroid = spread[:-1].sum(axis=0) * share
        for _ in range(max(n, _LEAST_MOVES_PER_CHECK)):
            away = centroid - vertices[-1]
            x = centroid + away
            f = yield x
            if f < values[0]:
                further = centroid + expansion * away
                if (f_further := (yield further)) < f:
                    x, f = further, f_further
            elif f >= values[-2]:
                worst = min(f, values[-1])
                x = centroid + (contraction if f < values[-1] else -contraction) * away
                if (f := (yield x)) >= worst:
                    best = vertices[0]
                    others = best + shrinking * (np.array(vertices[1:]) - best)
                    vertices, values = yield from _ranked(
                        best, values[0], others, sizes.batch
                    )
                    yield ITERATION
                    break
            del vertices[-1], values[-1]
            place = bisect_right(values, f)
            vertices.insert(place, x)
            values.insert(place, f)
            centroid = centroid + (x - vertices[-1]) * share
            yield ITERATION


def _ranked(
    known: Vector, value: float, others: Vector, width: int
) -> Steps[tuple[list[Vector], list[float]]]:
    """Evaluate the other vertices, and return all of them from best to worst."""
    vertices = [known, *others]
    values = [value, *(yield from evaluate_all(vertices[1:], width))]
    order = sorted(range(len(values)), key=values.__getitem__)
    return [vertices[i] for i in order], [values[i] for i in order]
