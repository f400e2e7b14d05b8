"""The tuning constants. Those with no source were chosen on our benchmarks.

`region.py` defines sizes and units. A decrease is a share of the cost.
"""

MANY_VARIABLES = 150  # above this, geometry steps save calls but take milliseconds each
STALE_SLOPE = 10.0  # a measured slope this many times the model's is out of date


class Resolution:
    """Powell's ρ, the lower limit of the radius Δ."""

    SNAP = 1.5  # a Δ within this many ρ becomes ρ (Powell)
    REFINE = 0.1  # the factor by which ρ falls (Powell)


class Geometry:
    DUE = 0.1  # the points are improved after a step with a lower ratio (Powell)
    FAR = 2.0  # a point more radii away than this spoils the model (Powell)
    NEAR = 0.1  # the length of a geometry step, in radii (as in Powell's LINCOA)
    VARIABLES_PER_STEP = (
        8  # one poor step is followed by up to 1 + n / 8 geometry steps
    )
    DISTANCE_POWER = 2  # of the squared distance, in choosing a point to drop (DFO-GN)


class Round:
    """How the places of a round are filled, beyond the first."""

    STEPS = 0.5  # this share goes to steps, and the rest to points beside the steps
    FACTORS = 3.0, 9.0, 0.4, 27.0, 0.16  # on the radius, for the further steps
    AT_EDGE = (
        0.9  # a step below this share of the radius has reached the model's minimum
    )
    TOO_HIGH = (
        10.0  # a point with this many times the centre's |r| would spoil the model
    )
    MEMORY = 64  # the most that a round adds to the old points that are kept


class Curvature:
    """The old points from which the residuals' second derivatives are estimated."""

    MEMORY = 16  # the most that are kept; small problems keep n + 2
    BEYOND = 100.0  # one within so many difference steps would only add rounding errors
    DISTINCT = 1.01  # those whose distances agree to this factor are one old Jacobian's
    CUBIC = 0.2  # the variance of the neglected third-order terms, over the second's
    RIDGE, TINY = 1e-10, 1e-150  # keep the system regular when points coincide


class Difference:
    """The steps of a fresh Jacobian, and the changes of r that they should cause."""

    FIRST = 1e-6  # in units, before anything is known; single precision still responds
    WIDEST = 0.1  # in units
    GIVEN = 1e-20  # in sizes: the step that stands for a derivative from the user
    RESCALE = 1e3  # the factor by which a step is lengthened or shortened
    MAX_SHORTENINGS = 6
    SUSPECT = 1e-5  # a first change above this share of |r| may be noise
    LOCAL = 1e-2  # a change above this share of the start's |r| is no longer local,
    PRECISE = 1e5  # unless it is within this many times the noise
    VISIBLE = 2.0  # a change must be this many times the noise, which alone gives √2


class Noise:
    ABOVE_ROUNDING = 1e3  # errors this many times the rounding have another cause
    FIRST_STEP = 0.03  # of a difference step, so that curvature does not pass for noise
    LENGTHEN = (
        30.0  # the factor on that step while the residuals show no scatter at all,
    )
    LONGEST = 0.03  # up to this many units
    NEAREST = (
        0.1  # times the root of the relative noise: a nearer point adds only noise
    )
    UNDERESTIMATE = (
        10.0  # a search that assumed so many times too little proves nothing
    )


class Stationary:
    """Limits on the decrease that a fresh Jacobian predicts."""

    SMALL = 1e-4  # one that may remain, once steps have failed,
    IN_NOISE = 10.0  # or this many times the root of the relative noise
    CERTAIN = 1e-12  # one so small that noise cannot have shaped the slopes
    STUCK = 1e-5  # steps that achieve less than this share of it lead nowhere,
    CRAWL = 1e-2  # as do those below this share, if the decrease is small in itself
    CANCELLED = 1e-5  # at a root, each residual is below this share of its own terms


class LongStep:
    LEAST_DECREASE = 1e-6  # a long step must promise this,
    ABOVE_NOISE = 10.0  # and this many times the relative noise
    RATIO = 4.0  # of the lengths of successive steps
    CORRECTIONS = 8  # of one step for the curvature; each must halve its error
    HEAVY = (
        100.0  # a residual this many times steeper than a typical one is weighted down
    )
    LIGHTER = 0.1  # such weights are worth a search if some are below this
