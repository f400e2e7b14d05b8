"""Every way in which a search can end: the status, and the reason in words.

The trace quotes these sentences, and so does `Result.message` if it is no success.
"""

from enum import IntEnum
from typing import NamedTuple


class Status(IntEnum):
    """Why a run ended. The numbers are stable."""

    CONVERGED = 0
    NOISE_FLOOR = 1
    MAX_EVALS = 2
    MAX_ITER = 3
    UNBOUNDED = 4
    INFEASIBLE = 5
    NOT_FINITE = 6
    NO_CHANGE = 7
    STALLED = 8
    SINGULAR = 9
    NO_DIRECTION = 10
    BREAKDOWN = 11
    STOPPED = 12
    INTERRUPTED = 13
    RUNNING = 14
    TARGET_REACHED = 15
    MAX_TIME = 16
    OUTAGE = 17

    @property
    def is_success(self) -> bool:
        return self in (Status.CONVERGED, Status.NOISE_FLOOR, Status.TARGET_REACHED)


class Reason(NamedTuple):
    status: Status
    text: str = ""  # if the status alone does not say it all
    remedy: str = ""  # if there is a better one than the status suggests


def _converged(text: str) -> Reason:
    return Reason(Status.CONVERGED, text)


def _stalled(text: str, remedy: str = "") -> Reason:
    return Reason(Status.STALLED, text, remedy)


_STATE_THE_LIMIT = "Give the limit as a bound or a constraint, or try another start."

# Claims of a minimum. `verify/` tests them.
FINISHED = Reason(Status.CONVERGED)
ROOT = _converged("The residuals vanish.")
CONVEX_MODEL = _converged("A quadratic model has its minimum here, and curves up.")
SLOPES_VANISH = _converged("The slopes vanish, except against bounds and constraints.")
NO_DECREASE_PREDICTED = _converged("A fresh Jacobian predicts no further decrease.")
NO_GAIN_AT_ANY_STEP = _converged("Neither wide steps nor short ones gain anything.")
SMALL_DUALITY_GAP = _converged("The duality gap of the penalties has closed.")
SHORT_STEPS = _converged("The steps have become shorter than the tolerance.")
FLAT = _converged("The steps gain nothing more, but some direction is flat.")
LOST_IN_NOISE = _converged("The steps gain no more than the noise.")
AT_INFINITY = _converged(
    "The cost still falls, but towards a limit that is all but reached."
)
ALL_POINTS_TRIED = _converged("Every whole point within the bounds has been tried.")
NOISE_FLOOR = Reason(Status.NOISE_FLOOR)
_AVERAGE = "The noise is large, and method='stochastic' gets further by averaging it."
LARGE_NOISE = Reason(Status.NOISE_FLOOR, "Single values show no way down.", _AVERAGE)

# The verdicts of the stochastic method.
NO_WAY_DOWN = Reason(
    Status.NOISE_FLOOR,
    "The model of the mean shows no way down.",
    "A larger max_evals would give more digits.",
)
LOWEST_MEAN = Reason(
    Status.NOISE_FLOOR,
    "Of the lowest points found, this one has the lowest mean.",
    "A larger max_evals would make the choice surer.",
)
STILL_DESCENDING = Reason(Status.MAX_EVALS, "The mean was still falling.")
ONLY_NOISE = Reason(Status.MAX_EVALS, "The noise hides every change near this x.")
NO_MODEL = Reason(Status.MAX_EVALS, "The calls do not determine a model.")
NOISY_CONSTRAINTS = _stalled(
    "The constraints differ between two calls at one x, and this method needs exact "
    "ones.",
    "Fix their seed, or add them to the objective as a penalty.",
)

# Another method takes over from these.
LONG_VALLEY = _stalled("The quadratic model is following a long, smooth valley.")
SQP_UNSETTLED = _stalled("SQP has not ended at the best feasible point.")
SQP_UNSETTLED_TWICE = _stalled("A second SQP search has not ended there either.")
IRREGULAR = _stalled("The residuals do not change as their differences predict.")
UNPROMISING = _stalled("The cost falls too slowly to get below that of another search.")
JUMP = _stalled("The function jumps, so its upper level now counts as failure.")
STAGE_AT_WALL = _stalled("A stage of the penalties has ended against a wall.")

