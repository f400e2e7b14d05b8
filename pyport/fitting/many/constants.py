"""The tuning constants, beside those that it shares with `levenberg_marquardt`.

Those with no source were chosen on our benchmarks.
"""

# Numbers in a block's Jacobians. Fewer pay numpy's overhead, and more leave the cache.
BLOCK_NUMBERS = 330_000
LEAST_BLOCKS = 4  # so that workers can share even a few rows of a slow model


class Damping:
    SLACK, ROUNDS = 0.1, 10  # of the radius, and the tries to meet it (Moré, 1978)
    LEAST = 1e-13  # keeps a singular system solvable


class Patience:
    JACOBIANS = 50  # `fit` does better on a curve that needs more
    TRIALS = 10  # from one Jacobian: each halves the step at least
    STEP_SIZES = 6  # tries at the difference steps of one Jacobian


class Difference:
    LEAST_UNIT = 1e-3  # of the move that changes the whole curve, for a value near 0
    SLACK = 1e3  # a step this far from the best one is taken again
    GROWTH = 1e6  # of a step that had no effect


class Tolerance:
    STEP = 2e-4  # standard errors: the Gauss-Newton step that may remain
    ROUNDINGS = 4.0  # or so many times the rounding of the curve, for exact data
    ERRORS = 1e-4  # the bound on their relative error, which is some ten times too high
    SAME = 1e-12  # of a curve's height: arrays and scalars round differently


class Probe:
    SPREAD = 1e-3  # of the start: enough to show mixing, and unlikely to leave a domain
    REACH = 1e-2  # standard errors, over which the model must be straight
