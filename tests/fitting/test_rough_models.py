"""Errors and intervals of models with noise, rounding, tables, kinks and jumps."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

from benchmarks import rough_fits as benchmark
from benchmarks.rough_fits import CASES, DECAY, T, decay, noisy, rounded
from pyport import fit, fit_many
from pyport.optimize import curve_fit

Y = np.random.default_rng(0).normal(decay(T, *DECAY), 0.3)
ROUGH = {
    "noise": noisy(decay, 3e-3),
    "rounding": rounded(decay, 0.01),
    "table": benchmark.table_of_rates,
}


@pytest.mark.parametrize("kind", ROUGH)
@pytest.mark.parametrize(
    "settings",
    [{}, {"bounds": {"floor": (2.2, None)}}, benchmark.ROBUST],
    ids=["plain", "at-bound", "robust"],
)
def test_a_rough_model_has_the_errors_and_band_of_the_smooth_one(kind, settings):
    start = {"height": 8, "rate": 0.7, "floor": 3}
    smooth, rough = (fit(f, T, Y, start, **settings) for f in (decay, ROUGH[kind]))
    assert rough.success
    assert_allclose(rough.stderr, smooth.stderr, rtol=0.15)
    assert_allclose(rough.correlation, smooth.correlation, atol=0.15)
    band = pickle.loads(pickle.dumps(rough)).band(ROUGH[kind], T)
    assert_allclose(band, smooth.band(decay, T), rtol=0.25)


def test_counts_and_rows_and_curve_fit_get_such_errors_too():
    model, smooth = ROUGH["rounding"], fit(decay, T, Y, DECAY)
    assert_allclose(fit_many(model, T, [Y], DECAY).stderr[0], smooth.stderr, rtol=0.15)
    _, covariance = curve_fit(model, T, Y, DECAY)
    assert_allclose(np.sqrt(covariance.diagonal()), smooth.stderr, rtol=0.15)
    counts = np.random.default_rng(0).poisson(decay(T, 50, 1, 5))
    fits = (fit(f, T, counts, [50, 1, 5], loss="poisson") for f in (decay, model))
    assert_allclose(*(each.stderr for each in fits), rtol=0.15)


def test_strongly_correlated_parameters_keep_their_errors_in_noise():
    def parabola(x, a, b, c):
        return a + b * x + c * x * x

    smooth = fit(parabola, T + 30, Y)
    rough = fit(noisy(parabola, 3e-3), T + 30, Y, smooth.params)
    assert abs(smooth.correlation).min() > 0.999
    assert_allclose(rough.stderr, smooth.stderr, rtol=0.15)


def test_the_origin_of_a_rounded_peak_does_not_matter():
    def peak(t, height, centre):
        return height * np.exp(-((t - centre) ** 2))

    t = 1.7e9 + T
    truth = [3, t[12]]
    y = np.random.default_rng(1).normal(peak(t, *truth), 0.3)
    rough, smooth = (fit(f, t, y, truth) for f in (rounded(peak, 0.01), peak))
    assert_allclose(rough.stderr, smooth.stderr, rtol=0.15)


def test_an_error_is_no_finer_than_the_table_of_its_parameter():
    def coarse(t, height, rate):
        return decay(t, height, round(rate * 2) / 2, 2)

    result = fit(coarse, T, Y, [10, 1.1], bounds=(0, np.inf))
    assert 0.15 < result.stderr[1] < 0.85  # and 0.03 without the table


@pytest.mark.parametrize(
    "name", ["Noise of 0.01", "A shift by `np.interp`", "A segmented line"]
)
def test_fits_succeed_and_their_errors_cover(name):
    failed, undetermined, in_one, in_two, _ = benchmark.errors(CASES[name], 20)
    assert (failed, undetermined) == (0, 0)
    assert 0.45 < in_one < 0.85
    assert in_two > 0.8


@pytest.mark.parametrize("loss", ["linear", "poisson"])
def test_a_shift_that_lies_on_a_kink(loss):
    x, template = np.arange(7.0), np.array([0, 1, 4, 6, 4, 1, 0])

    def shifted(x, height, shift):
        return 20 + height * np.interp(x - shift, x, template)

    y = np.array([20, 110, 420, 640, 420, 110, 20])
    sigma = None if loss == "poisson" else np.sqrt(y)
    settings = {"sigma": sigma, "absolute_sigma": True, "loss": loss}
    result = fit(shifted, x, y, [90, 0.3], intervals=0.95, **settings)
    low, high = result.intervals[1]
    assert result.success
    assert_allclose(-low, high, rtol=0.01)
    assert high / 3 < result.stderr[1] < high


def test_a_knee_that_lies_on_a_point():
    y = [1, 1, 1, 0.8, 2, 3, 4, 5]
    params, covariance = curve_fit(benchmark.segmented_line, range(8), y, [1, 2.5, 1])
    assert_allclose(params[1], 3, atol=0.01)
    assert 0.05 < np.sqrt(covariance[1, 1]) < 0.2


@pytest.mark.parametrize("deviation", [0, 0.01])
def test_the_place_of_a_step_is_known_to_the_gap_between_two_points(deviation):
    y = np.random.default_rng(0).normal(2.0 * (T > 2), 0.1)
    model = noisy(lambda t, at, rise: rise * (t > at), deviation)
    result = fit(model, T, y, [2, 1], intervals=0.95)
    gap = T[T < 2][-1], T[T > 2][0]
    assert_allclose(result.intervals[0], gap, rtol=1e-3)
    assert 0.4 < result.stderr[0] / np.diff(gap) <= 1
    assert result.dof == T.size - 2


UNDETERMINED = {
    "product": lambda t, a, b, c, d: decay(t, a * b, c, d),
    "dead": lambda t, a, b, c, d: decay(t, 10, c, d) + a * np.exp(-((t - 40 * b) ** 2)),
}


@pytest.mark.parametrize("deviation", [3e-3, 3e-2])
@pytest.mark.parametrize("name", UNDETERMINED)
def test_noise_does_not_determine_what_the_data_cannot(name, deviation):
    model, start = UNDETERMINED[name], {"a": 3, "b": 3, "c": 1, "d": 2}
    result = fit(noisy(model, deviation), T, Y, start)
    assert result.undetermined == ("a", "b")
    assert_allclose(result.stderr[2:], fit(model, T, Y, start).stderr[2:], rtol=0.5)


def test_one_short_fit_confirms_a_redundancy():
    result = fit(UNDETERMINED["product"], T, Y, [3, 3, 1, 2], history=True)
    is_far = abs(result.history.x / result.params - 1).max(axis=1) > 0.2
    assert result.undetermined == ("a", "b")
    assert 0 < is_far[-50:].sum() < 40


def test_a_finite_interval_gives_an_error_to_a_parameter_that_had_none():
    def offset(t, slope, root):
        return slope * t + (1e-3 * root) ** 2

    y = (
        2 * T - 1
    )  # the error of root is far beyond the reach of a fit without intervals
    assert fit(offset, T, y).undetermined == ("root",)
    result = fit(offset, T, y, intervals=0.95)
    assert result.undetermined == ()
    assert_allclose(result.stderr[1], result.intervals[1, 1] / 2.05, rtol=0.05)


@pytest.mark.parametrize("deviation", [3e-3, 3e-2])
def test_noise_does_not_narrow_the_intervals(deviation):
    case, ratios = CASES["A smooth decay, for comparison"], []
    for seed in range(4):
        _, y, start = case.data(seed)
        fits = (
            fit(f, T, y, start, intervals=0.95)
            for f in (noisy(decay, deviation), decay)
        )
        ratios.append(np.divide(*(np.diff(each.intervals) for each in fits)))
    assert_allclose(np.mean(ratios), 1, atol=0.02 + 5 * deviation)


def test_the_intervals_of_an_ode_with_jitter_are_right_and_cheap():
    case = CASES["An ODE with jitter of 2e-8"]
    _, rough = case.fit(0, intervals=0.95)
    _, smooth = case._replace(model=benchmark.chain).fit(0, intervals=0.95)
    assert (
        abs(rough.intervals - smooth.intervals) < 0.01 * np.diff(smooth.intervals)
    ).all()
    assert rough.nfev < 2500


def test_a_budget_that_ends_among_the_secants_is_reported():
    whole, reports = fit(ROUGH["table"], T, Y, DECAY), 0
    for budget in 100, 130, 160, whole.nfev - 3:
        result = fit(ROUGH["table"], T, Y, DECAY, max_evals=budget)
        if "errors are rough; raise max_evals" in result.message:
            reports += 1
        elif result.success:
            assert_allclose(result.stderr, whole.stderr, rtol=0.15)
    assert reports


def test_the_wide_search_of_a_fit_with_steps_is_not_cut_short():
    case = CASES["Two steps"]
    assert all(case.fit(seed)[1].success for seed in (7, 12, 22))