# A method can go no further.
KINK = _stalled("The function has a kink here, which a quadratic model cannot fit.")
KINK_ON_LINE = _stalled("The slope jumps here, so the gradient gives no way down.")
WALL = _stalled("Every step downhill leads to a failed trial.", _STATE_THE_LIMIT)
OVERFLOW = _stalled(
    "The values vary too widely for the arithmetic of the model.",
    "Add bounds, or minimise the logarithm.",
)
DECREASE_NOT_FOUND = _stalled(
    "The Jacobian predicts a decrease that no step achieves.",
    "Check that the residuals are smooth, and that any jac is right.",
)
NOISY_DIFFERENCES = _stalled(
    "The noise is too large for this method's differences.", "Use method='auto'."
)
DESCENT_UNFINISHED = _stalled(
    "Steepest descent is too slow here to reach the minimum.",
    "Leave options['finish'] at True.",
)
GAP_REMAINS = _stalled("The duality gap of the penalties does not close.")
END_INFEASIBLE = _stalled("The penalties have ended just outside the constraints.")
NO_ROOT = _stalled("The residuals vanish at none of the minima that were found.")
BETTER_NEIGHBOUR = _stalled(
    "A whole point beside the end of the three stages is better.",
    "Use method='auto', which follows them with a neighbour search.",
)
CONSTRAINTS_CONFLICT = Reason(
    Status.INFEASIBLE, "The linearised constraints contradict each other."
)
VIOLATION_REMAINS = Reason(
    Status.INFEASIBLE, "The violation has a local minimum above 0."
)

# A check refuses the claim.
TOO_SLOW = _stalled("It stopped gaining, or gained too slowly to be worth its calls.")
FALLS_IN_NOISE = _stalled("The mean still falls, by less than the noise.", _AVERAGE)
TOO_MANY_RUNS = _stalled(
    "The method was run again and again, and no end passed the checks."
)
RUNS_AWAY = _stalled(
    "Some variables grow without limit while their effects cancel.",
    "Add bounds, or try another start.",
)
ASYMPTOTE = _stalled(
    "No estimate exists: the value levels off towards a limit that a variable reaches "
    "only at infinity.",
    "Add bounds, or try another start.",
)
TOO_NARROW = _stalled(
    "It has run down a valley that is now as narrow as the rounding of x, so there may "
    "be no minimum.",
    "Add bounds, a penalty or a prior.",
)
UNMET_EQUATION = _stalled(
    "Residual {} is as large as its own terms, but too small beside the others to be "
    "seen in the sum of squares.",
    "Divide each equation by the size of its terms.",
)
IMPASSABLE_WALL = _stalled("It has met a wall that it cannot follow.", _STATE_THE_LIMIT)
SLOPELESS_CONSTRAINT = _stalled(
    "No multiplier exists, because a constraint has no slope where it holds, as when "
    "it is squared.",
    "Make it change sign there: h(x), not h(x)**2.",
)
FIT_KEEPS_MOVING = _stalled(
    "The Jacobian for the errors led to a lower point after every search."
)
FAR_AND_FALLING = Reason(
    Status.UNBOUNDED, "The search has gone over 1e13 times its first scale."
)
SINGULARITY = Reason(
    Status.UNBOUNDED,
    "It falls as much again for each decade that a variable shrinks or grows, so no "
    "estimate exists.",
    "Bound that variable, or add a penalty or a prior.",
)

# The run is ended from outside.
INTERRUPTED = Reason(Status.INTERRUPTED)
OUT_OF_RANGE = Reason(Status.UNBOUNDED, "The point or its value is about to overflow.")
MINUS_INFINITY = Reason(Status.UNBOUNDED, "The value is -inf just beside this point.")
SQUARES_UNDERFLOW = Reason(Status.BREAKDOWN, "The squares of the residuals underflow.")
NOWHERE_FINITE = Reason(
    Status.NOT_FINITE,
    "Nor is it at any other point that was tried.",
    "Check the function, or narrow the bounds to where it is defined.",
)
NON_FINITE_POINTS = Reason(
    Status.BREAKDOWN, "It keeps asking for an x that is not finite."
)
