"""The tuning constants, chosen on our benchmarks. A decrease is a share of the cost."""


class Step:
    LONGEST_DIFFERENCE = 0.01  # in units
    LINEARITY_TEST = (
        10.0  # a variable that wants to go further, in sizes, is tried there
    )
    LEAST_FOR_UPDATE = 1e-3  # a smaller decrease needs a fresh Jacobian, not Broyden's
    CORRECTIONS = 3  # the most geodesic corrections of one step
    HARMLESS_ERROR = 0.1  # a step whose error is below this share of |r| is not refused


class Stop:
    """The search ends with a step in the region that meets any of these."""

    # It is within this many times `tol`, and at most this long: convergence is fast.
    TOLERANCES, LONGEST = 300, 3e-6
    NEGLIGIBLE = 1e-13  # it predicts less decrease than this
    DOUBTFUL = (
        1e-10  # it fails, and predicted no more than the differences' errors could
    )


class Asymptote:
    """The cost is taken to be on one after several long steps that gain little."""

    STEPS = 3  # a model with a redundant parameter drifts for fewer
    SLOW = 1e-2  # the decrease below which a step counts
    LEAST_SHARE = 0.1  # a unit counts for at least this share of its variable
    # Far out on one, every step fails and the radius collapses, since the slope is only
    # the error of the differences. A predicted decrease below this is then not
    # believed.
    UNREAL_DECREASE = 3e-6


class GiveUp:
    FAILURES = 10  # refused steps in a row from one Jacobian, or failed trials in all
    SHORT_STEP = 1e4  # a step within so many difference steps is linear, but for noise
    BEHIND = 30  # abandon a restart whose gap exceeds so many times its last decrease
