"""Least squares in a trust region, on either of two models of the Jacobian.

- `interpolated/`, `gauss_newton`: the Jacobian comes from earlier steps, so each
  costs one call. It is the default of `least_squares`, and copes with noise.
- `differenced/`, `levenberg_marquardt`: the Jacobian comes from forward differences. It
  takes more calls but far less time, needs smooth residuals, and begins every fit.

They share the trust region (`region.py`), the rules for the second derivatives
(`second_order.py`), and the other starts for a search that went wrong (`restarts.py`).

The cost is |r|², and a decrease is always a share of it.
"""

from pyport.methods.least_squares.differenced.iteration import levenberg_marquardt
from pyport.methods.least_squares.differenced.outcome import DifferencedOutcome
from pyport.methods.least_squares.interpolated.search import gauss_newton

__all__ = ["DifferencedOutcome", "gauss_newton", "levenberg_marquardt"]
