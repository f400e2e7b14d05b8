"""The errors of a fit, against exact Jacobians and against simulated data."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

from pyport import Status, fit, linear_fit
from pyport.fitting.plans.base import Searches
from pyport.fitting.plans.squares import SquaresPlan
from pyport.methods.protocol import Outcome, reasons
from pyport.run.problem import Problem
from pyport.run.session import Session
from tests.fitting.test_fit import NOISE, START, T, Y, decay

U = np.linspace(-3, 3, T.size)
EVEN_NOISE = NOISE + NOISE[::-1]


def exact_errors(model, x, result):
    """By complex steps, which have no differencing error."""
    moves = 1e-40j * np.eye(result.params.size)
    jacobian = np.transpose([model(x, *(result.params + m)).imag * 1e40 for m in moves])
    units = np.linalg.norm(jacobian, axis=0)
    spread = np.linalg.pinv(jacobian / units) / units[:, None]
    return np.linalg.norm(spread, axis=1) * math.sqrt(result.chi2 / result.dof)


def peak(x, height, centre, width):
    return height * np.exp(-(((x - centre) / width) ** 2))


def test_the_errors_come_from_the_last_jacobian_of_the_search():
    result = fit(decay, T, Y, START, history=True)
    centre, *last = result.history.x[-6:]
    # Its differences, the last step, and one call that tests them.
    assert (last != centre).sum(axis=1).tolist() == [1, 1, 1, 3, 3]
    assert_allclose(result.stderr, exact_errors(decay, T, result), rtol=1e-5)


@pytest.mark.parametrize("unit", [1e-12, 1.0, 1e9])
@pytest.mark.parametrize("start", [0.0, 1e-12, 0.3])
def test_a_parameter_whose_best_value_is_zero(unit, start):
    y = peak(U, 2, 0, 1) + EVEN_NOISE
    result = fit(peak, U * unit, y, [1, start * unit, unit])
    assert abs(result.params[1]) < 1e-6 * unit
    assert_allclose(result.stderr, exact_errors(peak, U * unit, result), rtol=1e-5)


@pytest.mark.parametrize("unit", [1e-12, 1.0, 1e9])
def test_an_odd_model_at_zero_which_has_no_second_difference(unit):
    result = fit(lambda x, a: np.tanh(a * x), U * unit, EVEN_NOISE, [0])
    expected = linear_fit(U * unit, EVEN_NOISE).stderr
    assert_allclose(result.stderr, expected, rtol=1e-5)


@pytest.mark.parametrize("height", [1e-16, 1.0, 1e20])
@pytest.mark.parametrize("origin", [0.0, 1e4, 1e8])
def test_neither_the_origin_nor_the_size_of_the_data_matters(height, origin):
    x, y = U + origin, height * (peak(U, 2, 0.2, 1) + NOISE)
    result = fit(peak, x, y, [2 * height, origin + 0.2, 1])
    assert_allclose(result.stderr, exact_errors(peak, x, result), rtol=1e-5)


@pytest.mark.parametrize(
    "coarse",
    [
        lambda t, *p: decay(t.astype(np.float32), *np.float32(p)),
        lambda t, a, b, c: decay(t, a, float(np.float32(b)), c),
        lambda t, *p: decay(t, *p).round(6),
        lambda t, *p: decay(t, *p) + 1e-7 * np.sin(1e13 * sum(p) * (1 + t)),
    ],
    ids=["single", "one-single-parameter", "six-decimals", "noisy"],
)
def test_a_model_with_few_digits(coarse):
    result = fit(coarse, T, Y, START)
    assert_allclose(result.stderr, fit(decay, T, Y, START).stderr, rtol=3e-3)


@pytest.mark.parametrize("upper", [1.0, 1.0 + 1e-7])
def test_errors_at_a_bound_or_in_a_narrow_range(upper):
    bounds = ([0, 0 if upper == 1 else 1, 0], [9, upper, 9])
    result = fit(decay, T, Y, [1, 1, 1], bounds=bounds)
    assert result.at_bound == ("rate",)
    assert_allclose(result.stderr, exact_errors(decay, T, result), rtol=1e-5)


def test_single_precision_steps_that_agree_by_luck_are_not_trusted():
    expected = linear_fit(np.vander(T, 2), Y)

    def line(t, a, b):
        return np.float32(a) * t + np.float32(b)

    for shift in np.linspace(1, 9, 20):
        result = fit(line, T, Y + shift, np.add(expected.params, [0, shift]))
        assert_allclose(result.stderr, expected.stderr, rtol=2e-3)


def test_errors_at_the_edge_of_the_domain():
    best = fit(decay, T, Y, START)

    def partial_model(t, height, rate, floor):
        return decay(t, height, rate, floor if rate < best.x[1] + 1e-8 else np.nan)

    assert_allclose(fit(partial_model, T, Y, best.x).stderr, best.stderr, rtol=1e-5)


DEGENERATE = {
    "sum": lambda t, a, b, c: (a + b) * t + c,
    "product": lambda t, a, b, c: a * b * t + c,
    "ratio": lambda t, a, b, c: np.exp(-a / b * t) + c,
    "hidden factor": lambda t, a, b, c: a * np.exp(b - t) + c,
    "unequal parts": lambda t, a, b, c: np.exp(-(a + 1e-4 * b) * t) + c,
    "unused": lambda t, a, b, c: c + t,
}


@pytest.mark.parametrize(
    ("start", "precision"),
    [
        ((1, 1, 1), np.float64),
        ((0.02, 3, 0), np.float64),
        ((0.02, 3, 0), np.float32),
        ((5, 0.7, -2), np.float32),
    ],
)
@pytest.mark.parametrize("name", DEGENERATE)
def test_undetermined_parameters_are_named_and_the_rest_keep_their_errors(
    name, start, precision
):
    def model(t, a, b, c):
        with np.errstate(all="ignore"):
            return DEGENERATE[name](t.astype(precision), *map(precision, (a, b, c)))

    result = fit(model, T, Y - 1, start)
    assert result.undetermined == ("a", "b")
    assert "cannot determine a, b" in result.message
    assert np.isinf(result.stderr[:2]).all()
    smaller = fit(DEGENERATE[name], T, Y - 1, result.params, fixed="b")
    assert result.dof == smaller.dof
    assert_allclose(result.stderr[2], smaller.stderr[2], rtol=0.01)


def test_a_component_of_no_height_leaves_its_shape_undetermined():
    bounds = ([0, -np.inf, -np.inf], np.inf)
    result = fit(decay, T, 1 - 0.1 * T, [0, 1, 1], bounds=bounds, fixed="floor")
    assert (result.undetermined, result.at_bound) == (("rate",), ("height",))


def test_two_components_that_merge_have_undetermined_heights():
    def two_decays(t, a, b, c, d):
        return decay(t, a, b, 0) + decay(t, c, d, 0)

    y = decay(T, 2.5, 1.3, 0) - 0.01 * T * T * np.exp(-T)
    # A small negative height would part them, and fit far better.
    result = fit(two_decays, T, y, [1, 1, 1, 2], bounds=(0.1, 9))
    assert result.undetermined == ("a", "c")
    # Neither height can vanish, so χ² does rise as the rates part.
    held = {"b": result.params[1] + 1.2 * result.stderr[1]}
    parted = fit(two_decays, T, y, [0.1, 1, 2, 1], bounds=(0.1, 9), fixed=held)
    assert 0.5 < (parted.chi2 / result.chi2 - 1) * result.dof < 5


def test_a_parameter_that_acts_only_in_second_order_has_the_error_of_its_profile():
    result = fit(lambda t, a, b: a * t + b * b, T, 2 * T - 1)
    moved = fit(lambda t, a: a * t + result.stderr[1] ** 2, T, 2 * T - 1)
    assert_allclose((moved.chi2 / result.chi2 - 1) * result.dof, 1, rtol=0.1)


def test_nearly_exact_data_show_their_own_scatter_and_not_the_tolerance():
    y = decay(T, 2.5, 1.3, 0.5) + 1e-10 * NOISE
    result, rough = fit(decay, T, y, START, tol=1e-7), fit(decay, T, Y, START)
    assert_allclose(result.stderr, 1e-10 * rough.stderr, rtol=0.05)


def test_more_parameters_than_points():
    result = fit(decay, T[:2], Y[:2], START, sigma=0.02, absolute_sigma=True)
    assert np.isinf(result.stderr).all()


def test_an_ill_conditioned_model_is_still_determined():
    def three_decays(t, a, b, c, d, e, f):
        return decay(t, a, b, 0) + decay(t, c, d, 0) + decay(t, e, f, 0)

    true = [0.1, 1, 0.9, 3, 1.5, 5]
    result = fit(three_decays, T / 4, three_decays(T / 4, *true) + 1e-6 * NOISE, true)
    assert_allclose(result.stderr, exact_errors(three_decays, T / 4, result), rtol=1e-4)


def idle(task):
    return Outcome(task.start, reasons.FINISHED)
    yield


def test_a_search_that_stops_too_soon_is_found_out():
    problem = Problem.residual(lambda x: np.append(x - 1e9, 1.0), [1.0])
    result = Session(problem, SquaresPlan(Searches(idle), 1e9)).run()
    assert result.success
    assert_allclose(result.x, 1e9)


def test_a_search_that_is_found_out_every_time_has_stalled():
    plan = SquaresPlan(Searches(idle), 1.0)
    result = Session(Problem.residual(lambda x: x**2, [1.0]), plan).run()
    assert (result.status, plan.sensitivity) == (Status.STALLED, None)


def test_exact_data_have_errors_no_smaller_than_their_rounding():
    line = fit(lambda t, a, b: a + b * t, T, 2 * T)
    for result in line, linear_fit(np.vander(T, 2, increasing=True), 2 * T):
        assert (abs(result.params - [0, 2]) < 5 * result.stderr).all()
        assert (result.stderr < 1e-14).all()


def test_exact_data_on_timestamps_converge():
    x, true = 1.7e9 + U / 100, [2, 1.7e9 + 0.002, 0.01]
    result = fit(peak, x, peak(x, *true), [1, 1.7e9, 0.02])
    assert result.success
    assert_allclose(result.params, true, rtol=1e-8)


def test_a_search_that_lost_the_shape_of_the_model_suggests_a_better_start():
    result = fit(lambda x, a, b, c: peak(x, a, b, 1) + c, U + 500, Y)
    assert result.undetermined == ("a", "b")
    assert "better p0" in result.message
    assert "p0" not in linear_fit(np.ones((3, 2)), [1, 2, 3]).message


def test_the_band_is_infinite_where_the_data_do_not_determine_the_curve():
    def line(x, a, b):
        return a + b * x

    mean_error = np.std(Y, ddof=1) / math.sqrt(Y.size)
    for place in 0.0, 2.0:
        x = np.full(Y.size, place)
        for result in fit(line, x, Y), linear_fit(np.column_stack([x**0, x]), Y):
            band = result.band(line, [place, place + 1])
            assert_allclose(band, [mean_error, np.inf], rtol=1e-6)


def test_the_band_gives_the_error_of_any_function_of_the_parameters():
    result = fit(decay, T, Y, START)
    error = result.band(lambda _, height, rate, floor: math.log(2) / rate, None)
    assert_allclose(error, math.log(2) * result.stderr[1] / result.x[1] ** 2, rtol=1e-6)


def test_the_band_is_the_error_of_the_curve():
    result, x = linear_fit(np.vander(T, 2), Y), np.array([-1.0, 0.0, 9.0])
    rows = np.vander(x, 2)
    expected = np.sqrt(np.diag(rows @ result.covariance @ rows.T))
    assert_allclose(result.band(lambda x, a, b: a * x + b, x), expected)
    redundant = fit(DEGENERATE["sum"], T, Y)
    assert_allclose(redundant.band(DEGENERATE["sum"], list(x)), expected, rtol=1e-6)


def test_the_errors_cover_the_truth_as_often_as_they_should():
    rng, true, sigma = np.random.default_rng(2), [2.5, 1.3, 0.5], 0.02 * (1 + T)
    pulls = []
    for _ in range(200):
        y = rng.normal(decay(T, *true), sigma)
        result = fit(decay, T, y, true, sigma=sigma, absolute_sigma=True)
        pulls.append((result.params - true) / result.stderr)
    assert_allclose(np.mean(np.abs(pulls) < 1, axis=0), 0.683, atol=0.08)
    assert_allclose(np.mean(np.abs(pulls) < 2, axis=0), 0.954, atol=0.04)
