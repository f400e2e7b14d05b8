"""Is some equation of a system wholly unmet, although the residuals all but vanish?

An equation with tiny terms, such as [H⁺][OH⁻] = 1e-14, is lost in the rounding of the
others. The sum of squares then looks like a root, or has no slope, whatever its value.
So each residual is held against its own terms, Σ |xⱼ|·|∂r/∂xⱼ|.
"""

import numpy as np

from pyport.methods.common.algebra import norm
from pyport.methods.common.scale import guess_scales
from pyport.methods.least_squares.constants import CANCELLED
from pyport.methods.protocol import Outcome, Steps, reasons, rounding_error
from pyport.methods.verify.decisions import Accept, Decision, Reject
from pyport.methods.verify.knowledge import Knowledge

_MOST_EQUATIONS = 2  # times n. More are data, and some of those may well stay unmet
_LEAST_SIZE = 1e-8  # of its start: a variable that tends to 0 counts as this large
_NEAR_ZERO = 1e-3  # of its start: such a variable may be on its way to a multiple root
_HIDDEN = 1e3  # a residual below this many times the others' rounding steers no step


def check(outcome: Outcome, known: Knowledge) -> Steps[Decision]:
    jacobian, best = outcome.jacobian, known.best
    if jacobian is None or not outcome.status.is_success or known.noise:
        return None
    x, r = best.x, abs(best.residuals)
    is_negligible = best.residual_norm <= known.task.tol * norm(jacobian.slopes * x)
    if not is_negligible or r.size > _MOST_EQUATIONS * x.size:
        return None
    sizes = guess_scales(known.origin.x, known.task.box)
    terms = np.maximum(abs(x), _LEAST_SIZE * sizes).dot(abs(jacobian.Jt))
    is_hidden = r < _HIDDEN * rounding_error(best, jacobian.slopes)
    is_unmet = terms * np.where(is_hidden, CANCELLED, 1 / CANCELLED) < r
    is_unmet &= terms.astype(bool) | (best.residuals != known.origin.residuals)
    if not is_unmet.any():
        return None
    if (zeroed := x * (abs(x) > _NEAR_ZERO * sizes)).tolist() != x.tolist():
        left = abs((yield from known.at(zeroed)).residuals)
        if not (is_unmet := is_unmet & ~(left <= CANCELLED * r)).any():
            return Accept("those that are unmet have their roots at 0")
    text = reasons.UNMET_EQUATION.text.format(int(is_unmet.argmax()))
    return Reject(reasons.UNMET_EQUATION._replace(text=text))
