"""Profile intervals beside lmfit's, and how often the errors of each loss cover."""

import warnings

import lmfit
import numpy as np

import pyport
from benchmarks.fit_time import peak, ringing, two_decays
from benchmarks.timing import print_markdown

LEVEL = 0.95


def line(x, offset, slope):
    return offset + slope * x


def saturation(x, top, half):
    return top * x / (half + x)


def decay(x, height, lifetime, floor):
    return height * np.exp(-x / lifetime) + floor


def logistic(x, top, middle, width, floor):
    return top / (1 + np.exp((middle - x) / width)) + floor


def two_peaks(x, a, at_a, width_a, b, at_b, width_b, floor):
    return peak(x, a, at_a, width_a, floor) + peak(x, b, at_b, width_b, 0.0)


# Each model with its true parameters, its number of points and their noise.
MODELS = {
    line: ([1, 2], 10, 0.5),
    saturation: ([5, 3], 12, 0.3),
    decay: ([4, 3, 0.5], 20, 0.2),
    peak: ([3, 4, 1.1, 0.5], 60, 0.3),
    ringing: ([2, 0.3, 1.5, 0.5], 200, 0.2),
    logistic: ([3, 5, 1, 0.5], 30, 0.15),
    two_decays: ([5, 2, 2, 0.3], 60, 0.05),
    two_peaks: ([3, 3.5, 0.8, 2, 6, 1, 0.5], 100, 0.1),
}


def beside_lmfit(model, seed=0):
    """Return the calls for our intervals and for lmfit's, and their largest difference.

    That is a share of an interval's width. Neither count includes the fit itself.
    """
    truth, points, noise = MODELS[model]
    x = np.linspace(0, 10, points)
    y = np.random.default_rng(seed).normal(model(x, *truth), noise)
    ours = pyport.fit(model, x, y, truth, intervals=LEVEL)
    calls = []

    def residuals(params):
        calls.append(None)
        return model(x, *params.valuesdict().values()) - y

    start = lmfit.create_params(**dict(zip(ours.names, truth, strict=True)))
    minimizer = lmfit.Minimizer(residuals, start)
    fitted = minimizer.minimize()
    calls.clear()
    found = lmfit.conf_interval(minimizer, fitted, sigmas=[LEVEL])
    theirs = np.array([[found[name][end][1] for end in (0, -1)] for name in ours.names])
    difference = (abs(ours.intervals - theirs) / np.diff(theirs)).max()
    return ours.nfev - pyport.fit(model, x, y, truth).nfev, len(calls), difference


def with_outliers(rng, count, points, share):
    """Return noise with a sigma of 1, but for a share that is ten times as wide."""
    shape = count, points
    return rng.normal(size=shape) * np.where(rng.random(shape) < share, 10, 1)


def coverage(ys, x, truth, count=200, **settings):
    """Return the shares of true values within one error, and within the intervals."""
    fits = pyport.fit_many(decay, x, ys, truth, **settings)
    rows = [
        pyport.fit(decay, x, y, truth, intervals=LEVEL, **settings) for y in ys[:count]
    ]
    low, high = np.transpose([row.intervals for row in rows], (2, 0, 1))
    shares = abs(fits.params - truth) < fits.stderr, (low < truth) & (truth < high)
    return [f"{share.mean():.1%}" for share in shares]


def main() -> None:
    rows = []
    for model in MODELS:
        with warnings.catch_warnings(action="ignore"):
            ours, theirs, gaps = np.transpose(
                [beside_lmfit(model, s) for s in range(5)]
            )
        counts = f"{ours.mean():.0f}", f"{theirs.mean():.0f}"
        ratio = f"{(ours / theirs).max():.2f}"
        rows.append([model.__name__, *counts, ratio, f"{gaps.max():.0e}"])
    print_markdown(["Model", "Calls", "lmfit's", "Worst ratio", "Difference"], rows)

    rng, x, truth = np.random.default_rng(0), np.linspace(0, 10, 40), [40, 2, 5]
    curve, rows = decay(x, *truth), []
    for loss in "soft_l1", "huber", "cauchy", "arctan":
        for share, is_absolute in (0, False), (0.1, False), (0.1, True):
            ys = curve + with_outliers(rng, 2000, x.size, share)
            settings = {"loss": loss, "f_scale": 2, "absolute_sigma": is_absolute}
            found = coverage(ys, x, truth, **settings)
            rows.append([loss, f"{share:.0%}", is_absolute, *found])
    counts = rng.poisson(curve, (2000, x.size))
    rows.append(["poisson", "", "", *coverage(counts, x, truth, loss="poisson")])
    print_markdown(
        ["Loss", "Outliers", "absolute_sigma", "In one error", "In the interval"], rows
    )
