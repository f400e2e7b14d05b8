"""Pictures of a run and of a fit. They need matplotlib, which loads on first use.

Each function draws on the axes that it is given, or on new ones, and returns them.
"""

from pyport.plot.fits import fit
from pyport.plot.runs import convergence, search_path

__all__ = ["convergence", "fit", "search_path"]
