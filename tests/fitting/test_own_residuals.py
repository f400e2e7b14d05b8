"""`fit_residuals`, against `fit` and lmfit."""

from pathlib import Path

import lmfit
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import curve_fit

from pyport import classic, fit, fit_likelihood, fit_residuals
from tests.fitting.test_fit import START, T, Y, decay


def misses(height, rate, *, floor):
    return decay(T, height, rate, floor) - Y


@pytest.mark.parametrize(
    "keywords",
    [
        {"intervals": 0.9},
        {"absolute_sigma": True, "fixed": "floor", "batch": 3},
        {"loss": "soft_l1", "f_scale": 0.02},
        {"bounds": (0, 100), "method": "global", "max_evals": 200},
    ],
)
def test_it_gives_what_fit_gives(keywords):
    ours = fit_residuals(misses, START, **keywords)
    expected = fit(decay, T, Y, START, **keywords)
    assert (ours.success, ours.names, ours.dof) == (True, expected.names, expected.dof)
    assert_allclose(ours.params, expected.params, 1e-6)
    assert_allclose(ours.stderr, expected.stderr, 1e-4)
    if ours.intervals is not None:
        assert_allclose(ours.intervals, expected.intervals, 1e-4)


def test_complex_residuals_of_any_shape_give_the_errors_of_lmfit():
    def residuals(height, rate):
        return (misses(height, rate, floor=0.5) + 1j * (rate - Y)).reshape(5, -1)

    ours = fit_residuals(residuals, [1, 1])
    theirs = lmfit.minimize(
        lambda p: residuals(**p.valuesdict()).ravel().view(float),
        lmfit.create_params(**ours.params_by_name),
    )
    assert ours.dof == theirs.nfree
    assert_allclose(ours.covariance, theirs.covar, 1e-3)


def test_an_old_fortran_fit_gets_errors():
    path = Path(__file__).parents[2] / "examples/enzyme.f"
    start = {"a": 0.25, "b": 0.39, "c": 0.415, "d": 0.39}
    enzyme = classic.load_residuals(path, m=11)
    result = fit_residuals(enzyme, start)
    params, covariance = curve_fit(
        lambda _, *p: enzyme(p), None, np.zeros(11), [*start.values()]
    )
    assert result.names == tuple(start)
    assert_allclose(result.params, params, 1e-3)
    assert_allclose(result.covariance, covariance, 1e-2)


@pytest.mark.parametrize(
    ("residuals", "keywords", "message"),
    [
        (misses, {"loss": "poisson"}, "needs the counts"),
        (misses, {"method": "fltpl"}, "needs derivatives"),
        (lambda p: p, {}, "an argument of its own"),
        (lambda a, b, c: np.ones(2 + (a != START[0])), {}, "changed length"),
    ],
)
def test_bad_input_is_named(residuals, keywords, message):
    with pytest.raises(ValueError, match=message):
        fit_residuals(residuals, START, **keywords)


def test_masked_residuals_are_left_out():
    result = fit_residuals(lambda *p: np.ma.array(decay(T, *p) - Y, mask=T > 3), START)
    kept = fit(decay, T[T <= 3], Y[T <= 3], START)
    assert result.dof == kept.dof
    assert_allclose([result.params, result.stderr], [kept.params, kept.stderr], 1e-4)


def test_an_old_fortran_objective_serves_as_a_likelihood():
    path = Path(__file__).parents[2] / "examples" / "calfun.f"
    model = classic.load_model(path, routine="CALFUN", arguments="N, X, F")
    result = fit_likelihood(model, {"a": 1, "b": 1})
    assert result.params_by_name == pytest.approx({"a": 3, "b": 2}, abs=1e-3)
