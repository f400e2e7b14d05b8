"""The tuning constants, all chosen on our benchmarks.

Lengths are shares of the box. Numbers of calls are multiples of n, or of n + 1.
"""

from typing import NamedTuple


class Tuning(NamedTuple):
    """What depends on the kind of value."""

    # The shares of the calls that the searches get, as long as none of them gains.
    first_run: float
    anywhere: float
    beside_best: float
    along_axes: float
    evolution: float
    head_start: int  # the first run has so many calls to itself
    axis_samples: int  # the calls along the axes before each local run
    window: int  # a local run's progress is judged over so many calls
    least_gain: float  # a smaller relative decrease earns a search no further calls


SCALAR = Tuning(5, 1.5, 1, 1, 4, head_start=80, axis_samples=25, window=3, least_gain=0)
# Residuals make local runs several times cheaper, and leave less to the others.
RESIDUALS = Tuning(
    1, 1, 0.3, 1, 0.1, head_start=20, axis_samples=2, window=2, least_gain=0.01
)

SAMPLES = 3  # random points for each run from anywhere
DRAWN_PER_SAMPLE = 2  # of which those furthest from the ends of earlier runs are tried
DECADES = 6  # below the end of a range that begins at 0, over which points are drawn
SHORTEST_HOP, LONGEST_HOP = 0.03, 0.3  # the standard deviation of a step from the best
WIDE_SCALE, NARROW_SCALE = 0.3, 0.05  # of a run from anywhere, and from the best point
FINE_SCALE = 0.01  # of a second look at a place that has seemed rough
FIRST_SIGMA = 0.2  # of the evolution strategy

# A local run is given up if it lags by this many times its latest decrease, and an
# evolution if it lags by this many times the spread of its values.
RUN_LAG, EVOLUTION_LAG = 5, 30
# It is held against the best point at first, and then against one minimum further down
# the list for each so many calls, so that the runners-up are found too.
CALLS_PER_PLACE = 100

# On a noisy function, this last share of the budget goes to averaging, if the noise is
# above that share of the gain. So many more calls at the best point measure it.
AVERAGING, LARGE_NOISE, REPEATS = 0.5, 1e-3, 4
# So many points that lie apart are rivals, if they are within so many deviations.
RIVALS, APART, LUCK = 6, 0.05, 5
# Their runs take this share of the calls, and the race that of the rest. If a run would
# get fewer calls than the last figure, there are fewer rivals.
SHORT_RUNS, RACE, SHORT_RUN = 0.5, 0.4, 12
ONLY_RACE = 0.8  # the share of the race, if no runs come before or after it

# Within so many calls of the end, or a tenth of the budget, the best point comes first.
POLISH = 50
# So many calls, or this share of the budget, are too few for a new run to finish. So
# the last ones only sample the box.
LAST_CALLS, LAST_SHARE = 15, 0.2
