"""The default of `least_squares` and `fit`: Gauss-Newton on an interpolated Jacobian.

Start at `restarts.py`, which runs `local_search.py`. That alternates between
`fresh_jacobian.py` and the trust-region loop in `iteration.py`.
"""

from pyport.methods.gauss_newton.restarts import gauss_newton

__all__ = ["gauss_newton"]
