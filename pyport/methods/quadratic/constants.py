"""The tuning constants. Those with no source were chosen on our benchmarks.

Lengths are in radii of the trust region, unless a comment says otherwise. The stopping
rule is shared with other methods, and keeps its constants in `common/smoothness.py`.
"""


class Ratio:
    """Thresholds on the actual reduction divided by the predicted one."""

    POOR, GOOD = 0.1, 0.7  # Powell's values


class Radius:
    """The radius Δ, and the resolution ρ that is its lower limit."""

    SHRINK, GROW = 0.7, 2.0  # the next Δ, in lengths of a poor or a good step
    SNAP = 1.5  # if Δ ≤ SNAP·ρ, then Δ is set to ρ (Powell)
    SHORT = 0.5  # a step shorter than SHORT·ρ is not evaluated (Powell)
    SHRINK_SHORT = 0.3  # the factor on Δ after such a step
    # The usual factors on ρ. It falls more slowly where the function is rough, because
    # a kink takes several iterations to show.
    REFINE_SMOOTH, REFINE_ROUGH = 0.5, 0.7
    REFINE_MOST = 0.01  # the smallest factor on ρ, used after a very short step
    ON_BOUND = 1e-9  # a point within this fraction of its step of a bound is put on it


class Shape:
    """How the ellipsoid adapts to the eigenvalues of the model's Hessian."""

    RATE = 0.15  # one update removes this fraction of the spread of their logarithms
    FLATTEST = 1e-6  # those below this fraction of the largest are treated as equal
    MAX_RATIO = 5.0  # they are clipped to within this factor of their geometric mean


class Geometry:
    """The interpolation points, and the steps that improve them."""

    FIRST_STEP = 0.6  # the initial radius, as a fraction of each variable's scale
    POINTS_PER_VARIABLE = 4
    # A geometry step is taken if the variance of the model's gradient exceeds this, in
    # units of the prior variance of the Hessian.
    MAX_VARIANCE = 1.0
    # Geometry steps stop after this many trials per variable without a decrease, so
    # that ρ can be reduced.
    MAX_FAILED_TRIALS = 4
    NEAR = 3.0  # points within this distance measure the error of the linear model


class Round:
    """The extra points that fill a round of parallel evaluations.

    They lie around the trial point. Steps at other radii did no better.
    """

    DISTANCE = 0.3  # their distance from the trial point, as a fraction of the step
    PER_VARIABLE = 4  # more extra points than this per variable would not save a round
    TIE_BREAK = 0.05  # the power that brings the factors for breaking ties close to 1
    KEPT = 2  # the interpolation set grows by this many points for each extra point


class Kernel:
    """The weights of the terms of the kernel in `model.py`."""

    FAR = 1e-7  # stands for the quartic and higher terms
    INITIAL_CUBIC = 1e-3
    RANGE = 1e-6, 1.0  # the limits on the weights `cubic` and `rough`
    HALF_ROUGH = 1e-2  # the weight `rough` at which `Model.roughness` is ½
    MAX_ROUGH_IF_SMOOTH = 1e-4  # `rough` is cut to this once the function looks smooth
    UPDATE_LIMITS = 0.1, 10.0  # the limits on the ratio by which a refit tunes a weight
    PRIOR, RIDGE = 1e-10, 1e-14  # regularise a gradient that no point determines
    MIN_VARIANCE = 1e-18  # keeps the kernel nonsingular, since it is 0 at the centre


class Sqp:
    """Steps under constraints."""

    NORMAL_SHARE = 0.8  # the normal step may use this fraction of Δ (Omojokun)
    MARGIN = 1.5  # the penalty is this many times the least that would suffice
    # The subproblem is solved again only if the new multipliers change the Hessian of
    # the Lagrangian by more than this fraction.
    MIN_HESSIAN_CHANGE = 0.02
    CORRECTIONS = 3  # the most Newton steps in a second-order correction
    RANK_TOL = 1e-8  # they ignore singular values below this fraction of the largest
    MIN_CORRECTION = 1e-8  # a violation below this fraction of the step is left alone
    MAX_CORRECTION = 0.5  # a correction above this fraction of the step is discarded
    # While no constraint is active, the penalty is this fraction of the slope of f.
    INACTIVE_PENALTY = 1e-3


class Stopping:
    """When the search ends, and what it reports."""

    # The size of a variable that tends to zero stays above this fraction of its first
    # step.
    LEAST_SIZE = 0.1
    # The search is still following a smooth valley if the model's roughness is below
    # the first of these and ρ is above the second.
    VALLEY_ROUGHNESS, VALLEY_RHO = 0.5, 1e-3
    # It then hands over to a method that takes differences, but only if the noise is
    # below this fraction of the error of the linear model.
    VALLEY_NOISE = 1e-6
    # A curvature counts as positive above this fraction of the linear model's error.
    MIN_CURVATURE = 1e-3
    # An active constraint c is regular if (|c| + |∇²c|)·|∇²c| < REGULAR·|∇c|².
    REGULAR = 0.1
