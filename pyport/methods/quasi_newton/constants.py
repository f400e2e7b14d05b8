"""The tuning constants. Those with no source were chosen on our benchmarks.

Lengths are in units of the variables' scales.
"""


class Diagonal:
    """The part of the metric that the steps so far say nothing about."""

    ALIKE = 1e-4  # of the largest slope: a smaller one hints at other units
    SAME_UNITS = 30.0  # sizes within this factor may differ only by accident
    SAME_CURVATURE = 6.0  # and so may curvatures, from their median
    BETTER = 0.5  # but they are believed if the next step misses them this much less
    REACH = 30.0  # a variable with no curvature is expected to move no further
    FLATTEST = 1e-3  # of the typical curvature, where there is no slope either
    KEPT = 0.1  # the least share of a curvature that one step leaves


class Memory:
    """The steps that the metric remembers. Too few make ill-conditioned runs crawl."""

    USUAL, PER_VARIABLE = 100, 2
    FLOATS, LEAST = 200_000, 30  # many variables make them fewer
    REPORTED = 500  # variables, up to which the result has `hess_inv`
    ON_FACE = 0.1  # of a step's curvature: with less among the free variables, unused


class Difference:
    SHORTEST, LONGEST, LONGEST_IN_NOISE = 1e-13, 1e-3, 0.3
    CLEAR = 100.0  # forward ones serve while a step gains this many times their error
    AGREE = 1e-5  # of its terms: the most by which a given slope may miss the values


class Line:
    LONGEST = 10.0  # the first trial
    CUT = 0.1, 0.5  # the limits on the factor that shortens a rejected step
    GROWTH = 4.0
    REFINEMENTS = 8
    FACTORS = 2.0, 0.5, 1.4, 0.7, 4.0, 0.25, 0.1  # on a step, for the rest of its round
    SAME = 0.05  # steps that differ by less would only blur the parabola
    LOOSEST = 0.5  # the accuracy in the step, where slopes cost nothing
    END_CURVATURE = 0.2, 5.0  # its limits, over the mean along the step
    POOR, STUMBLES = 0.05, 2  # after so many steps of less than this, a kink is sought


class Gain:
    REAL = 100.0  # times the rounding error: a smaller gain does not count
    SLACK, TIGHT = 1e3, 1e-8  # nor does a step this much below `tol`, or this short
    BALANCED = 1e-5  # of a slope at the start, and of its terms now
    LEAST_SIZE = 0.1  # of its first scale, for a variable that tends to zero


class Noise:
    STRETCHES = 1e-5, 3e-4, 1e-2, 0.3  # tried in turn, until the values differ
    DIFFERENCES = 100.0  # the first is no longer than so many
    RIPPLE = 10.0  # times the curvature over wide steps
    CLEAR_OF_KINK = 1e-4  # where the last stretch begins
    MISS = 10.0  # times the noise: what it can do to a test of given slopes


class Sqp:
    MARGIN = 1.5  # of a penalty, over its multiplier
    DAMPING = 0.2  # the least share of its curvature that a step keeps (Powell)
    SMALL = 0.1  # of the slope: a violation that costs less does not shape the step
    STIFFENING = 0.0, 1e-4, 1e-2, 1.0  # of the objective's slope: added curvatures
    UNMET, EXACT = 1e-3, 1e-9  # of the violation and of the step: what a step may leave
    STUCK = 0.9  # of the violation: if the best step leaves more, they conflict
    FIRM, SOFT = 1e-11, 1e-3  # how far a constraint yields to its multiplier
