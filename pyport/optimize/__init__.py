"""`minimize`, `least_squares` and `curve_fit` with the signatures of SciPy 1.17.

They translate onto pyport's own front doors, and do not need SciPy.
"""

from pyport.optimize.curve_fit import curve_fit
from pyport.optimize.least_squares import least_squares
from pyport.optimize.minimize import minimize
from pyport.optimize.result import OptimizeResult
from pyport.run import pickles as _pickles

__all__ = ["OptimizeResult", "curve_fit", "least_squares", "minimize"]

_pickles.publish(__name__)
