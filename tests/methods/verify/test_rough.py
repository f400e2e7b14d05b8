"""A rough function is tested at a scale wider than its roughness."""

import numpy as np
import pytest

from benchmarks.suites.rough import rounded
from pyport import Status, fit, least_squares, minimize


def starts(count, n, spread=3):
    return np.random.default_rng(0).uniform(-spread, spread, (count, n))


def ridge(x):
    return abs(x[0] + 2 * x[1] - 3) + 0.1 * abs(x[0] - x[1])


@pytest.mark.parametrize("method", ["auto", "rotax"])
def test_a_rounded_ridge_is_followed_to_its_end(method):
    for x0 in starts(6, 2):
        result = minimize(lambda x: round(ridge(x), 4), x0, method=method)
        assert result.success and result.fun < 0.002


def test_a_rounded_ridge_along_an_equality():
    for x0 in starts(3, 3):
        result = minimize(
            lambda x: round(ridge(x) + x[2], 5),
            x0,
            constraints={"type": "eq", "fun": lambda x: x[2] - 0.05 * x[0] ** 2},
        )
        assert result.success and result.fun < 0.051 and result.nfev < 3000


def test_a_ridge_in_rounded_residuals():
    def residuals(x):
        return np.round([1 + abs(x[0] + 2 * x[1] - 3), 1 + 0.3 * abs(x[0] - x[1])], 4)

    for x0 in starts(4, 2):
        result = least_squares(residuals, x0)
        assert result.success and abs(result.x - 1).max() < 0.02


@pytest.mark.parametrize("n", [2, 14])
def test_a_saddle_that_the_noise_hides_from_short_steps(n):
    for rng in map(np.random.default_rng, range(3)):
        result = minimize(
            lambda x, rng=rng: (
                x @ x + np.cos(3 * (x[0] - x[1])) / 4 + rng.normal(0, 2e-3)
            ),
            np.zeros(n),
        )
        assert result.status is Status.NOISE_FLOOR
        assert abs(result.x[0] - result.x[1]) > 0.4


def test_a_saddle_on_a_terrace_at_zero():
    for q in starts(3, 8):
        q /= np.linalg.norm(q)
        result = minimize(
            lambda x, q=q: round(x @ x - 1.5 * (q @ x) ** 2 + (q @ x) ** 4 / 4, 4),
            0 * q,
        )
        assert result.success and result.fun < -0.249


def test_many_smooth_variables_in_noise_are_spared_the_r_algorithm():
    rng = np.random.default_rng(0)
    result = minimize(lambda x: x @ x + rng.normal(0, 1e-4), np.ones(16))
    assert result.status is Status.NOISE_FLOOR and "r-algorithm" not in result.methods


def test_many_kinked_variables_in_noise_are_not():
    rng = np.random.default_rng(0)
    result = minimize(
        lambda x: abs(x).max() + rng.normal(0, 1e-3), 1 + starts(1, 13, 0.5)[0]
    )
    assert result.success and abs(result.x).max() < 0.1


def test_steps_are_found_from_several_terraces_away():
    x = np.linspace(0, 10, 101)

    def residuals(p):
        return p[2] * (x > p[0]) + p[3] * (x > p[1]) - y

    y = (
        0.2 * np.random.default_rng(0).normal(size=x.size)
        + 2 * (x > 3.05)
        + 1.5 * (x > 6.55)
    )
    least = np.sum(residuals([3.05, 6.55, 2, 1.5]) ** 2)
    results = [
        least_squares(residuals, np.add([3, 6.5, 2, 1.5], d)) for d in starts(4, 4, 0.7)
    ]
    assert sum(each.success and 2 * each.cost < least + 0.5 for each in results) >= 3


def test_one_rounded_variable_among_smooth_ones():
    for x0 in starts(5, 2):
        result = minimize(
            lambda x: 1 + abs(round(x[0], 1) - 1) + (x[1] - x[0].round(1)) ** 2, x0
        )
        assert result.success and result.fun < 1.01


def test_a_steep_but_smooth_onset_is_no_step():
    result = minimize(lambda x: 1 + x[0] ** 8 + (x[1] - 1) ** 2, [1, 3])
    assert result.success and "r-algorithm" not in result.methods


def test_a_fit_that_ends_on_a_kink_succeeds():
    def broken(x, level, knee, slope):
        return level + slope * np.maximum(x - knee, 0)

    result = fit(broken, np.arange(8.0), [1, 1, 1, 0.8, 2, 3, 4, 5], [1, 2.5, 1])
    assert result.success and result.x[1] == pytest.approx(3, abs=0.01)


@pytest.mark.parametrize("tiny", [1e-30, -1e-100, 1e-300, 5e-324])
@pytest.mark.parametrize("method", ["auto", "simplex"])
def test_a_tiny_start_is_no_scale(tiny, method):
    result = minimize(lambda x: np.sum((x - 1) ** 2), [tiny, 0], method=method)
    assert result.success and abs(result.x - 1).max() < 1e-5


def test_a_root_in_four_digits_needs_no_measure_of_the_noise():
    for x0 in 0.7, 1, 2, 3:
        result = least_squares(lambda x: rounded(x**2 + 0.1 * x - 2, 4), [x0])
        assert result.success and result.nfev <= 50


def test_a_kinked_simulator_stops_soon_after_its_digits_are_found():
    rng = np.random.default_rng(0)
    rain = (rng.exponential(8, 60) * (rng.random(60) < 0.4)).tolist()

    def flows(capacity, loss, rate):
        soil = tank = 0.0
        for today in rain:
            soil = max(soil + today - loss, 0)
            spill = max(soil - capacity, 0)
            soil, tank = soil - spill, (1 - rate) * tank + spill
            yield rate * tank

    y = np.array([*flows(15, 1, 0.4)]) * rng.lognormal(0, 0.3, 60)

    def calls_after_six_digits(x0):
        result = minimize(lambda p: abs([*flows(*p)] - y).mean(), x0, history=True)
        assert result.success
        return result.nfev / np.argmax(result.history.fun < (1 + 1e-6) * result.fun)

    shares = [
        calls_after_six_digits([13, 1.2, 0.5] * (1 + d)) for d in starts(5, 3, 0.1)
    ]
    assert np.median(shares) < 2.5
