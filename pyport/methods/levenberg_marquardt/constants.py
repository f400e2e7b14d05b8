"""The tuning constants. Those with no source were chosen on our benchmarks.

The cost is |r|², and a gain is a share of it. A variable's size is the largest that it
has been. Its unit, in which the radius is measured (Moré's 1/D), is at most that.
"""


class Radius:
    FIRST = 0.3
    CAUTIOUS = 0.9  # only a step that went as predicted leads beyond this
    GROW, GROW_EXACT = 3.0, 4.0  # times the step
    SHRINK, SHRINK_FAR = 0.5, 0.25
    FADE = 0.9  # per step, of the steepest slope seen, which sets the unit


class Stretch:
    TRIAL = 10.0  # sizes: a variable that would go further is tried there for linearity


class Ratio:
    """The actual gain over the predicted one."""

    LEAST, POOR, GOOD = 1e-3, 0.25, 0.75  # Moré's, but for the first
    EXACT = 0.01  # its distance from 1
    FAST = 0.02  # the same, below which the second order is not worth learning


class Miss:
    """By how much the residuals miss their prediction, over their predicted change."""

    LINEAR, STRAIGHT, FAIR, WILD = 0.01, 0.1, 0.5, 1.0
    HARMLESS = 0.1  # of |r|: a smaller miss is never wild
    NOISY = 1e4  # difference steps: a shorter step is straight, unless noise bends it


class Bend:
    MOST = 0.5  # of the step: a larger correction is not believed
    TIMES = 3


class Gain:
    LARGE = 0.2  # after a larger gain the second order is left out (Fletcher and Xu)
    SECANT = 1e-3  # a smaller one needs a fresh Jacobian
    SMALL = 1e-6  # a short step that gains more is long for some variable
    FLAT = 3e-7  # over a whole unit; an asymptote has about as much again to give
    UNREAL = 3e-6  # the same, where no step bears the prediction out
    REACH = 0.1  # of a variable: the least that a unit counts for there
    CREEP = 1e-2  # a long step that gains less, but surely, is on the way to FLAT
    UNSURE = 1e-10  # the errors of differences can predict so much
    NIL = 1e-13
    MARGIN = 0.7  # by which the second order must have predicted better, to be used


class Patience:
    FAILURES = 10  # steps in a row from one Jacobian, or non-finite trials in all
    CREEPS = 3  # long steps that gain little: a redundant model drifts for fewer
    JACOBIANS = 300


class Proof:
    SLACK, MOST_SLACK = 300, 3e-6  # the last step, in tolerances and at most
    ERROR = 1e-3  # of a column: a larger error is noise or a kink
    RESOLVED = 1e3  # times that error: the least singular value at a minimum
    LONG = 1e-3  # units: a step that crosses the jumps of an inner solver
    STILL = 1e-4  # units: a variable that moved less may be held by a symmetry
    DEAD = 1e-4  # of |r|: a variable whose size moves r by less has no effect


class Restart:
    RENEWALS = 3  # each of which must gain
    NEAREST_ZERO = 0.01  # of its start: how near a variable whose sign is held may come
    HOPE = 30  # rounds like its last, in which a second search must be able to catch up


class Renewal:
    WEAK = 1e-5  # of the cost: the most that a weak variable's whole unit costs
    OF_VALUE, OF_START = (0.1, 0.3, 3.0, 10.0), (0.1, 1.0, 10.0)  # where it is tried
    DISTINCT = 1e-4  # a smaller part of a change, or of the Jacobian, is its error
    LUCK, SURE = 10, 0.2  # the gain sought: in that of fitting noise, and at most
    MERGED = 1e-2  # the angle below which two heights count as one
