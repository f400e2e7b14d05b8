"""The habits of curve_fit, and the promises about evaluations."""

import pickle
from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import curve_fit

from pyport import Status, fit

T = np.linspace(0, 4, 25)
NOISE = np.random.default_rng(0).normal(0, 0.02, T.size)
START = [1, 1, 0]


def decay(t, height, rate, floor):
    return height * np.exp(-rate * t) + floor


Y = decay(T, 2.5, 1.3, 0.5) + NOISE


class Logged:
    """The decay model, which keeps its calls and can fail at one of them."""

    def __init__(self, fail_at=None):
        self.calls, self.fail_at = [], fail_at

    def __call__(self, t, height, rate, floor):
        if len(self.calls) == self.fail_at:
            raise KeyboardInterrupt
        self.calls.append((height, rate, floor))
        return decay(t, height, rate, floor)

    def least_chi2(self):
        return min(np.sum((decay(T, *call) - Y) ** 2) for call in self.calls)


@pytest.mark.parametrize("absolute", [False, True])
@pytest.mark.parametrize(
    "sigma", [None, 0.02, 0.02 * (1 + T), 4e-4 * 0.5 ** abs(T - T[:, None])]
)
def test_agrees_with_curve_fit(sigma, absolute):
    settings = {"sigma": sigma, "absolute_sigma": absolute}
    params, covariance = curve_fit(decay, T, Y, START, ftol=1e-14, **settings)
    result = fit(decay, T, Y, START, **settings)
    assert result.success
    assert (result.names, result.dof) == (("height", "rate", "floor"), 22)
    assert_allclose(result.params, params, rtol=1e-6)
    assert_allclose(result.covariance, covariance, rtol=1e-4)


@pytest.mark.parametrize(
    "form", [list, tuple, pd.Series, partial(pd.array, dtype="Float64")]
)
def test_lists_and_pandas_columns(form):
    result = fit(decay, form(T), form(Y), form([1.0, 1.0, 0.0]), sigma=form(1 + T))
    assert_array_equal(result.params, fit(decay, T, Y, START, sigma=1 + T).params)


@pytest.mark.parametrize(
    ("x", "split"),
    [
        ((T, T**2), lambda x: x),
        (np.column_stack([T, T**2]), lambda x: x.T),
        ({"u": T, "v": T**2}, lambda x: (x["u"], x["v"])),
        (pd.DataFrame({"u": T, "v": T**2, "label": "a"}), lambda x: (x.u, x.v)),
        ((T, 2), lambda x: (x[0], x[0] ** x[1])),
        (None, lambda x: (T, T**2)),
    ],
)
def test_several_predictors(x, split):
    def plane(x, a, b):
        u, v = split(x)
        return a * u + b * v

    assert_allclose(fit(plane, x, 2 * T - 3 * T**2).params, [2, -3])


def test_an_image_on_a_grid():
    def spot(grid, u, v):
        return np.exp(-((grid[0] - u) ** 2) - (grid[1] - v) ** 2)

    grid = np.meshgrid(T[:20], T)
    image = spot(grid, 1.5, 2.0)
    assert_allclose(fit(spot, grid, image, sigma=1 + image).params, [1.5, 2])


def test_names_and_starts():
    def polynomial(t, first, *rest):
        return np.polyval([first, *rest], t)

    assert fit(polynomial, T, Y, [0, 0, 0]).names == ("first", "rest[0]", "rest[1]")
    assert fit(partial(decay, floor=0.5), T, Y).names == ("height", "rate")
    assert fit(lambda t, a, b=2: a * t + b, T, Y, [1]).names == ("a",)
    model = Logged()
    fit(model, T, Y, {"rate": 2, "floor": 3, "height": 1}, max_evals=1)
    fit(model, T, Y, bounds=([2, 0, -np.inf], [np.inf, 4, np.inf]), max_evals=1)
    assert model.calls == [(1, 2, 3), (3, 2, 1)]


