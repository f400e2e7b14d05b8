"""Fits that meet poles, lose components or run away, and what they cost."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import curve_fit

from pyport import Status, fit, least_squares
from pyport.methods.auto import smooth_first

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
both_methods = pytest.mark.parametrize("method", ["auto", "lm"])

T = np.linspace(0.1, 10, 60)
NOISE = np.random.default_rng(0).normal(size=T.size)


def saturation(c, v, k):
    return v * c / (k + c)


def peak(x, floor, slope, height, centre, width):
    return floor + slope * x + height * np.exp(-0.5 * ((x - centre) / width) ** 2)


def two_decays(t, floor, a, k, b, q):
    return floor + a * np.exp(-k * t) + b * np.exp(-q * t)


def assert_best(model, x, y, truth, p0, **settings):
    best = curve_fit(model, x, y, truth)[0]
    result = fit(model, x, y, p0, **settings)
    assert result.success and not result.undetermined
    assert_allclose(result.chi2, np.sum((model(x, *best) - y) ** 2), rtol=1e-6)
    return result


@both_methods
@pytest.mark.parametrize("p0", [None, [1, 30], [0.01, 10]])
def test_a_small_height_does_not_drive_the_search_through_a_pole(method, p0):
    c = np.repeat([0.02, 0.06, 0.11, 0.22, 0.56, 1.1], 2)
    y = saturation(c, 210, 0.065) + 10 * NOISE[: c.size]
    assert_best(saturation, c, y, [210, 0.065], p0, method=method)


@both_methods
@pytest.mark.parametrize("width", [0.08, 0.16])
def test_a_peak_that_starts_between_two_points_is_found(method, width):
    x, truth = np.arange(44.5, 74), [15000, -120, 19000, 57.5, 1.7]
    y = peak(x, *truth) + 900 * NOISE[: x.size]
    assert_best(peak, x, y, truth, [13000, 0, 2600, 59, width], method=method)


def test_a_peak_that_is_gone_is_renewed_whole_at_once():
    x, truth = np.arange(44.5, 74), [15000, -120, 19000, 57.5, 1.7]
    y = peak(x, *truth) + 900 * NOISE[: x.size]
    result = assert_best(peak, x, y, truth, [13000, 0, 1900, 58.8, 0.093])
    assert result.nfev < 170


def test_merged_heights_that_cancel_are_evened_before_a_renewal():
    t, truth = np.geomspace(0.01, 20, 60), [0.3, 3.4, 8, 3.2, 1.4]
    y = two_decays(t, *truth) + 0.01 * NOISE
    assert assert_best(two_decays, t, y, truth, [6.7, 32, 47, 130, 27]).nfev < 320


def test_a_second_search_that_cannot_catch_up_is_dropped():
    truth = [0.5, 0, 3, 4, 0.8]
    y = peak(T, *truth) + 0.03 * NOISE
    assert assert_best(peak, T, y, truth, [2, 0, 0.57, 2.3, 21]).nfev < 200


def test_a_default_that_crawls_hands_back(monkeypatch):
    def crawl(plan, task, default):
        for step in itertools.count(1):
            yield task.x0 * (1 + 1e-9 * step)

    monkeypatch.setattr(smooth_first, "verified", crawl)
    y = saturation(T, 2, 0.8) + 0.02 * NOISE
    result = fit(
        saturation, T, y, fit(saturation, T, y).params
    )  # where it may be a saddle
    assert result.success and 300 < result.nfev < 700


@pytest.mark.parametrize("p0", [[0.25, 57, 18, 0.05, 21], [1, 1, 1, 1, 1]])
def test_merged_components_are_parted(p0):
    t, truth = np.geomspace(0.01, 20, 60), [0.3, 3.4, 8, 3.2, 1.4]
    assert_best(two_decays, t, two_decays(t, *truth) + 0.01 * NOISE, truth, p0)


def test_a_peak_that_has_become_a_dip_is_sought_again_with_its_sign():
    truth = [0.5, 0, 3, 4, 0.8]
    y = peak(T, *truth) + 0.03 * NOISE
    assert_best(peak, T, y, truth, [1.2, 0, 3.9, 6, 0.86])


@both_methods
@pytest.mark.parametrize("p0", [[1, 1], [30, 0.2], [0.1, 50]])
def test_a_best_fit_at_infinity_is_a_success_that_says_so(method, p0):
    y = T + 0.01 * T * T + 0.05 * NOISE
    result = fit(saturation, T, y, p0, bounds=(0, np.inf), method=method)
    line = np.sum((y - T * (T @ y) / (T @ T)) ** 2)
    assert (result.status, result.undetermined) == (Status.CONVERGED, ("v", "k"))
    assert "run away to infinity: v, k." in result.message
    assert line < result.chi2 < line * (1 + 1e-6)
    assert result.nfev < 400


def test_a_wrong_jac_is_still_named_when_the_best_fit_is_at_infinity():
    def jac(c, v, k):
        return np.column_stack([c / (k + c), -2 * v * c / (k + c) ** 2])

    y = T + 0.01 * T * T + 0.05 * NOISE
    result = fit(saturation, T, y, [1, 1], bounds=(0, np.inf), jac=jac)
    assert "run away to infinity: v, k." in result.message
    assert "jac does not match" in result.message


def test_a_best_fit_beyond_infinity_is_found():
    y = T + 0.01 * T * T + 0.05 * NOISE
    assert_best(saturation, T, y, [-100, -100], [1, 1])


def test_a_parameter_that_acts_through_its_square_ends_cheaply_at_zero():
    def damped(t, height, width):
        return height * np.exp(-((width * t) ** 2))

    result = fit(damped, T, 2 + 0.001 * T + 0.01 * NOISE, [1, 0.1])
    assert (result.success, result.undetermined) == (True, ())
    assert result.methods == ("levenberg-marquardt",)
    assert abs(result.params[1]) < 0.01 * result.stderr[1] < 0.001
    assert "infinity" not in result.message


def test_everyday_fits_take_no_more_calls_than_curve_fit():
    ours = theirs = 0
    for model, truth in [
        (saturation, [200, 0.8]),
        (peak, [0.5, 0.1, 3, 4, 1.1]),
        (two_decays, [0.3, 5, 2, 2, 0.2]),
    ]:
        y = model(T, *truth) + 0.02 * NOISE
        for factor in 0.85, 1.2:
            p0 = np.multiply(truth, factor)
            ours += assert_best(model, T, y, truth, p0).nfev
            theirs += curve_fit(model, T, y, p0, full_output=True)[2]["nfev"]
    assert ours < 1.1 * theirs


@both_methods
def test_noise_goes_on_to_the_default_and_is_reported(method):
    rng = np.random.default_rng(1)

    def noisy(c, v, k):
        return saturation(c, v, k) + 1e-4 * rng.normal(size=c.size)

    result = fit(noisy, T, saturation(T, 2, 0.8) + 0.02 * NOISE, method=method)
    assert result.methods == ("levenberg-marquardt", "gauss-newton", "r-algorithm")
    assert result.status is Status.NOISE_FLOOR
    assert 0.5e-4 < result.noise < 2e-4


@both_methods
@pytest.mark.parametrize("span", [1, 10, 30, 100])
def test_a_line_against_timestamps_is_not_taken_for_an_asymptote(method, span):
    x, y = 1.7e9 + span / 10 * T, 3 + 2 * T + NOISE
    best = np.sum((np.polyval(np.polyfit(T, y, 1), T) - y) ** 2)
    result = fit(lambda t, a, b: a + b * t, x, y, method=method)
    plain = least_squares(lambda p: p[0] + p[1] * x - y, [1, 1], method=method)
    assert_allclose([result.chi2, 2 * plain.cost], best, rtol=1e-3)


@pytest.mark.parametrize(
    "model",
    [
        lambda t, a, b, k: a * b * np.exp(-k * t),
        lambda t, a, b, k: (a + b) * np.exp(-k * t),
        lambda t, a, b, k: a * np.exp(-k * (t - b)),
    ],
)
def test_redundant_parameters_are_not_said_to_run_away(model):
    result = fit(model, T, 8 * np.exp(-0.4 * T) + 0.05 * NOISE)
    assert result.undetermined == ("a", "b")
    assert "infinity" not in result.message


def test_a_jac_of_the_wrong_scale_is_dropped_before_long():
    def jac(c, v, k):
        return np.column_stack([c / (k + c), -100 * v * c / (k + c) ** 2])

    y = saturation(T, 2, 0.5) + 0.02 * NOISE
    result = assert_best(saturation, T, y, [2, 0.5], [1, 3], jac=jac)
    assert "jac does not match" in result.message and result.nfev < 1500


def test_a_loose_tolerance_does_not_spoil_the_errors():
    y = saturation(T, 2, 0.5) + 0.02 * NOISE
    loose = fit(saturation, T, y, tol=0.1, sigma=0.02, absolute_sigma=True)
    v, k = loose.params
    slopes = np.array([T / (k + T), -v * T / (k + T) ** 2]) / 0.02
    assert_allclose(loose.covariance, np.linalg.inv(slopes @ slopes.T), rtol=1e-4)


def nested_circuit(w, r0, q1, n1, r1, q2, n2, r2):
    inner = r1 + 1 / (q2 * (1j * w) ** n2 + 1 / r2)
    return r0 + 1 / (q1 * (1j * w) ** n1 + 1 / inner)


def test_a_component_that_has_died_on_a_bound_gets_a_head_start():
    w = 2 * np.pi * np.geomspace(0.01, 1e5, 50)
    truth = [38, 2.8e-5, 0.87, 144, 3e-3, 0.8, 600]
    p0 = [1e3, 1e-5, 0.8, 10, 1e-5, 0.8, 10]
    bounds = 0, [np.inf, np.inf, 1, np.inf, np.inf, 1, np.inf]
    exact, found = nested_circuit(w, *truth), 0
    for real, imaginary in np.random.default_rng(0).normal(size=(8, 2, w.size)):
        z = exact + 0.01 * abs(exact) * (real + 1j * imaginary)
        chi2 = fit(nested_circuit, w, z, p0, bounds=bounds).chi2
        found += chi2 == pytest.approx(fit(nested_circuit, w, z, truth).chi2)
    assert found >= 6  # one fit in forty misses, and three in four would without it
