"""What `expand` returns: a Fit that can be evaluated anywhere."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pyport.fitting.data.predictors import as_predictors
from pyport.fitting.errors.norm import norm
from pyport.fitting.expansion.projection import Projector
from pyport.fitting.expansion.tuning import Scan
from pyport.fitting.result import Fit
from pyport.methods.protocol import Matrix, Vector
from pyport.run.checks import as_floats


@dataclass(eq=False, repr=False, kw_only=True)
class Expansion(Fit):
    """A tuned expansion Σ aᵢcᵢ(x; p). Call it for its values at any x.

    It is a `Fit` whose `params` are the coefficients followed by the basis parameters,
    and whose `nfev` counts the calls of the basis.

    Attributes:
        scan: The scan, as `scan.p` (the values of each parameter), `scan.chi2` and
            `scan.gradient`. It is None if the run was cut short.
    """

    scan: Scan | None = None
    _projector: Projector
    _transform: Matrix

    @property
    def coefficients(self) -> Vector:
        """The aᵢ, which belong to the orthonormal functions."""
        return self.x[: len(self._transform)]

    @property
    def p(self) -> Vector:
        """The tuned basis parameters."""
        return self.x[len(self._transform) :]

    @property
    def relative_chi2(self) -> float:
        """χ² as a part of the squared norm of the target."""
        size = norm(self._projector.target)
        return float(norm(self.fun) / size) ** 2 if size else 0.0

    def __call__(self, x: Any) -> Vector:
        return np.tensordot(self.coefficients, self.functions(x), 1)[()]

    def functions(self, x: Any) -> Matrix:
        """Return the orthonormal functions cᵢ at x, one per row."""
        return np.tensordot(self._transform, self._raw(x, self.p), 1)

    def model(self, x: Any, *params: float) -> Vector:
        """Return the expansion with other `params`, as `band` and `plot.fit` need."""
        coefficients, p = np.split(as_floats(params, "params"), [len(self._transform)])
        weights = coefficients @ self._projector.transform(p)
        return np.tensordot(weights, self._raw(x, p), 1)[()]

    def profile(self, *p: float) -> tuple[float, Vector]:
        """Return the least χ² at the basis parameters p, and its gradient."""
        if len(p) != self.p.size:
            raise ValueError(f"the basis has {self.p.size} parameters, not {len(p)}")
        point = as_floats(p, "p")
        if (self._projector.box.clip(point) != point).any():
            raise ValueError(f"p must lie within the bounds, but it is {point}")
        return self._projector.profile(point)

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {
            "_projector": self._projector.as_stored(),
            "scan": self.scan and tuple(self.scan),
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        self.scan = self.scan and Scan(*self.scan)
        if not isinstance(stored := state["_projector"], dict):
            # Release d95289d pickled the object itself, with its working state.
            stored = stored.as_stored()
        self._projector = Projector.from_stored(stored)

    def _raw(self, x: Any, p: Vector) -> Matrix:
        return self._projector.family.values(as_predictors(x), p)

    def _summary(self) -> str:
        return (
            f"chi2 = {self.chi2:.6g} on {np.size(self.fun)} points, "
            f"relative chi2 = {self.relative_chi2:.4g}, {self.nfev} evaluations"
        )
