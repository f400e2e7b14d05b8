"""Robust losses, as transformed residuals that any least-squares method can take.

With z = (r/c)² for the scale c, the cost is ½c²Σρ(z), as in SciPy. That is half the sum
of the squares of r·√(ρ(z)/z), which equals r where r is small.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from pyport.methods.protocol import Matrix
from pyport.run.checks import as_choice, as_floats, as_number

Rho = Callable[[Matrix], Any]  # gives ρ, ρ′ and ρ″
_NEWTON_STEPS = 200  # a loss that levels off lets each step only double r


def _soft_l1(z: Matrix) -> Any:
    root = np.sqrt(1 + z)
    return 2 * z / (1 + root), 1 / root, -0.5 / root / (1 + z)


def _huber(z: Matrix) -> Any:
    root = np.sqrt(np.maximum(z, 1))
    return np.where(z > 1, 2 * root - 1, z), 1 / root, (z > 1) * -0.5 / root**3


def _cauchy(z: Matrix) -> Any:
    slope = 1 / (1 + z)
    return np.log1p(z), slope, -slope * slope


def _arctan(z: Matrix) -> Any:
    slope = 1 / (1 + z * z)
    return np.arctan(z), slope, -2 * z * slope * slope


ROBUST: dict[str, Rho] = {
    "soft_l1": _soft_l1,
    "huber": _huber,
    "cauchy": _cauchy,
    "arctan": _arctan,
}


@dataclass(frozen=True, eq=False)
class Loss:
    function: Rho
    scale: float

    def rho(self, z: Matrix) -> Matrix:
        """Return ρ, ρ′ and ρ″, each of the shape of z."""
        with np.errstate(all="ignore"):
            rows = as_floats(self.function(z), "the value of loss")
        if rows.shape != (3, *z.shape):
            raise ValueError(
                "loss must give rho and its first two derivatives, in the shape "
                f"{(3, *z.shape)}, not {rows.shape}"
            )
        return rows

    def residuals(self, r: Matrix) -> Matrix:
        """Return r·√(ρ/z), whose squares sum to twice the cost; NaN for NaN or inf."""
        return r * self._shrinkage(r)[0]

    def slopes(self, r: Matrix) -> Matrix:
        """Return the derivative of each transformed residual with respect to its r."""
        shrinkage, weights = self._shrinkage(r)
        return weights / np.where(shrinkage, shrinkage, 1.0)

    def plain(self, transformed: Matrix) -> Matrix:
        """Return the r with these transformed residuals, by Newton's method."""
        r = transformed
        for _ in range(_NEWTON_STEPS):
            misses, slopes = transformed - self.residuals(r), self.slopes(r)
            if np.allclose(misses + transformed, transformed, 1e-14, 0.0):
                break
            r = r + misses / np.where(slopes > 0, slopes, np.inf)
        return r

    def _shrinkage(self, r: Matrix) -> tuple[Matrix, Matrix]:
        """Return √(ρ/z) and ρ′. A z that has overflowed gives NaN."""
        with np.errstate(all="ignore"):
            z = np.square(r / self.scale)
            rho, weights, _ = self.rho(z)
            ratios = np.where(z > 0, rho / z, weights)
            return np.sqrt(np.where(z < np.inf, ratios, np.nan)), weights


def read_loss(loss: Any, f_scale: Any) -> Loss | None:
    """Read a name, or a function as SciPy takes it. None is plain least squares."""
    scale = as_number(f_scale, "f_scale", above=0)
    if callable(loss):
        return Loss(loss, scale)
    name = as_choice(loss, "loss", ["linear", *ROBUST])
    return Loss(ROBUST[name], scale) if name in ROBUST else None
