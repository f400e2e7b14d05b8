"""`fit_likelihood`, against closed forms and iminuit."""

import json
import math
import pickle
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace
from typing import Annotated

import numpy as np
import pytest
from iminuit import Minuit, cost
from numpy.testing import assert_allclose
from scipy import optimize, stats

from benchmarks.likelihood import ONE_SIGMA, compare
from benchmarks.likelihood_problems import KINDS
from pyport import Status, fit, fit_likelihood, linear_fit
from tests.fitting.test_fit import START, T, Y, decay
from tests.promises.test_false_minima import MIXTURE_BOUNDS, mixture_with_outlier

SAMPLE = np.random.default_rng(0).normal(5, 2, 100)
BEST = np.array([SAMPLE.mean(), SAMPLE.std()])
ERRORS = SAMPLE.std() / np.sqrt([100, 200])


def normal(mean, width):
    if width <= 0:
        return math.nan
    return np.sum((SAMPLE - mean) ** 2) / (2 * width**2) + 100 * math.log(width)


def assert_right(result, accuracy, units=1.0):
    assert result.success and not result.undetermined
    assert (abs(result.params / units - BEST) < accuracy * ERRORS).all()
    assert_allclose(result.stderr / units, ERRORS, accuracy)


@pytest.mark.parametrize("units", [(1, 1), (1e-12, 1e9)])
def test_a_normal_sample_in_any_units(units):
    a, b = units
    result = fit_likelihood(lambda m, w: normal(m / a, w / b), units, intervals=0.95)
    assert_right(result, 1e-3, np.array(units))
    rise = stats.chi2.ppf(0.95, 1) / 2
    half = BEST[1] * math.sqrt(math.expm1(rise / 50))
    ends = [
        optimize.brentq(lambda w: normal(BEST[0], w) - result.fun - rise, BEST[1], far)
        for far in (1, 4)
    ]
    expected = [[BEST[0] - half, BEST[0] + half], ends]
    assert_allclose(result.intervals / np.array(units)[:, None], expected, 1e-4)


@pytest.mark.parametrize(
    "keywords",
    [
        {"method": "simplex"},
        {"method": "global", "max_evals": 300, "bounds": (0.01, 100)},
        {"log": "width", "bounds": {"width": (1e-9, None)}},
        {"batch": 5},
    ],
)
def test_other_ways_to_search(keywords):
    assert_right(fit_likelihood(normal, **keywords), 1e-3)


@pytest.mark.parametrize(
    "kind", ["weak signal with priors", "binned", "templates", "simultaneous"]
)
def test_cost_objects_give_what_hesse_and_minos_give(kind):
    with np.errstate(all="ignore"):
        *_, values, errors, ends = compare(KINDS[kind](np.random.default_rng(0)))
    assert values < 0.03 and errors < 0.01 and ends < 0.01


def test_a_cost_that_follows_chi2_has_a_p_value():
    nll = cost.LeastSquares(T, Y, 0.05, decay)
    ours = fit_likelihood(nll, START)
    expected = fit(decay, T, Y, START, sigma=0.05, absolute_sigma=True)
    for name in "names", "dof", "chi2", "cost", "aic", "bic", "p_value":
        assert getattr(ours, name) == pytest.approx(getattr(expected, name))
    hesse = Minuit(nll, *ours.params).hesse().covariance
    assert_allclose(ours.covariance, hesse, 0.01)


def test_the_limits_of_a_cost_hold_where_bounds_give_none():
    def nll(*p):
        return normal(*p)

    nll._parameters = {"mean": (6, 9), "width": None}
    assert fit_likelihood(nll).params_by_name["mean"] == 6
    assert_right(fit_likelihood(nll, bounds={"mean": (0, None)}), 1e-3)


def test_strong_correlations_cost_no_accuracy():
    design = np.vander(np.arange(1990.0, 2021), 3)
    y = np.sin(design[:, 1])
    exact = linear_fit(design, y, sigma=1, absolute_sigma=True)
    result = fit_likelihood(lambda *b: np.sum((design @ b - y) ** 2) / 2, [0, 0, 0])
    assert (abs(result.params - exact.params) < 1e-3 * exact.stderr).all()
    assert_allclose(result.covariance, exact.covariance, 1e-3)


