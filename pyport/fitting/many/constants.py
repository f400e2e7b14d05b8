"""The constants of `fit_many`, other than those shared with `least_squares`.

Those that cite no source were chosen on our benchmarks.
"""

from typing import NamedTuple

from pyport.methods.common.algebra import EPS

# The number of floats in the Jacobians of one block. In a smaller block numpy's
# overhead per call dominates, and a larger block does not fit in the cache.
BLOCK_NUMBERS = 330_000
MIN_BLOCKS = 4  # so that workers can share even a few rows of a slow model


class Damping:
    """The choice of the Levenberg-Marquardt parameter."""

    # A step may exceed the radius by this fraction (Moré, 1978).
    RADIUS_TOLERANCE = 0.1
    MAX_ITERATIONS = 10  # on the damping, to achieve that (Moré, 1978)
    MIN = 1e-13  # the smallest damping, which keeps a singular system solvable


class Limit:
    """Iteration limits. A curve that does not converge within them is unproved."""

    ITERATIONS = 50  # `fit` does better on a curve that needs more
    TRIAL_STEPS = 10  # per Jacobian; each failure at least halves the step
    STEP_SIZES = 6  # attempts to find good difference steps for one Jacobian


class Difference:
    """The choice of the forward-difference steps."""

    # The size of a parameter near 0 is taken as at least this fraction of the move that
    # changes the curve as much as the median parameter does.
    MIN_RELATIVE_SIZE = 1e-3
    GROWTH = 1e6  # the factor by which a step grows if it changed no residual


class Precision(NamedTuple):
    """The tolerances that depend on the model's arithmetic."""

    eps: float  # the relative rounding error of its values
    # A curve has converged if its Gauss-Newton step is below this many standard errors.
    step: float
    # It has also converged if that step changes the residuals by less than this
    # multiple of their rounding error. This is the test that exact data pass.
    roundings: float
    # The limit on the estimated relative error of the standard errors. The estimate is
    # about ten times too high.
    stderr_accuracy: float
    # Two evaluations of a curve agree if they differ by less than this fraction of its
    # magnitude. They need not be equal, as arrays and scalars round differently.
    reproducibility: float
    # A difference is repeated if its step is off the optimal one by more than this
    # factor. A move of so many steps is well clear of rounding.
    step_ratio: float


DOUBLE = Precision(
    EPS, 2e-4, roundings=4, stderr_accuracy=1e-4, reproducibility=1e-12, step_ratio=1e3
)
SINGLE = Precision(
    2**-24, 5e-3, roundings=1, stderr_accuracy=0.1, reproducibility=1e-6, step_ratio=10
)


class Signal:
    """What tells a curve with a signal from a constant in white noise."""

    # The decrease of χ² from that of a constant, in variances: five standard errors.
    # The best of many placings of a peak in noise seldom gains half of that.
    GAIN = 25.0
    # Few points cannot give such a gain, so this multiple of χ² itself will also do.
    RELATIVE_GAIN = 2.0
    ONE_POINT = 0.8  # a gain rests on one point if that gives this share of it
    # The correlation of neighbouring points, in its own standard errors or as it is.
    CORRELATION_ERRORS, CORRELATION = 4.0, 0.6
    ADJACENT_COUNTS = 3  # so many pairs of single counts are no correlation
    SPIKE = 10.0  # interquartile ranges beyond a quartile: 14 standard deviations
    NEARLY_ZERO = 1e-12  # a mean count that is as good as 0, but safe from rounding


class Slow:
    """When the search of a curve with no signal is given up.

    Gauss-Newton converges linearly, and the more slowly the weaker the signal. On pure
    noise it often never does.
    """

    RATIO = 0.25  # an iteration is slow if it leaves this share of the decrease to come
    # The iteration counts only if that decrease is below this share of the cost, since
    # the way from a poor start is slow too.
    NEAR = 0.5
    # A curve is allowed ITERATIONS + (gain/GAIN)² of them, so that a faint signal is
    # still followed to its minimum. The gain is that of `Signal`.
    ITERATIONS, GAIN = 3, 4.0


class Unresolved:
    """What shows that the Jacobian does not determine a parameter."""

    COLUMN_ERROR = 1e-2  # the relative error of its own column
    # Or its variance falls by the second factor if the damping rises by the first.
    DAMPING, VARIANCE_RATIO = 100.0, 2.0
    # Or its variance would fall by this factor if the undetermined ones were known.
    INFLATION = 10.0


class Probe:
    # The relative difference between the trial curves in the test of broadcasting. It
    # is large enough to reveal a model that mixes curves, yet unlikely to leave its
    # domain.
    PERTURBATION = 1e-3
    # The relative length of the line along which the model's rounding is measured, and
    # the range of relative noise that single precision explains.
    NOISE_LINE, SINGLE_NOISE = 1e-4, (1e-9, 1e-5)
    NOISE_RATIO = 4.0  # two estimates of noise agree within this (Moré and Wild, 2011)
    # The most that a parameter moves in the test for being undetermined, in its sizes.
    REACH = 10.0
    LINEAR_RANGE = 1e-2  # the model must be linear over this many standard errors
