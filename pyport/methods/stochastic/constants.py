"""The tuning constants, all chosen on our benchmarks. Lengths are in region radii."""


class Budget:
    MOST_VARIABLES = 200  # time grows as their cube, and memory as their square
    FINAL_SHARE, LEAST_FINAL = 0.08, 8  # the calls that are kept to measure f at x
    CENTRE = 2  # a stage calls its centre so many times as often as its other sites
    LAST_PART = 0.25  # a run that has gained in this last share is still descending
    # So many sites are kept, and so many more for each variable, up to a limit.
    SITES, SITES_PER_VARIABLE, MOST_SITES = 100, 25, 600
    LEAST_STAGES = 3  # but always those of so many stages
    # The calls at a new site, over the mean number at a kept one. The sites that are
    # dropped then hold about exp(−TURNOVER) of all calls.
    TURNOVER = 2.5
    STAGE = 0.2  # but a stage takes no more than this share of the calls so far


class Design:
    FIRST = 0.5  # the first radius, in units of the variables' scales
    NEAREST = 0.5  # the sites of a stage lie between this distance and 1
    RADII = (0.3, 0.6, 1.0, 1.6)  # the next radius is one of these
    RETREAT = 0.4  # or this, if the centre is rejected
    STRETCH = (0.25, 2.0)  # the limits on the change of one axis in a stage
    RESOLVED = 2.0  # a curvature shapes the region above so many errors of the slope
    WIDEST = 1e4  # the longest axis, in scales, beyond the way that has been covered
    MOST_FAILED = 0.6  # the region shrinks if a larger share of its sites fails
    NEGLIGIBLE_NOISE = 3e-4  # or if the noise is below this share of the model's rise


class Axes:
    AFTER, SHARE = 0.25, 0.2  # the shares of the budget before this search, and for it
    FIRST, GROWTH = 4.0, 10.0  # its first move, and the ratio of each to the one before
    FURTHEST = 1e10  # it ends beyond so many times the scale, or 1 if that is larger
    VISIBLE = 5.0  # a variable shows if it changes a call by so many deviations


class Fit:
    DEGREE = 6
    WINDOW = 5.0  # sites that are further away are left out
    PASSES, SETTLED = 6, 2.0  # the variances are updated until none changes by 2 times
    INERTIA = 1.0  # the degrees of freedom that speak for the present variances
    OUTLIER = 3.0  # no site's error counts for more than so many deviations
    FAILURE = 1e4  # a rise of so many times the median one marks a failure
    JITTER = 1e-10  # the share of the kernel's diagonal that keeps it invertible


class Step:
    LONGEST = 2.0
    ITERATIONS, LENGTHS = 3, 4  # Newton steps on the model, and the halvings of each
    CAUTION = 0.5  # a step must gain so many of its standard errors
    DIFFERENCE = 0.3  # the model's curvature is averaged over this distance
    SHORT = 0.03  # and its slope over this one
    REJECTION = 4.0  # a centre is rejected if it is worse by so many standard errors
    SIGNIFICANT = 3.0  # a change is real if it has so many standard errors


class Noise:
    FREEDOM = 20  # it is measured with so many degrees of freedom,
    CENTRES = 8  # as far as so many of the latest centres have them


class Walls:
    STAGES = 8  # a wall is fitted to the sites of so many stages
    EXPLAINED = 0.2  # and must explain this share of their variance, beyond chance
