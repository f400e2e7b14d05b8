"""Derivative-free minimisation and fitting.

The public interface is what `__all__` lists here, in `pyport.classic`,
`pyport.optimize` and `pyport.plot`. Every other module is internal.
"""

from pyport.fitting.expansion.expand import expand
from pyport.fitting.expansion.result import Expansion
from pyport.fitting.linear import linear_fit
from pyport.fitting.many.fit_many import fit_many
from pyport.fitting.many.result import Fits
from pyport.fitting.nonlinear import fit
from pyport.fitting.own_cost import fit_likelihood, fit_residuals
from pyport.fitting.principal_axes import PrincipalAxes, principal_axes
from pyport.fitting.result import Fit
from pyport.methods.protocol import Status
from pyport.run import pickles as _pickles
from pyport.run.result import History, Result
from pyport.solve.find_roots import Roots, find_roots
from pyport.solve.least_squares import least_squares
from pyport.solve.minimize import minimize
from pyport.solve.minimize_integer import minimize_integer
from pyport.solve.multistart.minima import Minima
from pyport.solve.multistart.starts import multistart
from pyport.solve.optimizer import Optimizer
from pyport.solve.scipy_method import scipy_method

__all__ = [
    "Expansion",
    "Fit",
    "Fits",
    "History",
    "Minima",
    "Optimizer",
    "PrincipalAxes",
    "Result",
    "Roots",
    "Status",
    "expand",
    "find_roots",
    "fit",
    "fit_likelihood",
    "fit_many",
    "fit_residuals",
    "least_squares",
    "linear_fit",
    "minimize",
    "minimize_integer",
    "multistart",
    "principal_axes",
    "scipy_method",
]

_pickles.publish(__name__)
_pickles.forward_old_modules()
