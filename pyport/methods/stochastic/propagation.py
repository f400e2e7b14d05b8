"""How well the model determines the least squares of the mean residuals r.

Errors δr and δJ of the model move its minimum by (JᵀJ)⁻¹(Jᵀδr + δJᵀr). Each site adds
its own share to both, so the covariance is the sum of the shares' squares, as in
White's sandwich estimator (1980). That allows for noise that the residuals share.
"""

import numpy as np

from pyport.methods.common.algebra import row_norms, svd
from pyport.methods.protocol import MeanResiduals
from pyport.methods.stochastic.constants import Step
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
    root = strengths[:, None] * right @ region.to_offsets
    moves = region.axes @ null.T / region.extents[:, None]
    # The noise tilts the null space by about a slope's error over a singular value.
    tilt = np.sqrt(abs(variances).max()) / strengths.min(initial=np.inf)
    in_null = row_norms(moves)
    by_noise = min(Step.SIGNIFICANT * tilt, in_null.max() / 2)
    undetermined = in_null > max(_UNDETERMINED, by_noise)
    if undetermined.any():
        # The other variables' shares in the null space are noise. If they were kept, a
        # column of J that is only noise would seem to help in determining them.
        resolved = np.linalg.svd(moves[undetermined])[0][:, len(null) :]
        units = region.extents[undetermined]
        columns = root[:, undetermined] * units
        root[:, undetermined] = columns @ resolved @ resolved.T / units
    return MeanResiduals(r, root, noise, undetermined)
