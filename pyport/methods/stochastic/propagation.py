"""How well the model determines the least squares of the mean residuals r.

Errors δr and δJ of the model move its minimum by (JᵀJ)⁻¹(Jᵀδr + δJᵀr). Each site adds
its own share to both, so the covariance is the sum of the shares' squares, as in
White's sandwich estimator (1980). That allows for noise that the residuals share.
"""

import numpy as np

from pyport.methods.common.algebra import row_norms, svd
from pyport.methods.protocol import MeanResiduals
from pyport.methods.stochastic.model import Model
from pyport.methods.stochastic.region import Region

_RESOLVED = 1.5  # a singular value of J must exceed its error by this factor
_UNDETERMINED = 0.2  # a variable's share in a direction that is not resolved


def mean_residuals(model: Model, region: Region) -> MeanResiduals:
    r, J = model.value, model.gradients.T
    left, strengths, right = svd(J)
    k = strengths.size
    variances = np.vecdot(right[:k] @ model.trend_covariance[1:, 1:], right[:k])
    kept = np.flatnonzero(strengths > _RESOLVED * np.sqrt(r.size * abs(variances)))
    left, strengths, null = left[:, kept], strengths[kept], np.delete(right, kept, 0)
    right = right[kept]

    # The errors are those of diag(strengths)·right·s, whose squares add to the cost.
    influences, errors = model.influences()
    shares = influences[0, :, None] * (errors @ left)
    shares += (right @ influences[1:]).T / strengths * (errors @ r)[:, None]
    noise = shares.T @ shares
    if not region.box.touches(region.centre).any():
        rest = r @ left  # the step to the model's own minimum
        noise += np.outer(rest, rest)
    in_null = row_norms(region.axes @ null.T) / region.extents
    root = strengths[:, None] * right @ region.to_offsets
    return MeanResiduals(r, root, noise, in_null > _UNDETERMINED)