def test_a_curved_valley_has_the_errors_of_its_hessian():
    result = fit_likelihood(
        lambda a, b: 50 * (b - a * a) ** 2 + (1 - a) ** 2 / 2, [0, 0]
    )
    assert_allclose(result.covariance, [[1, 2], [2, 4.01]], 0.01)


def test_a_signal_of_zero_is_held_by_its_slope():
    result = fit_likelihood(
        lambda s, b: s + 11 * b - 30 * np.log(10 * b),
        bounds={"s": (0, None), "b": (1e-9, None)},
        intervals=ONE_SIGMA,
    )
    assert result.at_bound == ("s",)
    assert_allclose(result.stderr, [0.5, math.sqrt(30) / 11], 1e-3)
    assert_allclose(result.intervals[0], [0, 0.5], 1e-3)


@pytest.mark.parametrize(
    ("mean", "lost"),
    [(lambda a, b: a * b, "ab"), (lambda a, b: a + b, "ab"), (lambda a, b: a, "b")],
)
def test_what_the_data_cannot_determine_spoils_no_other_error(mean, lost):
    result = fit_likelihood(lambda a, b, w: normal(mean(a, b), w), [1, 2, 3])
    assert (result.success, result.undetermined) == (True, tuple(lost))
    assert result.stderr[2] == pytest.approx(ERRORS[1], rel=0.02)
    error = result.band(lambda _, a, b, w: mean(a, b), None)
    assert error == pytest.approx(ERRORS[0], rel=0.02)


@pytest.mark.parametrize(
    ("spoil", "keywords"),
    [
        (lambda value, rng: round(value, 2), {}),
        (lambda value, rng: value + 1e-3 * rng.normal(), {"intervals": ONE_SIGMA}),
        (lambda value, rng: value + 0.1 * rng.normal(), {"method": "stochastic"}),
    ],
)
def test_rounding_and_noise_do_not_shrink_the_errors(spoil, keywords):
    rng = np.random.default_rng(0)
    budget = 300 if "method" in keywords else None
    result = fit_likelihood(
        lambda *p: spoil(normal(*p), rng), [4, 3], max_evals=budget, **keywords
    )
    assert_right(result, 0.25)
    if result.intervals is not None:
        assert_allclose(np.ptp(result.intervals, axis=1), 2 * ERRORS, 0.05)


def test_a_kink_gives_the_error_of_the_median():
    quantiles = stats.laplace.ppf((np.arange(101) + 0.5) / 101)
    result = fit_likelihood(lambda median: abs(quantiles - median).sum())
    assert (result.success, result.params[0]) == (True, pytest.approx(0, abs=1e-5))
    assert result.stderr[0] == pytest.approx(0.1, rel=0.1)


def test_against_a_wall_the_profile_gives_the_error():
    result = fit_likelihood(lambda top: 50 * math.log(top) if top >= 3 else np.inf, [9])
    assert result.params[0] == pytest.approx(3)
    assert result.stderr[0] == pytest.approx(0.03, rel=0.1)


def test_a_saddle_is_left_and_a_slope_without_end_is_no_success():
    result = fit_likelihood(lambda a, b: (a - 1) ** 2 + 20 * (b * b - 1) ** 2, [0, 0])
    assert_allclose(abs(result.params), 1, 1e-4)
    assert fit_likelihood(lambda a, b: a * a - b).status is Status.UNBOUNDED


@pytest.mark.parametrize("budget", [1, 20, 45, 60, None])
def test_every_call_is_counted_and_inside_the_bounds(budget):
    calls = []

    def nll(mean, width):
        calls.append((mean, width))
        return normal(mean, width)

    bounds = [5.5, 1], [7, 3]
    result = fit_likelihood(nll, bounds=bounds, max_evals=budget, intervals=0.9)
    assert result.nfev == len(calls) <= (budget or math.inf)
    assert (np.clip(calls, *bounds) == calls).all()
    assert result.fun == min(normal(*call) for call in calls)
    assert json.dumps(result.to_dict(), allow_nan=False) and str(result)


