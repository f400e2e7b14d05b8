"""Points that look like minima and are not, and minima that look like such points."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from pyport import Status, least_squares
from tests.methods.least_squares.interpolated.problems import T


def converged(residuals, x0):
    with np.errstate(all="ignore"):
        result = least_squares(residuals, x0)
    assert result.status is Status.CONVERGED
    return result


def himmelblau(x):
    return np.array([x[0] ** 2 + x[1] - 11, x[0] + x[1] ** 2 - 7])


@pytest.mark.parametrize("weights", [(1e5, 1e-5), (1e-5, 1e5), (1, 1e-7), (1e9, 1)])
@pytest.mark.parametrize("start", [(1.77, -0.6155), (3, 4)])
def test_every_residual_of_a_root_vanishes_whatever_its_weight(weights, start):
    result = converged(lambda x: himmelblau(x) * weights, start)
    assert_allclose(himmelblau(result.x), 0, atol=1e-4)


@pytest.mark.parametrize("weight", [1e4, 1e6, 1e8, 1e10, 1e11])
def test_a_heavy_residual_acts_as_a_constraint(weight):
    result = converged(lambda x: [weight * (x @ x - 1), *(x - [3, 4])], [1, -1])
    assert_allclose(result.x, [0.6, 0.8], atol=2e-3)


@pytest.mark.parametrize(
    ("curve", "t", "truth"),
    [
        (lambda t, a, b, c: a * t**b + c, np.linspace(1, 100, 30), [3, -0.7, 1]),
        (lambda t, a, b, c: a * np.exp(-t / b) + c, T, [900, 2.2, 40]),
        (lambda t, a, b: a * t / (b + t), T, [-30, -50]),
        (lambda t, a, b: a * np.log(abs(1 + b * t)), T, [-2, -0.05]),
    ],
    ids=["power law", "decay", "hyperbola", "logarithm"],
)
def test_a_minimum_beyond_an_asymptote_is_found(curve, t, truth):
    result = converged(lambda p: curve(t, *p) - curve(t, *truth), np.ones(len(truth)))
    assert_allclose(result.x, truth, rtol=1e-6)


@pytest.mark.parametrize("bend", [0.005, 0.05])
def test_a_runaway_with_nothing_beyond_is_no_success(bend):
    y = T + bend * T**2  # bends the wrong way for any saturation
    result = least_squares(
        lambda p: p[0] * T / (p[1] + T) - y, [1, 1], bounds=(1e-3, np.inf)
    )
    assert result.status is Status.STALLED


@pytest.mark.parametrize("combine", [np.add, np.multiply])
def test_redundant_variables_that_had_to_grow_are_no_runaway(combine):
    y = 1e8 * T**1.1
    result = converged(lambda p: combine(*p) * T - y, [1, 2])
    assert_allclose(combine(*result.x), T @ y / (T @ T), rtol=1e-7)


@pytest.mark.parametrize(
    "shape",
    [
        lambda u: u**3 + u - 2,
        lambda u: u**2 - 1,
        lambda u: np.append(u**2 - 1, 0.5),
        lambda u: np.sqrt(abs(u)) - 1,
        lambda u: np.arctan(u - 1),
    ],
    ids=["cubic", "square", "square and rest", "root", "saturating"],
)
def test_a_solution_far_below_the_start_is_resolved(shape):
    assert_allclose(abs(converged(lambda x: shape(x / 1e-12), [1e9]).x), 1e-12, 1e-6)


@pytest.mark.parametrize("rate", [0.035, 0.0358, 0.0359, 0.036])
def test_a_collapsed_amplitude_is_no_root(rate):
    y = 1e-9 * np.expm1(T / 0.65)
    result = converged(lambda p: p[0] * np.expm1(T / p[1]) - y, [2e-9, rate])
    assert_allclose(result.x, [1e-9, 0.65], rtol=1e-5)


@pytest.mark.parametrize("power", [2, 3])
def test_a_multiple_root_at_zero_ends_soon(power):
    result = converged(lambda x: [x[0] ** power, x[1] - 1], [1, 3])
    assert_allclose(result.x, [0, 1], atol=1e-5)
    assert result.nfev < 300


@pytest.mark.parametrize("start", [0, 1, 3])
@pytest.mark.parametrize("side", [1, -1])
def test_a_satisfied_penalty_is_no_plateau(side, start):
    result = converged(
        lambda x: [x[0] - 1, x[0] - 2, max(0, side * (1 - x[1]))], [0, start]
    )
    assert_allclose(result.cost, 0.25)


def test_a_satisfied_penalty_under_noise():
    rng = np.random.default_rng(0)

    def residuals(x):
        return np.append(x[0] - T, max(0, 1 - x[1])) + rng.normal(0, 1e-3, T.size + 1)

    assert least_squares(residuals, [0, 3]).status is Status.NOISE_FLOOR


def test_a_phase_against_timestamps():
    t, daily = 1.7e9 + np.linspace(0, 864_000, 360), 2 * np.pi / 86_400
    y = 2 * np.sin(daily * t) + 0.1 * np.random.default_rng(1).normal(size=t.size)
    result = converged(
        lambda p: p[0] * np.sin(p[1] * t + p[2]) + p[3] - y, [1, daily, 0.3, 0]
    )
    assert_allclose(result.cost, 1.484415, rtol=1e-5)


@pytest.mark.parametrize("start", [(1.4e9, 1.2e5), (4e9, 1.35e5), (7.6e8, 1.05e5)])
def test_long_steps_lift_a_model_that_lies_far_below_the_data(start):
    def arrhenius(factor, energy):
        with np.errstate(all="ignore"):
            return factor * np.exp(-energy / (8.314 * (300 + 10 * T)))

    result = converged(lambda p: arrhenius(*p) - arrhenius(1e9, 6e4), start)
    assert_allclose(result.x, [1e9, 6e4], rtol=1e-5)
