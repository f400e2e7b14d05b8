"""The tuning constants. Those with no source were chosen on our benchmarks.

Lengths are in units of the variables' scales.
"""


class Diagonal:
    """The scales, and the diagonal matrix on which the BFGS updates are built."""

    # A scaled slope below this fraction of the largest suggests that the guess at that
    # variable's scale is wrong.
    MIN_SLOPE_RATIO = 1e-4
    SAME_UNITS = 30.0  # scales within this factor of each other are treated as equal
    SAME_CURVATURE = 6.0  # so are curvatures within this factor of their median
    # The curvatures are used as measured after all, if that multiplies the mismatch in
    # the next secant equation by less than this.
    BETTER = 0.5
    # Each curvature is raised until a typical slope gives a step no longer than this,
    MAX_STEP = 30.0
    FLATTEST = 1e-3  # and to at least this fraction of the typical curvature
    KEPT = 0.1  # one update leaves at least this fraction of each curvature


class Memory:
    """The number of pairs (s, y) that are kept. Ill-conditioned problems need many."""

    USUAL, PER_VARIABLE = 100, 2  # it is the larger of USUAL and PER_VARIABLE·n,
    FLOATS, LEAST = 200_000, 30  # but at most the larger of FLOATS / n and LEAST
    REPORTED = 500  # the result has `hess_inv` for up to this many variables
    # At a bound, a pair is used only if the free variables give this fraction of sᵀy.
    ON_FACE = 0.1


class Difference:
    """Finite differences."""

    SHORTEST, LONGEST, LONGEST_IN_NOISE = 1e-13, 1e-3, 0.3  # limits on their steps
    # Forward differences are used while each step decreases the merit by this many
    # times what their errors could account for.
    FORWARD_MARGIN = 100.0
    GIVEN_TOL = 1e-5  # the relative error that is allowed in the user's derivatives


class Line:
    """The line search."""

    LONGEST = 10.0  # the first trial moves no variable further than this
    CUT = 0.1, 0.5  # the limits on the factor that shortens a rejected step
    GROWTH = 4.0  # the largest factor by which a step is extended
    REFINEMENTS = 8  # the most rounds after the minimum has been bracketed
    FACTORS = 2.0, 0.5, 1.4, 0.7, 4.0, 0.25, 0.1  # these multiples of t fill a round
    SAME = 0.05  # a multiple within this fraction of an earlier trial is left out
    LOOSEST = 0.5  # the relative accuracy in t if the gradient costs no evaluations
    # The limits on the curvature at the end of a step, divided by its mean along it.
    END_CURVATURE = 0.2, 5.0
    SHORT = 0.05  # a step is short if it is below this fraction of the first trial
    MAX_SHORT_STEPS = 2  # after so many short steps, the search tests for a kink


class Stopping:
    """When a decrease, a step or a slope is negligible."""

    ABOVE_ROUNDING = 100.0  # a decrease must be this many times the rounding error
    # A step must exceed both tol / TOL_DIVISOR and the smaller of tol and TIGHT_TOL.
    TOL_DIVISOR, TIGHT_TOL = 1e3, 1e-8
    # A slope of the Lagrangian counts as 0 below this fraction of the size of its terms
    # plus the slope of f at the start.
    ZERO_SLOPE = 1e-5
    # The size of a variable that tends to zero stays above this fraction of its first
    # scale.
    LEAST_SIZE = 0.1


class Noise:
    """The measurement of noise along a line."""

    INTERVALS = 1e-5, 3e-4, 1e-2, 0.3  # lengths, tried in turn until the values differ
    DIFFERENCES = 100.0  # the first interval is at most this many difference steps
    # A curvature this many times that over the first, wide steps is a ripple.
    RIPPLE = 10.0
    CLEAR_OF_KINK = 1e-4  # at the end, noise is measured this far from the best point
    MARGIN = 10.0  # the test of the user's derivatives allows this many times the noise


class Sqp:
    """Steps under constraints."""

    MARGIN = 1.5  # each penalty is at least this many times its multiplier
    DAMPING = 0.2  # y is damped so that sᵀy ≥ DAMPING·sᵀBs (Powell)
    # The violation affects the search path only if its penalty exceeds this fraction of
    # the merit's slope.
    SMALL = 0.1
    # Multiples of the slope of f that are added in turn to the Hessian's diagonal,
    # until the subproblem gives a usable step.
    REGULARISATION = 0.0, 1e-4, 1e-2, 1.0
    # A step satisfies the linearised constraints if it leaves a violation of at most
    # VIOLATION_TOL times the present one, plus STEP_TOL times its own length.
    VIOLATION_TOL, STEP_TOL = 1e-3, 1e-9
    # The constraints conflict if the best step leaves this fraction of the violation.
    CONFLICT = 0.9
    # The stabilisation parameter in `programme.py`: for a constraint that must hold,
    # and for one that is only satisfied in the sense of least squares.
    FIRM, SOFT = 1e-11, 1e-3