def test_a_broken_fit_goes_on_from_its_journal(tmp_path):
    calls = []

    def nll(mean, width):
        calls.append(mean)
        if len(calls) == 30:
            raise KeyboardInterrupt
        return normal(mean, width)

    given = {"journal": tmp_path / "fit.jsonl", "intervals": 0.9}
    with pytest.raises(KeyboardInterrupt) as caught:
        fit_likelihood(nll, **given)
    assert caught.value.result.names == ("mean", "width")
    resumed, whole = fit_likelihood(nll, **given), fit_likelihood(normal, intervals=0.9)
    assert resumed.to_dict() == whole.to_dict()
    assert len(calls) == whole.nfev + 1


def test_workers_and_a_fixed_parameter():
    with ThreadPoolExecutor(2) as pool:
        result = fit_likelihood(normal, fixed={"width": 2}, workers=pool)
    assert_allclose(result.stderr, [0.2, 0], 1e-3)
    assert_right(fit_likelihood(normal, workers=2), 1e-3)


def test_the_result_of_a_plain_function():
    result = pickle.loads(pickle.dumps(fit_likelihood(normal)))
    assert result.chi2 == 2 * result.fun == pytest.approx(2 * normal(*BEST))
    assert result.aic == pytest.approx(result.chi2 + 4)
    assert result.dof is result.bic is result.p_value is None
    assert "-2 ln L" in str(result)
    with pytest.raises(ValueError, match="a likelihood hides"):
        result.band(lambda x, mean, width: mean + x, [0.0], prediction=True)


def test_bad_input_is_named():
    with pytest.raises(ValueError, match="sum its terms"):
        fit_likelihood(lambda mean: (SAMPLE - mean) ** 2)

    def nll(mean):
        return mean**2

    nll.errordef = 0
    with pytest.raises(ValueError, match=r"nll\.errordef"):
        fit_likelihood(nll)


@pytest.mark.parametrize("weight", [1e8, 1e11, 1e14])
def test_the_errors_outweigh_the_rounding_of_a_huge_value(weight):
    result = fit_likelihood(lambda m, w: weight * normal(m, w), [1, 1])
    assert result.success
    assert_allclose(result.stderr, ERRORS / math.sqrt(weight), 0.02)
    assert ("rounding blurs" in result.message) == (weight > 1e8)
    assert result.nfev < 2 * fit_likelihood(normal, [1, 1]).nfev  # it is not rough


@pytest.mark.filterwarnings("ignore::RuntimeWarning:tests")
@pytest.mark.parametrize("seed", [2, 8, 9])
def test_a_component_that_collapses_on_one_point_is_no_fit(seed):
    nll, bounds = mixture_with_outlier(seed), tuple(np.transpose(MIXTURE_BOUNDS))
    result = fit_likelihood(lambda *p: nll(p), [0.5, 0, 7, 1, 1], bounds=bounds)
    assert result.status is Status.UNBOUNDED


def test_a_likelihood_with_the_wrong_sign_is_unbounded():
    for start in 0.5, 1, 2, 3:
        result = fit_likelihood(lambda m, w: -normal(m, w), [start, 1])
        assert result.status is Status.UNBOUNDED


def test_a_cost_whose_model_takes_one_array():
    squares = cost.LeastSquares(T, Y, 0.1, lambda t, p: np.polyval(p, t))
    result = fit_likelihood(squares, np.ones(3))
    exact = linear_fit(np.vander(T, 3), Y, sigma=0.1, absolute_sigma=True)
    assert_allclose([result.params, result.stderr], [exact.params, exact.stderr], 1e-3)
    assert result.dof == exact.dof


@pytest.mark.parametrize("limit", [slice(6, None), (6, 9), SimpleNamespace(ge=6)])
def test_limits_in_annotations_hold(limit):
    def nll(mean: Annotated[float, limit], width: float) -> float:
        return normal(mean, width)

    assert fit_likelihood(nll, [7, 1]).params[0] == pytest.approx(6)
