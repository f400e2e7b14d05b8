"""Replicates in y, which share the model's value; and data that carry their errors."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from uncertainties import unumpy

from pyport import fit, fit_many
from tests.fitting.test_fit import START, T, Y, decay, decay_slopes

YS = np.random.default_rng(0).normal(Y, 0.1, (T.size, T.size))
SIGMA = 0.1 + T / 20


def assert_same(result, expected):
    assert_allclose(result.params, expected.params, rtol=1e-6)
    assert_allclose(result.stderr, expected.stderr, rtol=1e-4)
    assert result.dof == expected.dof


def flat_fit(ys, is_kept=True):
    x, sigma, is_kept = (np.broadcast_to(a, ys.shape) for a in (T, SIGMA, is_kept))
    return fit(decay, x[is_kept], ys[is_kept], START, sigma=sigma[is_kept])


@pytest.mark.parametrize("jac", [None, decay_slopes])
def test_rows_are_replicates(jac):
    result = fit(decay, T, YS[:3], START, sigma=SIGMA, jac=jac)
    assert_same(result, flat_fit(YS[:3]))
    assert "jac" not in result.message


@pytest.mark.parametrize("count", [3, T.size])
def test_an_axis_of_length_one_says_where_the_replicates_are(count):
    ys = YS[:count]
    assert_same(fit(decay, T[None], ys, START, sigma=SIGMA[None]), flat_fit(ys))
    table = pd.DataFrame(ys.T)
    assert_same(
        fit(decay, T[:, None], table, START, sigma=SIGMA[:, None]), flat_fit(ys)
    )


@pytest.mark.parametrize(
    ("x", "y", "sigma", "message"),
    [
        (T, YS, None, "value of model .* more than one axis"),
        (T[None], YS, SIGMA, "sigma .* more than one axis"),
        (T, YS[:3].T, None, r"replicates, give x\[:, None\]"),
    ],
)
def test_it_is_not_guessed_where_they_are(x, y, sigma, message):
    with pytest.raises(ValueError, match=message):
        fit(decay, x, y, START, sigma=sigma)


@pytest.mark.parametrize("predictors", [1, 2])
def test_a_gap_in_x_or_sigma_drops_every_replicate(predictors):
    x, sigma, ys = T.copy(), SIGMA.copy(), YS[:3].copy()
    x[4], sigma[9], ys[1, 2] = np.nan, np.inf, np.nan
    given = x if predictors == 1 else [T, x]

    def model(x, height, rate, floor):
        return decay(np.atleast_2d(x)[-1], height, rate, floor)

    result = fit(model, given, ys, START, sigma=sigma, nan_policy="omit")
    assert_same(result, flat_fit(ys, np.isfinite(x + sigma + ys)))
    assert "7 points dropped" in str(result)
    with pytest.raises(ValueError, match="x is nan in row 4"):
        fit(model, given, YS[:3], START)


def test_predictors_with_a_gap_are_not_taken_for_the_x_of_each_replicate():
    x = [T, np.where(T == 1, np.nan, T)]
    with pytest.raises(ValueError, match="several replicates in y share"):
        fit(lambda x, a: a * x[0] * x[1], x, YS[:2], nan_policy="omit")


@pytest.mark.parametrize("wrap", [np.array, list, pd.Series])
@pytest.mark.parametrize("name", ["x", "y", "sigma", "sigma_x"])
def test_numbers_with_their_errors_get_advice(name, wrap):
    data = {"x": T, "y": Y, "sigma": SIGMA} | {name: wrap(unumpy.uarray(SIGMA, 0.1))}
    for model in decay, lambda x, a: a * x:
        with pytest.raises(TypeError, match=rf"nominal_values\({name}\).*sigma_x"):
            fit(model, **data)


def test_so_do_the_rows_of_fit_many():
    with pytest.raises(TypeError, match=r"nominal_values\(ys\)"):
        fit_many(decay, T, unumpy.uarray(YS[:2], 0.1))


def test_an_error_for_each_replicate_needs_its_own_axis():
    with pytest.raises(ValueError, match=r"sigma\[:, None\]"):
        fit(decay, T, YS[:3], START, sigma=np.ones(3))
