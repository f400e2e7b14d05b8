"""The tuning constants of the search for scales, all chosen on our benchmarks."""

CLEAR, ROUNDING = 30.0, 3e-15  # a change this many times the noise is real

# One axis by itself.
FAINT = 1e-4  # a smaller relative change may mean that the step is far too short
STRAIGHT = 1e-2  # a line bends by less than this share of its change
LOPSIDED = 1e-8  # of the change on one side: less on the other is a plateau
WALL = 5.0  # a bend this many times the value marks a step as too long
FIRST_CUT, DEEPEST_CUT = 0.25, 1e-4  # each cut may be the square of the one before
GROWTH, TRIES = 100.0, 16
FLAT_REACH = 1e3  # a variable with no effect is not sent far: f may overflow there
SHORTEST = 1e-12  # relative to the variable

# The axes against each other.
ALIKE = 3.0  # variables whose slopes agree within this factor probably share units
HABIT = 4  # equal guesses in a row, whose outcome is then a guide to the next
ALL_FAINT = 1e-2  # of |r|: if no variable does more, none is a guide to the others
WORTH = 6.0  # the least enlargement that is worth an evaluation
BENT = 0.4  # the most that a longer step may miss its prediction, as a share of it
TIGHT = 1e3  # a constraint that bends by this many times its size is tightly curved
