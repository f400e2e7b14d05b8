"""The tuning constants, all chosen on our benchmarks.

Lengths are in units of the variables' scales. A change is that of f over a difference.
"""


class Step:
    FIRST, LONGEST = 0.2, 2.0  # the first is lengthened while f barely responds
    JUMP = 10.0  # the factor on the step when a search starts again, wider or narrower
    DIFFERENCE = 0.3  # in steps
    DILATION = 3.0  # the factor by which space shrinks
    SHORTER = 0.8  # the factor on the step if a line search ends after its first step
    LONGER = 1.15  # and after every third step of a line search
    MANY = 30  # after so many, f may be unbounded, so that factor becomes 2
    RESIDUALS = 0.3  # no first step changes the residuals by more than this share


class Change:
    LOST_IN_NOISE = 2.0  # one below this many times the noise is negligible,
    WITHIN_TOL = 3.0  # and so is that of a move of this many tolerances
    # The rest are multiples of a negligible change.
    GAIN = 3.0  # a run has gained if f has fallen by more
    WIDE = 30.0  # a run starts with such changes, and has strayed if it ends so high


class Stopping:
    QUIET = (
        2  # a descent ends after so many iterations in a row with negligible changes,
    )
    LEAST_ITERATIONS = (
        4  # but not before the search has made so many for each variable;
    )
    STUCK = 2  # or after so many times n + 1 in which neither f nor its changes fall
    FAILURES = 8  # or if a first step still fails after so many halvings
    BACK = 1e-3  # it has not strayed if it ends within this share of its first change


class Penalty:
    FIRST = 2.0  # on the distance outside the constraints, in slopes of f
    GROWTH = 10.0  # if that was too little to hold the search inside
    FAR_OUTSIDE = 1.0  # a trial beyond this counts as failed, since f may outrun it