@pytest.mark.parametrize(
    "settings",
    [
        {"p0": [1, 1, 0.5], "fixed": ["floor"]},
        {"p0": {"height": 1, "rate": 1}, "fixed": {"floor": 0.5}},
        {"p0": [1, 1, 0.5], "bounds": ([0, 0, 0.5], [9, 9, 0.5])},
    ],
)
def test_a_fixed_parameter(settings):
    result, smaller = fit(decay, T, Y, **settings), fit(partial(decay, floor=0.5), T, Y)
    assert (result.fixed, result.at_bound, result.dof) == (("floor",), (), 23)
    assert_allclose(result.params, [*smaller.params, 0.5], rtol=1e-6)
    assert_allclose(result.covariance, np.pad(smaller.covariance, (0, 1)), rtol=1e-5)


def test_everything_fixed():
    result = fit(decay, T, Y, [2.5, 1.3, 0.5], fixed=["height", "rate", "floor"])
    assert (result.success, result.nfev, result.dof) == (True, 1, 25)
    assert_allclose(result.chi2, NOISE @ NOISE)
    assert not result.covariance.any()


def decay_slopes(t, height, rate, floor):
    fall = np.exp(-rate * t)
    return np.column_stack([fall, -height * t * fall, np.ones_like(t)])


def test_a_given_jacobian_serves_for_the_errors_too():
    exact, plain = (
        fit(decay, T, Y, START, sigma=1 + T, jac=jac) for jac in (decay_slopes, None)
    )
    assert exact.nfev < plain.nfev - 6
    assert "jac" not in exact.message
    assert_allclose(exact.covariance, plain.covariance, rtol=1e-5)


@pytest.mark.parametrize("factors", [(1, 1.1, 1), (1, -1, 1), (1, 1, 0)])
def test_a_wrong_jacobian_is_named_and_does_not_spoil_the_errors(factors):
    result = fit(decay, T, Y, START, jac=lambda *a: decay_slopes(*a) * factors)
    plain = fit(decay, T, Y, START)
    assert "jac does not match" in result.message
    assert_allclose(result.params, plain.params, rtol=1e-4)
    assert_allclose(result.stderr, plain.stderr, rtol=1e-4)


def test_a_right_jacobian_of_a_coarse_model_is_kept():
    result = fit(lambda *a: decay(*a).round(3), T, Y, START, jac=decay_slopes)
    assert "jac" not in result.message


def test_it_unpacks_like_curve_fit_and_reads_by_name():
    params, covariance = result = fit(decay, T, Y, START)
    assert result.params_by_name == dict(zip(result.names, params, strict=True))
    assert_allclose(result.stderr_by_name["rate"] ** 2, covariance[1, 1])


def test_bounds_by_name():
    result = fit(decay, T, Y, bounds={"floor": (0.6, None), "rate": (0, 9)})
    assert (result.at_bound, result.params[2]) == (("floor",), 0.6)


def test_a_dict_names_the_parameters_of_a_model_that_does_not():
    start = {"height": 1, "rate": 1, "floor": 0.5}
    result = fit(lambda t, *p: decay(t, *p), T, Y, start, fixed="floor")
    assert (result.names, result.fixed) == (tuple(start), ("floor",))


def test_every_call_is_counted_and_inside_the_bounds():
    model, bounds = Logged(), ([0, 0, 0.6], [9, 1.2, 9])
    result = fit(model, T, Y, [1, 1, 1], bounds=bounds, history=True)
    assert result.nfev == len(model.calls) == len(result.history.x)
    assert_array_equal(np.clip(model.calls, *bounds), model.calls)
    assert result.at_bound == ("rate", "floor")
    assert np.isfinite(result.stderr).all()


@pytest.mark.parametrize("budget", [1, 2, 7, 13, 14, 15, 20])
def test_the_budget_holds_and_leaves_room_for_the_errors(budget):
    model = Logged()
    result = fit(model, T, Y, [9, 5, 3], max_evals=budget)
    assert result.nfev == len(model.calls) <= budget
    assert (result.success, result.status) == (False, Status.MAX_EVALS)
    assert_allclose(result.chi2, model.least_chi2())
    assert np.isnan(result.stderr).all() == (budget < 14)


