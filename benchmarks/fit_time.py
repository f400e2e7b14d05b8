"""The whole time of an everyday fit of four parameters, over that of the peers."""

from functools import partial

import lmfit
import numpy as np
import scipy.optimize

import pyport
from benchmarks.timing import best_time, print_markdown


def peak(x, height, centre, width, floor):
    return height * np.exp(-0.5 * ((x - centre) / width) ** 2) + floor


def ringing(x, height, rate, frequency, floor):
    return height * np.exp(-rate * x) * np.cos(frequency * x) + floor


def two_decays(x, fast, fast_rate, slow, slow_rate):
    return fast * np.exp(-fast_rate * x) + slow * np.exp(-slow_rate * x)


# Each model with its true parameters and a start.
MODELS = {
    peak: ([3, 4, 1.1, 0.5], [2.5, 4.3, 1.4, 0.3]),
    ringing: ([2, 0.3, 1.5, 0.5], [1.5, 0.2, 1.4, 0.3]),
    two_decays: ([5, 2, 2, 0.2], [4, 1.5, 3, 0.3]),
}
ROUNDS = {60: 50, 100_000: 3}  # by the number of points


def main() -> None:
    rows = []
    for points, rounds in ROUNDS.items():
        for model, (truth, p0) in MODELS.items():
            x = np.linspace(0, 10, points)
            y = np.random.default_rng(0).normal(model(x, *truth), 0.05)
            wrapped = lmfit.Model(model)
            start = wrapped.make_params(
                **dict(zip(wrapped.param_names, p0, strict=True))
            )
            fits = (
                partial(pyport.fit, model, x, y, p0),
                partial(wrapped.fit, y, start, x=x),
                partial(pyport.fit, model, x, y, p0, method="lm"),
                partial(scipy.optimize.curve_fit, model, x, y, p0),
            )
            turns = [[best_time(fit, 2) for fit in fits] for _ in range(rounds)]
            auto, of_lmfit, lm, of_scipy = np.min(turns, axis=0)
            ratios = auto / of_lmfit, lm / of_scipy
            rows.append([model.__name__, points, *(f"{r:.2f}" for r in ratios)])
    print_markdown(["Model", "Points", "Default / lmfit", "lm / curve_fit"], rows)
