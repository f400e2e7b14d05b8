"""Fits of rough models: how often they succeed, and how often their errors cover."""

import math
import zlib
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

import pyport
from benchmarks.timing import print_markdown

FITS, FITS_WITH_INTERVALS, LEVEL = 150, 40, 0.95


class Case(NamedTuple):
    model: Callable[..., Any]
    x: Any
    truth: list[float]
    scatter: float
    settings: dict[str, Any] = {}  # noqa: RUF012
    jitter: float = 0.0  # each true value is drawn from within this distance

    def data(self, seed):
        """Return the true parameters, the data and a start."""
        rng = np.random.default_rng(seed)
        truth = self.truth + self.jitter * rng.uniform(-1, 1, len(self.truth))
        curve, loss = self.model(self.x, *truth), self.settings.get("loss")
        noise = self.scatter * rng.normal(size=curve.size)
        if loss == "poisson":
            noise = rng.poisson(curve) - curve
        elif loss:
            noise[rng.random(curve.size) < 0.1] *= 10
        return truth, curve + noise, truth * rng.uniform(0.9, 1.1, truth.size)

    def fit(self, seed, **more):
        truth, y, start = self.data(seed)
        return truth, pyport.fit(self.model, self.x, y, start, **self.settings | more)


def decay(t, height, rate, floor):
    return height * np.exp(-rate * t) + floor


def noisy(model, deviation):
    """Add noise that is drawn from the parameters, so that runs repeat."""

    def with_noise(x, *params):
        rng = np.random.default_rng(zlib.crc32(np.array(params).tobytes()))
        return rng.normal(model(x, *params), deviation)

    return with_noise


def rounded(model, step):
    return lambda x, *params: step * np.round(model(x, *params) / step)


def four_digits(t, *params):
    return np.array([float(f"{value:.4g}") for value in decay(t, *params)])


def single_precision(t, *params):
    return np.polyval(np.float32(params), t.astype(np.float32)).astype(float)


def table_of_rates(t, height, rate, floor):
    return decay(t, height, round(rate, 2), floor)


GRID = np.arange(21.0)
TEMPLATE = np.exp(-(((GRID - 10) / 2) ** 2))


def shifted_template(x, height, shift, floor):
    return height * np.interp(x - shift, GRID, TEMPLATE) + floor


def segmented_line(x, level, knee, slope):
    return level + slope * np.maximum(x - knee, 0)


def vee(x, level, tip, slope):
    return level + slope * abs(x - tip)


def two_steps(x, first, second, rise, more):
    return rise * (x > first) + more * (x > second)


def chain(t, dose, absorption, clearance, outward, back, floor):
    """The central one of three compartments, by the classical Runge-Kutta method."""
    rates = [
        [-absorption, 0, 0],
        [absorption, -clearance - outward, back],
        [0, outward, -back],
    ]
    move = np.array(rates) * (t[1] - t[0]) / 16
    step = sum(np.linalg.matrix_power(move, k) / math.factorial(k) for k in range(5))
    step, states = np.linalg.matrix_power(step, 16), [np.array([dose, 0, 0])]
    for _ in t[1:]:
        states.append(step @ states[-1])
    return np.array(states)[:, 1] + floor


T, DECAY = np.linspace(0, 5, 30), [10, 1, 2]
ROBUST = {"loss": "soft_l1", "f_scale": 0.6}
COUNTS = {"loss": "poisson", "bounds": (0, np.inf)}
CHAIN = np.linspace(0, 20, 61), [10, 2, 0.3, 0.5, 0.2, 0.5], 0.1
CASES = {
    "A smooth decay, for comparison": Case(decay, T, DECAY, 0.3),
    "Noise of 0.0001 of the scatter": Case(noisy(decay, 3e-5), T, DECAY, 0.3),
    "Noise of 0.01": Case(noisy(decay, 3e-3), T, DECAY, 0.3),
    "Noise of 0.1": Case(noisy(decay, 3e-2), T, DECAY, 0.3),
    "Noise of 0.01, 1,000 points": Case(
        noisy(decay, 3e-3), np.linspace(0, 5, 1000), DECAY, 0.3
    ),
    "Noise of 0.01, `soft_l1`": Case(noisy(decay, 3e-3), T, DECAY, 0.3, ROBUST),
    "Rounding of 0.01": Case(rounded(decay, 0.01), T, DECAY, 0.3),
    "Rounding of 0.1": Case(rounded(decay, 0.1), T, DECAY, 0.3),
    "Rounding of 0.01, counts": Case(rounded(decay, 0.1), T, [50, 1, 5], 0, COUNTS),
    "Four digits": Case(four_digits, T, DECAY, 0.3),
    "A cubic in single precision": Case(
        single_precision, T + 20, [0.01, -0.5, 5, 40], 0.03
    ),
    "A rate from a table": Case(table_of_rates, T, DECAY, 0.3, jitter=0.1),
    "A shift by `np.interp`": Case(shifted_template, GRID, [5, 0.01, 1], 0.3),
    "A segmented line": Case(segmented_line, GRID, [1, 9, 0.5], 0.3, jitter=0.1),
    "An absolute value": Case(vee, GRID, [1, 9, 0.3], 0.3),
    "Two steps": Case(
        two_steps, np.linspace(0, 10, 101), [3, 6.5, 2, 1.5], 0.2, jitter=0.1
    ),
    "An ODE with jitter of 2e-8": Case(noisy(chain, 2e-8), *CHAIN),
}


def errors(case, fits=FITS):
    """Return the fits that fail, those with no error, coverage, and median calls."""
    truths, results = zip(*map(case.fit, range(fits)), strict=True)
    pulls = abs(np.subtract([r.params for r in results], truths))
    pulls /= [r.stderr for r in results]
    return (
        sum(not r.success for r in results),
        sum(bool(r.undetermined) for r in results),
        np.mean(pulls < 1),
        np.mean(pulls < 2),
        np.median([r.nfev for r in results]),
    )


def intervals(case, fits=FITS_WITH_INTERVALS):
    """Return the coverage of the intervals, and the median calls with them."""
    found = [case.fit(seed, intervals=LEVEL) for seed in range(fits)]
    covers = [(r.intervals[:, 0] <= t) & (t <= r.intervals[:, 1]) for t, r in found]
    return np.mean(covers), np.median([r.nfev for _, r in found])


def main() -> None:
    forms = "d", "d", ".0%", ".0%", ",.0f", ".0%", ",.0f"
    header = "Failed", "Undetermined", "In one error", "In two", "Calls"
    print_markdown(
        ["Model", *header, "In the interval", "Calls with intervals"],
        (
            [name, *map(format, (*errors(case), *intervals(case)), forms)]
            for name, case in CASES.items()
        ),
    )
