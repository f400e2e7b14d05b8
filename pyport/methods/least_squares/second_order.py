"""The two uses that both models make of the residuals' second derivatives."""

from pyport.methods.common.ordered_sums import norm
from pyport.methods.common.trust_region import Solution
from pyport.methods.protocol import Vector

_MARGIN = 0.7  # the error of the model with S must be below this share of the other's
_LONGEST_CORRECTION = 0.5  # as a share of the step


def prefers_newton(newton_error: float, gauss_newton_error: float) -> bool:
    """Whether the next step should use the Hessian JᵀJ + S, with S = Σ rᵢ∇²rᵢ.

    As in NL2SOL (Dennis, Gay and Welsch, 1981), that goes by how well each model has
    predicted the last decrease. S matters where the residuals stay large.
    """
    return abs(newton_error) < _MARGIN * abs(gauss_newton_error)


def geodesic_correction(solution: Solution, gradient: Vector) -> Vector | None:
    """Return what to subtract from a step, so that it follows a curved valley.

    This is the geodesic acceleration of Transtrum and Sethna (2012). `gradient` is Jᵀq
    in the units of the step, where q is the part of the residuals' change that is not
    linear. Returns None if the correction is too large to be believed.
    """
    correction = solution.solve(gradient)
    is_small = norm(correction) < _LONGEST_CORRECTION * norm(solution.step)
    return correction if is_small else None
