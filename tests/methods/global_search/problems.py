"""Functions with several minima, and the call that most of these tests make."""

import numpy as np

import pyport


def search(fun, bounds, max_evals, x0=None, seed=0, **keywords):
    options = {"seed": seed} | keywords.pop("options", {})
    return pyport.minimize(
        fun,
        x0,
        method="global",
        bounds=bounds,
        max_evals=max_evals,
        options=options,
        **keywords,
    )


def rastrigin(x):
    """The minimum is 0, where every variable is 1.3."""
    return float(np.sum((x - 1.3) ** 2 + 10 * (1 - np.cos(2 * np.pi * (x - 1.3)))))


def himmelblau(x):
    return (x[0] ** 2 + x[1] - 11) ** 2 + (x[0] + x[1] ** 2 - 7) ** 2


def narrow_well(x):
    """A wide well of depth 1 in the middle, and one of depth 2 at (3, -3)."""
    return -np.exp(-x @ x / 4) - 2 * np.exp(-np.sum((x - [3, -3]) ** 2))


SQUARE = [(-5, 5)] * 2
TIMES = np.linspace(0, 10, 80)
SCATTER = 0.05 * np.random.default_rng(0).normal(size=TIMES.size)


def wave(t, height, frequency, rate):
    return height * np.exp(-rate * t) * np.cos(frequency * t)


WAVE_BOUNDS = [1e-2, 0.1, 1e-3], [1e2, 20, 10]
WAVE_DATA = wave(TIMES, 2, 7.3, 0.2) + SCATTER
