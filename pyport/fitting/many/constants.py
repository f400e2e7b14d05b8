"""The constants of `fit_many`, other than those shared with `least_squares`.

Those that cite no source were chosen on our benchmarks.
"""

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
    """Iteration limits. A curve that does not converge within them is left to `fit`."""

    ITERATIONS = 50  # `fit` does better on a curve that needs more
    TRIAL_STEPS = 10  # per Jacobian; each failure at least halves the step
    STEP_SIZES = 6  # attempts to find good difference steps for one Jacobian


class Difference:
    """The choice of the forward-difference steps."""

    # The size of a parameter near 0 is taken as at least this fraction of the move that
    # changes the curve as much as the median parameter does.
    MIN_RELATIVE_SIZE = 1e-3
    # A difference is repeated if its step is off the optimal one by more than this
    # factor.
    MAX_STEP_RATIO = 1e3
    GROWTH = 1e6  # the factor by which a step grows if it changed no residual


class Tolerance:
    # A curve has converged if its Gauss-Newton step is below this many standard errors.
    STEP = 2e-4
    # It has also converged if that step changes the residuals by less than this
    # multiple of their rounding error. This is the test that exact data pass.
    ROUNDINGS = 4.0
    # The limit on the estimated relative error of the standard errors. The estimate is
    # about ten times too high.
    STDERR_ACCURACY = 1e-4
    # Two evaluations of a curve agree if they differ by less than this fraction of its
    # magnitude. They need not be equal, as arrays and scalars round differently.
    REPRODUCIBILITY = 1e-12


class Probe:
    # The relative difference between the trial curves in the test of broadcasting. It
    # is large enough to reveal a model that mixes curves, yet unlikely to leave its
    # domain.
    PERTURBATION = 1e-3
    LINEAR_RANGE = 1e-2  # the model must be linear over this many standard errors
