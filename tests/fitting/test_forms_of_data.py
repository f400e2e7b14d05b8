"""Complex values, an x of any length, dates; and a curve that workers can share."""

import datetime
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import curve_fit

from pyport import fit, fit_many
from pyport.fitting.data.points import read_points
from pyport.fitting.residuals import CountCurve, Curve
from tests.fitting.test_fit import NOISE, START, T, Y, decay


def impedance(w, r, tau):
    return r / (1 + 1j * w * tau)


def impedance_slopes(w, r, tau):
    unit = impedance(w, 1, tau)
    return np.column_stack([unit, -1j * w * r * unit**2])


def parts(values):
    return np.concatenate([values.real, values.imag])


def stacked(w, r, tau):
    return parts(impedance(w, r, tau))


Z = impedance(T, 2, 0.7) + NOISE + 1j * NOISE[::-1]
MIXING = 0.5 ** abs(T - T[:, None])
OF_BOTH = np.kron([[1, 0.3], [0.3, 2]], MIXING)


@pytest.mark.parametrize("jac", [None, impedance_slopes])
@pytest.mark.parametrize(
    ("sigma", "of_parts"),
    [
        (None, None),
        (1 + T, np.tile(1 + T, 2)),
        (1 + 3j, np.repeat([1, 3], T.size)),
        (MIXING, np.kron(np.eye(2), MIXING)),
        (OF_BOTH, OF_BOTH),
    ],
)
def test_complex_data_agree_with_curve_fit_on_stacked_parts(sigma, of_parts, jac):
    params, covariance = curve_fit(stacked, T, parts(Z), sigma=of_parts, ftol=1e-14)
    result = fit(impedance, T, Z, sigma=sigma, jac=jac)
    assert (result.dof, "jac" in result.message) == (2 * T.size - 2, False)
    assert_allclose(result.params, params, rtol=1e-6)
    assert_allclose(result.covariance, covariance, rtol=1e-4)


def test_a_complex_point_is_dropped_whole_and_a_band_has_both_parts():
    z = [*Z[:-1], complex(1, np.nan)]
    result = fit(impedance, T, z, nan_policy="omit")
    expected = fit(stacked, T[:-1], parts(Z[:-1]))
    assert "1 point dropped" in str(result)
    assert_allclose(result.fun, expected.fun, atol=1e-8)
    for settings in {}, {"level": 0.9, "prediction": True}:
        band = result.band(impedance, T, **settings)
        assert_allclose(parts(band), expected.band(stacked, T, **settings), rtol=1e-5)


def test_a_complex_model_of_real_data_is_named():
    with pytest.raises(TypeError, match="give a complex y"):
        fit(impedance, T, Y)


def test_x_need_not_have_the_length_of_y():
    def both(sets, a, b, rate):
        first, second = decay(sets["a"], a, rate, 0), decay(sets["b"], b, rate, 0)
        return np.concatenate([first, second])

    def in_bins(edges, rate):
        return -np.diff(np.exp(-rate * edges))

    sets, edges = {"a": T, "b": T[:7]}, np.append(T, np.inf)
    assert_allclose(fit(both, sets, both(sets, 2, 3, 0.5)).params, [2, 3, 0.5])
    assert_allclose(fit(in_bins, edges, in_bins(edges, 0.6)).params, 0.6)
    fits = fit_many(stacked, T, [parts(Z)] * 2)
    assert_allclose(fits.params[1], fit(impedance, T, Z).params, rtol=1e-5)


@pytest.mark.parametrize(("solve", "y"), [(fit, Y), (fit_many, [Y, Y])])
def test_a_mismatch_is_named_at_the_first_call(solve, y):
    calls = []
    with pytest.raises(ValueError, match=r"shape \(24,\) for y of shape \(25,\)"):
        solve(lambda t, a: calls.append(a) or a * t, T[1:], y)
    assert len(calls) == 1


DAYS = np.datetime64("2020-01-01") + np.arange(T.size)


@pytest.mark.parametrize("model", [decay, lambda t, a: a * (t - t[0])])
@pytest.mark.parametrize(
    "x",
    [
        DAYS,
        DAYS - DAYS[0],
        pd.Series(pd.date_range("2020", periods=T.size, tz="UTC")),
        [datetime.date(2020, 1, 1 + i) for i in range(T.size)],
    ],
)
def test_dates_get_advice(model, x):
    with pytest.raises(TypeError, match=r"dates.*np.timedelta64\(1, 'D'\)"):
        fit(model, x, Y)
    with pytest.raises(TypeError, match="dates"):
        fit(model, T, Y).band(model, x)


def test_a_model_may_turn_dates_into_numbers_itself():
    def dated(t, height, rate, floor):
        return decay((t - DAYS[0]) / np.timedelta64(6, "D"), height, rate, floor)

    days = np.where(T == 1, np.datetime64("NaT"), DAYS)
    result = fit(dated, days, Y, START, nan_policy="omit")
    assert_allclose(result.x, fit(decay, T[T != 1], Y[T != 1], START).x, rtol=1e-6)


def test_unpacking_a_fit_that_did_not_converge_warns():
    with pytest.warns(UserWarning, match="NOT CONVERGED.*max_evals") as caught:
        _, _ = fit(decay, T, Y, START, max_evals=10)
    assert caught[0].filename == __file__


@pytest.mark.parametrize("is_poisson", [False, True])
def test_a_curve_can_be_pickled_and_called_from_threads(is_poisson):
    t = np.linspace(0, 4, 20_000)  # so long that numpy lets other threads run
    points = read_points(t, np.ma.masked_less(t, 1), None if is_poisson else 1 + t)
    curve = (
        CountCurve(decay, None, points)
        if is_poisson
        else Curve(decay, None, points, True)
    )
    residuals, starts = pickle.loads(pickle.dumps(curve.residuals)), np.ones((40, 3))
    with ThreadPoolExecutor(4) as pool:
        for each in pool.map(residuals, starts):
            assert_array_equal(each, curve.residuals(starts[0]))
