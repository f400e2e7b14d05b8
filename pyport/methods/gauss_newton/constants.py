"""The tuning constants. Those with no source were chosen on our benchmarks.

The cost is |r|², and a reduction is a share of it. A variable's size is how far it may
range. Its unit, in which the radius is measured (Moré's 1/D), is at most that.
"""

MANY_VARIABLES = 150  # above this, geometry steps save calls but take milliseconds each
VANISHED = 0.1  # of a slope at the start of a stored run


class Radius:
    """The radius Δ and the resolution ρ. With Δ = 1 a variable can go to 0."""

    FIRST = 0.3
    CAUTIOUS = 0.9  # only a step with an exact ratio leads beyond this
    GROW, GROW_EXACT = 3.0, 4.0  # times the step
    SHRINK, SHRINK_FRESH = 0.5, 0.25
    SNAP = 1.5  # a Δ within this many ρ becomes ρ (Powell)
    REFINE = 0.1  # the factor on ρ (Powell)


class Ratio:
    """The actual reduction over the predicted one."""

    POOR, GOOD = 0.1, 0.7  # Powell's
    EXACT = 0.01  # the relative error in both the reduction and the cost that remains


class Geometry:
    FAR = 2.0  # radii: a point beyond this spoils the model (Powell)
    NEAR = 0.1  # radii: the length of a geometry step (as in Powell's LINCOA)
    VARIABLES_PER_STEP = 8  # one poor step pays for 1 + n / 8 geometry steps
    REMOTENESS = 2  # the power of the squared distance in an exchange (DFO-GN)


class Round:
    """How the places of a round are filled, beyond the first."""

    STEPS = 0.5  # their share for steps; the rest go to the steps' companions
    FACTORS = 3.0, 9.0, 0.4, 27.0, 0.16  # on the radius, for the further steps
    AT_EDGE = 0.9  # of the radius: a shorter step has reached the model's minimum
    WILD = 10.0  # times |r|: a point so high up would only spoil the model
    MEMORY = 64  # the most that a round adds to the old points that are kept


class Curvature:
    MEMORY = 16  # the most old points that measure it; small problems keep n + 2
    BEYOND = 100.0  # difference steps: nearer old points would only add rounding
    DISTINCT = 1.01  # old points as alike in distance as this are one Jacobian's
    CUBIC = 0.2  # the variance of the neglected third-order terms, against the second
    RIDGE, TINY = 1e-10, 1e-150  # keep the system regular when points coincide
    MAX_BEND = 0.5  # of the step: a larger correction is not believed
    MARGIN = 0.7  # by which the second order must have predicted better, to be used


class Difference:
    """The steps of a fresh Jacobian, and the changes in r that they should cause."""

    FIRST = 1e-6  # units, before anything is known; single precision can still tell
    WIDEST = 0.1  # units
    TANGENT = 1e-20  # sizes: the step that stands for a given derivative
    RESCALE, RETREATS = 1e3, 6  # the factor on a step, and how often it may shrink
    SUSPECT = 1e-5  # of |r|: a first change so large may be noise
    LEAP = 1e-2  # of the first |r|: a larger change is no longer local
    VISIBLE = 2.0  # times the noise, which alone gives √2
    PRECISE = 1e5  # times the noise: no step is shortened to show less


class Size:
    LEAST = 1e-150  # so that shares of a size do not underflow
    LEVEL = 2.0  # a unit changes r by up to this times the largest |r| or |xᵢ·Jᵢ|
    FADE = 0.9  # per step, of the steepest slope seen, which sets the unit
    STALE = 10.0  # a measured slope this far above the model's is out of date


class Noise:
    ABOVE_ROUNDING = 1e3  # errors this far above rounding have another cause
    SURE = 3.0  # times the noise: a change that is not luck
    SHORT = 0.03  # of a difference step, so that curvature does not pass for noise
    LENGTHEN, LONGEST = 30.0, 0.03  # a factor and a limit in units, to cross rounding
    NEAREST = 0.1  # times the root of the scatter: a nearer point would add only noise
    SURPRISE = 10.0  # a search that assumed this much too little proves nothing
    PATIENCE = 4  # restarts without gain that show the noise floor
    ATTEMPT = 4  # times n + 1: the calls that one of them usually takes
    HOP = 2.0  # difference steps: how much further out each of them starts


class Verdict:
    STATIONARY = 1e-4  # a predicted reduction that is small, once steps have failed
    DOUBT = 10.0  # times the root of the noise, which is how well slopes are known
    CERTAIN = 1e-12  # one so small that noise cannot have shaped the slopes
    CRAWL = 1e-5  # of the predicted reduction: a round that gains less is stuck
    BALANCED = 1e-5  # of its own terms: the most that any residual of a root may be


class LongStep:
    NOTABLE, CLEAR = 1e-6, 10.0  # the least reduction sought; and in times the noise
    RATIO = 4.0  # of the lengths of successive steps
    CORRECTIONS = 8  # for the bend, per step; each must halve the miss
    HEAVY = 100.0  # times the slope of a typical residual
    LIGHTER = 0.1  # lighter weights are worth a search if some are below this


class Restart:
    WEAK = 1e-4  # a variable is weak if doubling it moves r by less than this of |r|
    STILL = 1e-4  # of its size: a variable that moved less may be held by a symmetry
    FURTHER = 2.0  # the factor by which a runaway is held further out
    REDUNDANT = 1e-8  # the squared sine of the angle from a column of J to the others
    RIDGE = 1e-12  # far below that, and above rounding