@pytest.mark.parametrize("from_end", [2, 15])
def test_an_interrupted_fit_keeps_its_best_and_resumes_from_a_journal(
    tmp_path, from_end
):
    whole, path = fit(decay, T, Y, START), tmp_path / "fit.jsonl"
    broken, resumed = Logged(fail_at=whole.nfev - from_end), Logged()
    with pytest.raises(KeyboardInterrupt) as caught:
        fit(broken, T, Y, START, journal=path)
    best = caught.value.result
    assert (best.status, best.names) == (Status.INTERRUPTED, whole.names)
    assert_allclose(best.chi2, broken.least_chi2())
    again = fit(resumed, T, Y, START, journal=path)
    assert len(resumed.calls) == from_end
    assert_array_equal(again.covariance, whole.covariance)


@pytest.mark.parametrize("change", [{"x": T + 1}, {"y": Y + 1}, {"sigma": 1 + T}])
def test_the_journal_of_other_data_is_refused(tmp_path, change):
    settings = {"x": T, "y": Y, "p0": START, "journal": tmp_path / "fit.jsonl"}
    fit(decay, **settings)
    with pytest.raises(ValueError, match="another problem"):
        fit(decay, **settings | change)


def test_a_model_may_edit_x_and_reuse_its_output():
    out = np.empty(T.size)

    def careless(t, height, rate, floor):
        t *= -rate
        out[:] = height * np.exp(t) + floor
        return out

    assert_allclose(fit(careless, T, Y, START).stderr, fit(decay, T, Y, START).stderr)


def test_a_start_that_is_not_finite_is_reported():
    result = fit(lambda t, a: t * np.nan, T, Y)
    assert (result.status, result.nfev) == (Status.NOT_FINITE, 1)
    assert "NOT CONVERGED" in str(result)


def test_a_fit_is_plain_data():
    result = fit(lambda t, a, b: a + b * t, T, Y)
    assert_array_equal(
        pickle.loads(pickle.dumps(result)).stderr, dict(result)["stderr"]
    )


def with_row(values, row, value):
    return np.where(np.arange(len(values)) == row, value, values)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"y": with_row(Y, 3, np.nan)}, "y is nan in row 3"),
        (
            {"y": pd.Series([1.0, None] * 12 + [1], dtype="Float64")},
            "y is nan in row 1",
        ),
        ({"x": with_row(T, 4, np.inf)}, "x is inf in row 4"),
        ({"x": (T, with_row(T, 5, np.nan))}, "x is nan in row 5, column 1"),
        (
            {"x": pd.DataFrame({"t": with_row(T, 6, np.nan)})},
            r"x\['t'\] is nan in row 6",
        ),
        ({"sigma": with_row(T + 1, 7, 0)}, "is 0.0 in row 7"),
        ({"sigma": with_row(T + 1, 8, np.nan)}, "sigma is nan in row 8"),
        ({"sigma": T[1:]}, "sigma lacks row 24"),
        ({"sigma": -1}, "above 0"),
        ({"sigma": np.ones((25, 25))}, "positive definite"),
        ({"sigma": np.tri(25)}, "symmetric"),
        ({"sigma": np.ones((5, 5))}, "25 by 25"),
        ({"p0": [1, 1]}, r"2 parameters.*\(height, rate, floor\)"),
        ({"p0": {"height": 1, "rate": 1}}, "lacks a value for floor"),
        ({"p0": [1, np.nan, 1]}, "p0 must be finite"),
        ({"fixed": "flor"}, "'flor', which is not a parameter"),
        ({"fixed": {"rate": -1}, "bounds": (0, 9)}, "outside its bounds"),
        ({"fixed": "floor", "p0": None}, "floor has no value to be fixed at"),
        ({"bounds": {"flor": (0, 1)}}, "bounds names 'flor'"),
        ({"method": "powel1"}, "unknown method"),
        ({"max_evals": 0}, "max_evals"),
    ],
)
def test_bad_input_is_named_before_the_first_call(change, message):
    model = Logged()
    with pytest.raises(ValueError, match=message):
        fit(model, **{"x": T, "y": Y, "p0": START} | change)
    assert not model.calls


def test_a_model_of_the_wrong_shape_is_named():
    with pytest.raises(ValueError, match="one value per point"):
        fit(lambda t, a: a * t - t[:, None], T, Y)
