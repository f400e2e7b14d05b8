"""The tuning constants of the search for scales, all chosen on our benchmarks."""

ABOVE_NOISE = 30.0  # a change is significant above this many times the error
ROUNDING = 3e-15  # the relative rounding error that is assumed in a value

# One axis by itself.
SMALL_CHANGE = 1e-4  # a smaller relative change may mean that the step is far too short
LINEAR = 1e-2  # a function is linear if it departs from a line by less, relatively
# One side is on a plateau if it changes by less than this fraction of the other.
LOPSIDED = 1e-8
# A step is too long if f departs from a line by this many times its value.
MAX_NONLINEARITY = 5.0
# The limits on the factor that shortens a step. The lower limit starts at FIRST_CUT,
# and is squared after each try until it reaches DEEPEST_CUT.
FIRST_CUT, DEEPEST_CUT = 0.25, 1e-4
GROWTH, LEAST_GROWTH = 100.0, 10.0  # the factor that lengthens a step; in loud noise
TRIES = 16  # the most times that a step is shortened
# The step of a variable with no effect grows to at most this many times the larger of
# its first step and 1, since f may overflow further out.
MAX_FLAT_GROWTH = 1e3
SHORTEST = 1e-12  # the shortest step, relative to the variable

# The axes against each other.
ALIKE = 3.0  # variables whose slopes agree within this factor probably share units
# If this many equal guesses in a row have led to similar steps, the next equal guess is
# replaced by such a step.
PRECEDENTS = 4
# If no variable changes the residuals by this fraction of |r| over its scale, then all
# the scales may be too small.
ALL_WEAK = 1e-2
MIN_ENLARGEMENT = 6.0  # a smaller factor on a scale is not worth an evaluation
# A longer step is accepted if it departs from its prediction by less than this
# fraction.
PREDICTION_TOL = 0.4
# A step is too long for a constraint whose quadratic term is this many times its value
# and its linear term.
MAX_CONSTRAINT_CURVATURE = 1e3
