"""Fits without p0, whose start comes from the bounds."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from pyport import fit, fit_many
from pyport.optimize import curve_fit

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")

T = np.linspace(0, 5, 30)
NOISE = 0.01 * np.random.default_rng(0).normal(size=T.size)


def decay(t, a, k, c):
    return a * np.exp(-k * t) + c


def peak(x, height, centre, width):
    return height * np.exp(-0.5 * ((x - centre) / width) ** 2)


def slopes_tried(bounds):
    slopes = []
    fit(lambda t, a: slopes.append(a) or a * t, T, 2 * T + NOISE, bounds=bounds)
    return slopes


@pytest.mark.parametrize(
    ("bounds", "start"),
    [
        ((0, 1000), 500),
        ((-10, 10), 0),
        ((1e-10, 1), 0.5),
        ((1e9, 3e9), 2e9),
        ((-5, np.inf), -4),
        ((0, 1e10), 1),
        ((5, 1e30), 6),
        ((-1e30, 0), -1),
        ((-1e30, np.inf), 1),
        ((-1.7e308, 1.7e308), 1),
    ],
)
def test_the_start_is_scipys_unless_the_range_is_very_wide(bounds, start):
    assert slopes_tried(bounds)[0] == pytest.approx(start)


@pytest.mark.parametrize(
    "bounds", [(0, 1e30), (-1e30, 1e30), (0, 1e10), (1e-30, 1e30), (0, 5000)]
)
def test_a_decay_between_wide_bounds(bounds):
    y = decay(T, 3, 0.8, 1) + NOISE
    best = fit(decay, T, y, [3, 0.8, 1]).params
    assert_allclose(fit(decay, T, y, bounds=bounds).params, best, rtol=1e-5)
    assert_allclose(fit_many(decay, T, [y], bounds=bounds).params[0], best, rtol=1e-5)
    assert_allclose(curve_fit(decay, T, y, bounds=bounds)[0], best, rtol=1e-5)


@pytest.mark.parametrize(
    ("bounds", "unit"),
    [((0, 1e10), 1e9), ((0, 1e10), 1e5), ((1e-12, 1e-6), 1e-10), ((1e15, 1e22), 1e18)],
)
def test_other_magnitudes_are_tried_when_the_first_leads_nowhere(bounds, unit):
    truth = unit * np.array([3, 2.2, 0.7])
    y = peak(unit * T, *truth) + unit * NOISE
    assert_allclose(fit(peak, unit * T, y, bounds=bounds).params, truth, rtol=0.01)
    many = fit_many(peak, unit * T, [y], bounds=bounds)
    assert_allclose(many.params[0], truth, rtol=0.01)


def test_a_bound_that_stands_for_infinity_suggests_no_start():
    def redundant(t, a, b):
        assert max(a, b) < 1e14
        return (a + b) * t

    assert fit(redundant, T, 3 * T + NOISE, bounds=(0, 1e30)).undetermined == ("a", "b")
