"""The tuning constants, all chosen on our benchmarks. Lengths are in scales."""
import os
E=lambda k,v: float(os.environ.get(k,v))

class Step:
    FIRST, LONGEST = E("FS",0.2), 2.0  # the first is lengthened if f barely responds
    WIDER = 10.0  # by up to this factor at a time
    DIFFERENCE = E("TH",0.3)  # in steps
    DILATION = E("AL",3.0)  # the factor by which space shrinks
    SHORTER = E("Q1",0.9)  # the factor on the step if a line search ends after its first step
    LONGER = E("Q2",1.2)  # the factor on the step after every third step of a line search
    MANY = 30  # after so many, f may be unbounded, so that factor becomes 2


class Stopping:
    LOST_IN_NOISE = E("T",2.0)  # a change of f below this many times the noise is negligible
    GAIN = E("GA",3.0)  # a run has gained if f has fallen by this many negligible changes
    NOISE_LINES = 1e-5, 1e-4, 1e-3, 1e-2
    BACK = E("BK",30.0)
    WIDE = E("W0",100.0)  # a run starts with changes of this many,
    AGAIN = E("DE",30.0)  # and with at least this many times the last run's last step
    QUIET = E("PAT",2)  # a run ends after so many iterations in a row with negligible changes,
    LEAST_ITERATIONS = E("KK",4)  # but not before the search has made so many for each variable,
    STUCK = E("ST",2)  # or after so many times n + 1 without progress


class Penalty:
    FIRST = 2.0  # on the distance outside the constraints, in slopes of f
    GROWTH = 10.0  # if that was too little to hold the search inside
    FAR_OUTSIDE = 1.0  # a trial beyond this counts as failed, since f may outrun it
