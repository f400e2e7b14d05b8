"""Is some equation of a system wholly unmet, although the residuals all but vanish?

An equation with tiny terms, such as [H⁺][OH⁻] = 1e-14, is lost in the rounding of the
others. The sum of squares then looks like a root, or has no slope, whatever its value.
So each residual is held against its own terms, Σ |xⱼ|·|∂r/∂xⱼ|.
"""

import numpy as np

from pyport.methods.common.algebra import EPS, norm, row_norms
from pyport.methods.common.differences import derivative
from pyport.methods.common.quasi_random import uneven_shares
from pyport.methods.common.scale import guess_scales
from pyport.methods.protocol import Outcome, Steps, Vector, reasons
from pyport.methods.verify.decisions import Accept, Decision, Reject
from pyport.methods.verify.knowledge import Knowledge

_REDUNDANT = 2  # a system has at most so many equations for each variable
_UNMET = 1e-2  # an equation is unmet if its residual exceeds this share of its terms
_VANISHED = 1e-8  # and has its root at 0 if it keeps less of its residual there
# Shares of a variable's size.
_NEAR_ZERO = 1e-3  # a smaller value may be on its way to 0
_DIFFERENCE = 1e-7
_ROUNDING = 1e-13


def check(outcome: Outcome, known: Knowledge) -> Steps[Decision]:
    best, box = known.best, known.domain.box
    x, r = best.x, best.value
    is_system = type(r) is np.ndarray and r.size <= _REDUNDANT * x.size
    if not (is_system and best.f and outcome.status.is_success) or known.noise:
        return None
    sizes = guess_scales(known.origin.x, box)
    if outcome.jacobian:
        Jt = outcome.jacobian.Jt
    else:
        steps = _DIFFERENCE * np.maximum(abs(x), _NEAR_ZERO * sizes)
        Jt = (yield from derivative(best, steps, box, width=known.task.batch)).T
    if best.residual_norm > known.task.tol * norm(row_norms(Jt) * x):
        return None
    terms = abs(x).dot(abs(Jt))
    # Light rows of data may stay unmet, but then their terms are at least comparable.
    allowed = terms * (_UNMET if r.size <= x.size else 1 / _UNMET)
    if not (is_unmet := abs(r) > allowed).any():
        return None

    def residuals_at(z: Vector) -> Steps[Vector]:
        return (yield from known.at(z)).residuals

    usual = np.maximum(sizes, abs(x).max())  # the start itself may be all but 0
    zeroed = yield from residuals_at(x * (abs(x) > _NEAR_ZERO * usual))
    if (is_unmet := is_unmet & ~(abs(zeroed) <= _VANISHED * abs(r))).any():
        # A residual that stays as it is, is a constant or the rounding of hidden terms.
        shares = _NEAR_ZERO * uneven_shares(x.size)
        may_be_rounding = abs(r) <= _ROUNDING * usual.dot(abs(Jt))
        nudged = yield from residuals_at(x + shares * np.where(x, x, EPS * usual))
        aside = yield from residuals_at(box.inward(x, shares * sizes))
        is_unmet &= np.where(may_be_rounding, nudged, aside) != r
    if not is_unmet.any():
        return Accept("those that are unmet have their roots at 0, or cannot change")
    text = reasons.UNMET_EQUATION.text.format(int(is_unmet.argmax()))
    return Reject(reasons.UNMET_EQUATION._replace(text=text))
