"""The tuning constants, all chosen on our tests. Lengths are in units of the scales."""

from pyport.methods.common import smoothness

ROUNDING = 1e-13  # a smaller relative change of the objective is not real


class Gain:
    """What a new point must do to refute the best one."""

    SLACK, MOST_SLACK = 100, 1e-6  # move this many tolerances, or this far
    LUCK = 5  # and fall by this many times the noise
    NEARER = 0.9  # or, if both are infeasible, keep less than this of the violation
    SURPRISE = 10  # a run that assumed this much too little noise proves nothing


class Patience:
    RUNS = 20  # of the method, and two more for each variable
    CALLS, CALLS_SQUARED = 200, 10  # times n + 1, and n²: a span that must show a gain
    NIL, SLOW = 1e-5, 0.2  # such gains, as shares of the value or the fall so far
    FIRST_CHECK = 10  # times n + 1 calls; each later check waits twice as long
    CRAWLS = 3  # runs that may be cut short


class Failure:
    HUGE = 1e100  # times the start's value, or 1: a larger value is a failed trial
    HAIR = 1e-14  # how far inside a failing bound a trial is repeated
    TRIES = 4  # repeats of each trial, once failures are known to be scattered
    FIRST_CALLS = 6  # kept for good
    MEMORY = 40  # the latest points, among which walls are looked for
    FLOATS, LEAST_MEMORY = 400_000, 6  # long vectors of residuals make that fewer


class Probe:
    WIDE, NARROW = smoothness.WIDE, smoothness.NARROW
    LONG = 1e-2  # one that crosses the jumps of an inner solver
    STRAIGHT = 0.02  # smooth residuals miss the tangent by less, of their change
    NOISE_SPANS = 1e-2, 1e-4  # the second, if the first is too curved to show the noise
    CLEAR_OF_KINK = 0.1  # of the span: where it begins
    SAMPLES = 28  # with these, a measure of noise is hardly ever out by a factor of 2
    ROUNDING = 1e-14  # of the values, or their change over x: less noise is not told
    OUTLIER = 1e3  # times the usual deviation
    AGREE = 2  # nor is it repeated while a rougher one agrees within this factor
    NO_SLOPE = 0.1  # of Kantorovich's number, which is ½ at a double root


class Extent:
    """Of a search that has left its first scales behind."""

    OUTGROWN = 100  # a scale this many times too large proves nothing
    STRAYED = 1e4  # scales: a search that went so far may have passed a better minimum
    DWINDLED = 1e-4  # of its scale: a smaller variable may need a finer one
    FAR = 3  # scales: a variable that has come so far may have reached a plateau
    RUNAWAY = 1e13  # scales; this far out, a valley can be too thin to follow
    NUDGE, JOLT = 1e-8, 1e-6  # relative changes of x, and of f in such a valley


class Wall:
    TOUCHING, NEAR = 2e-5, 0.1  # a failure this near blocks a success, or a stall
    STEP = 1e-6  # along each axis, to see on which side the wall is
    ASIDE = 1e-2  # a move of the other variables, which an axis's own wall ignores
    PRECISION = 1e-14  # of a point on the wall: values place x only to its root
    TOL = 1e-5  # of the search along it
    GALLOP, REACH = 16.0, 10.0  # the growth of the steps to a wall, and their limit
    CROWDED = 0.1  # the share of failed trials at which a search is scraping a wall


class Jump:
    NOTABLE, LEAST = 0.1, 1e-4  # of the value, and of its usual size: less is rounding
    HALVINGS = 50  # to the last bit, or a narrow well would pass for one
    BETWEEN = 0.1, 0.6  # a jump shows no such share of its height
    LEVEL = 1e-3  # of that height: the most that a point on the low side rises
    NEARER = 1e-2  # though it be no more than this much nearer


class Plateau:
    DECADES = (0.5, 1, 1.5, 2, 3, 4, 6, 8, 10, 12, 16, 24)  # where a variable is tried
    FARTHEST = 1e12  # outwards, where the user's arithmetic could overflow
    SIGNLESS = 10  # a value this far below the one that matters may have either sign
    CLEAR = 3  # times luck: the best point is the luckiest, so a rise must be more
    WEAK = 1e-6  # of the value: the tail of a dead term makes dips no deeper
    UPHILL = 1e3  # times the level: a start so high has a variable of the wrong order
    STARTS = 2  # searches with one variable far smaller, before the one with none
    HALVINGS = 20  # to find its edge
    BESIDE = 1e-3  # of the way on from the edge: where the rise is tested
    FADED = 10  # times rounding: an asymptote rises no more than this just off the edge
