"""The constants that several files share. They were chosen on our benchmarks."""

LONG_STEP = 1e-3  # a step of so many units crosses the jumps of an inner solver
NO_EFFECT = (
    1e-4  # a variable has none if a move of its size changes r by less, over |r|
)


class Radius:
    """The radius Δ is in units. With Δ = 1, a variable can go to 0."""

    FIRST = 0.3
    CAUTIOUS = 0.9  # only a step that went exactly as predicted leads beyond this
    GROW, GROW_EXACT = 3.0, 4.0  # the next Δ after a good or an exact step, in steps
    SHRINK, SHRINK_FAR = 0.5, 0.25  # and after a poor or a far worse one
    FADE = 0.9  # the factor by which each step discounts the slopes that set the units


class Ratio:
    """The actual decrease over the predicted one."""

    LEAST = 1e-3  # for a step to be taken
    POOR, GOOD = 0.25, 0.75  # Moré's (1978)
    EXACT = 0.01  # the largest relative error in the prediction of an exact step


class Mismatch:
    """The error of the predicted change of the residuals, over that change."""

    LINEAR, SMALL, FAIR, LARGE = 0.01, 0.1, 0.5, 1.0


class Decrease:
    """Shares of the cost."""

    SMALL = 1e-6  # a short step that removes more is long for some variable
    FLAT = 3e-7  # a whole unit that removes less is not worth taking
