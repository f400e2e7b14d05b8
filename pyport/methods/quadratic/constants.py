"""The tuning constants. Those with no source were chosen on our benchmarks.

Lengths are in radii of the trust region, unless a comment says otherwise. The stopping
rule is shared with other methods, and keeps its constants in `common/smoothness.py`.
"""


class Ratio:
    """The actual reduction over the predicted one."""

    POOR, GOOD = 0.1, 0.7  # Powell's


class Radius:
    """The radius Δ, and the resolution ρ that is its lower limit."""

    SHRINK, GROW = 0.7, 2.0  # the next Δ, in lengths of a poor or a good step
    SNAP = 1.5  # a Δ within this many ρ becomes ρ (Powell)
    SHORT = 0.5  # of ρ: a shorter step is not worth an evaluation (Powell)
    SHRINK_SHORT = 0.3  # the factor on Δ after such a step
    REFINE_SMOOTH, REFINE_ROUGH = 0.5, 0.7  # factors on ρ; a kink needs time to show
    REFINE_MOST = 0.01  # where the steps have become that much shorter
    ON_BOUND = 1e-9  # this near, a point is put on the bound


class Shape:
    PACE = 0.15  # the share of the curvatures' logarithms that one step evens out
    FLATTEST = 1e-6  # curvatures below this share of the largest are not told apart
    CONTRAST = 5.0  # one Hessian is not believed beyond this ratio of curvatures


class Geometry:
    FIRST_STEP = 0.6  # of each variable's scale
    POINTS_PER_VARIABLE = 4
    VARIANCE = 1.0  # a geometry step is due above this, in units of the Hessian's
    MOST_IDLE = 4  # trials per variable without a gain, after which ρ comes down anyway
    NEAR = 3.0  # points within this distance show the local bend


class Round:
    """Several points at once. Steps at other radii did no better than companions."""

    ASIDE = 0.3  # of a step's length: how far its companions are from its end
    PER_VARIABLE = 4  # more companions would not save a round
    UNEVEN = 0.05  # a power that leaves equal things just clear of each other
    KEPT = 2  # further interpolation points for each companion


class Kernel:
    """The weights of its terms; see `model.py`."""

    FAR = 1e-7  # stands for the quartic and higher terms
    CUBIC, RANGE = 1e-3, (1e-6, 1.0)  # its initial weight; the limits of it and `rough`
    HALF_ROUGH = 1e-2  # the weight at which a function counts as half rough
    CALM = 1e-4  # the most that is left of it once the function looks smooth
    EVIDENCE = 0.1, 10.0  # the factors that one refit may put on either weight
    PRIOR, RIDGE = 1e-10, 1e-14  # regularise a gradient that no point determines
    JITTER = 1e-18  # for the centre itself, where the kernel is 0


class Sqp:
    NORMAL_SHARE = 0.8  # of the radius, for the move towards feasibility (Omojokun)
    MARGIN = 1.5  # of the penalty, over the least that would do
    CORRECTIONS, RANK_TOL = 3, 1e-8  # Newton steps back on to the curved constraints
    SAME = 0.02  # a smaller relative change of the Hessian is not worth another solve
    NO_BEND = 1e-8  # of the step: a smaller miss needs no correction
    LONGEST_BEND = 0.5  # of the step; beyond it the models are not believed
    IDLE_PENALTY = 1e-3  # of the objective's slope, while no constraint is active


class Verdict:
    LEAST_SIZE = 0.1  # of the first step, for a variable that tends to zero
    SMOOTH, TRAVELLING = 0.5, 1e-3  # a roughness and a ρ: the end is not yet near
    QUIET = 1e-6  # of the bend: with more noise, gradients would do no better
    SHARP = 1e-3  # of the bend: a smaller curvature is not seen
    REGULAR = 0.1  # of its slope: the most that an active constraint may bend
