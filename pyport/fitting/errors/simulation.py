"""The errors of a fit whose model is a stochastic simulation.

The covariance is that from the data, scale²·(JᵀJ)⁻¹, plus that which the simulation's
own noise leaves in the parameters.
"""

import numpy as np

from pyport.fitting.errors.covariance import Sensitivity, sensitivity_from_root
from pyport.methods.protocol import MeanResiduals


def simulated_sensitivity(found: MeanResiduals, scale: float) -> Sensitivity:
    """Return the sensitivity that gives both parts, if the errors are times `scale`."""
    inflation = np.eye(len(found.root)) + found.noise / scale / scale
    root = np.linalg.solve(np.linalg.cholesky(inflation), found.root)
    return sensitivity_from_root(root, found.undetermined)
