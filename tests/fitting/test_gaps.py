"""A fit with gaps is the fit of the points that are kept."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from pyport import fit
from tests.fitting.test_fit import NOISE, START, T, Y, decay, decay_slopes

GAPS = np.isin(np.arange(T.size), [0, 7, 8])
KEPT = ~GAPS
SIGMA = 0.02 * (1 + T)
COVARIANCE = 4e-4 * 0.5 ** abs(T - T[:, None])


def holed(values, filling=np.nan):
    return np.where(GAPS, filling, values)


def masked(values):
    return np.ma.array(holed(values, -999.0), mask=GAPS)


def with_na(values):
    return [pd.NA if is_gap else v for v, is_gap in zip(values, GAPS, strict=True)]


def assert_same_fit(result, expected):
    assert result.success
    assert result.dof == expected.dof
    assert_allclose(result.fun, expected.fun, atol=1e-5)
    assert_allclose(result.covariance, expected.covariance, rtol=1e-5)


@pytest.mark.parametrize("name", ["x", "y", "sigma"])
@pytest.mark.parametrize(
    "form",
    [
        holed,
        with_na,
        lambda values: pd.Series(with_na(values)),
        lambda values: pd.array(with_na(values), dtype="Float64"),
    ],
)
def test_nan_is_refused_unless_it_is_to_be_omitted(name, form):
    data = {"x": T, "y": Y, "sigma": SIGMA}
    data[name] = form(data[name])
    with pytest.raises(ValueError, match=f"{name} is nan in row 0.*nan_policy='omit'"):
        fit(decay, p0=START, **data)
    result = fit(decay, p0=START, nan_policy="omit", **data)
    assert_same_fit(result, fit(decay, T[KEPT], Y[KEPT], START, sigma=SIGMA[KEPT]))


@pytest.mark.parametrize("policy", ["raise", "omit"])
@pytest.mark.parametrize(
    "change",
    [
        {"x": masked(T)},
        {"y": masked(Y), "jac": decay_slopes},
        {"sigma": masked(SIGMA)},
        {"sigma": holed(SIGMA, np.inf)},
        {"x": holed(T, np.inf), "y": masked(Y), "sigma": holed(SIGMA, 0)},
    ],
)
def test_masked_points_and_infinite_sigmas_are_always_dropped(change, policy):
    data = {"x": T, "y": Y, "sigma": SIGMA} | change
    result = fit(decay, p0=START, nan_policy=policy, **data)
    assert_same_fit(result, fit(decay, T[KEPT], Y[KEPT], START, sigma=SIGMA[KEPT]))
    assert "3 points dropped" in str(pickle.loads(pickle.dumps(result)))


@pytest.mark.parametrize(
    ("y", "sigma"),
    [
        (masked(Y), COVARIANCE),
        (Y, COVARIANCE + np.diag(holed(0, np.inf))),
        (Y, COVARIANCE * holed(1) * holed(1)[:, None]),
    ],
)
def test_a_covariance_matrix_loses_its_rows_and_columns(y, sigma):
    smaller = COVARIANCE[np.ix_(KEPT, KEPT)]
    result = fit(decay, T, y, START, sigma=sigma, nan_policy="omit")
    assert_same_fit(result, fit(decay, T[KEPT], Y[KEPT], START, sigma=smaller))


@pytest.mark.parametrize(
    ("x", "split"),
    [
        ((T, holed(T**2)), lambda x: x),
        ((T, masked(T**2)), lambda x: x),
        (np.column_stack([T, holed(T**2)]), lambda x: x.T),
        ({"u": T, "v": holed(T**2)}, lambda x: (x["u"], x["v"])),
        (pd.DataFrame({"u": T, "v": with_na(T**2), "s": "a"}), lambda x: (x.u, x.v)),
        ((holed(T), 2), lambda x: (x[0], x[0] ** x[1])),
    ],
)
def test_a_gap_in_any_predictor_drops_the_point(x, split):
    def plane(x, a, b):
        u, v = split(x)
        assert np.isfinite(u + v).all()
        return a * u + b * v

    before, result = pickle.dumps(x), fit(plane, x, Y, nan_policy="omit")
    expected = np.linalg.lstsq(np.column_stack([T, T**2])[KEPT], Y[KEPT])[0]
    assert_allclose(result.params, expected, rtol=1e-6)
    assert pickle.dumps(x) == before


@pytest.mark.parametrize("name", ["x", "y"])
def test_a_model_that_convolves_or_holds_an_array_gets_every_point(name):
    def blurred(t, height, rate):
        return np.convolve(decay(t, height, rate, 0), [0.3, 0.4, 0.3], "same") + NOISE

    data = {"x": T, "y": blurred(T, 2.5, 1.3)}
    data[name] = holed(data[name])
    assert_allclose(fit(blurred, **data, nan_policy="omit").params, [2.5, 1.3])


def test_a_gap_in_an_uneven_x_is_filled_within_its_range():
    def logarithm(x, a):
        assert x.min() > 0
        return a * np.log(x)

    x = np.geomspace(1e-3, 1e3, T.size)
    result = fit(logarithm, holed(x), 2 * np.log(x), nan_policy="omit")
    assert_allclose(result.params, 2)


def test_the_model_may_be_undefined_at_a_dropped_point():
    def power(t, a, b):
        return a * np.log(t) + b / t

    result = fit(power, T, masked(Y), sigma=COVARIANCE)
    assert_same_fit(
        result, fit(power, T[KEPT], Y[KEPT], sigma=COVARIANCE[KEPT][:, KEPT])
    )
    assert np.isnan(result.band(power, T)).tolist() == (T == 0).tolist()


def test_an_image_with_dead_pixels():
    def spot(grid, u, v):
        return np.exp(-((grid[0] - u) ** 2) - (grid[1] - v) ** 2)

    grid = np.meshgrid(T[:20], T)
    image = np.ma.masked_greater(spot(grid, 1.5, 2.0), 0.8)
    image[3, 4] = np.nan
    result = fit(spot, grid, image, nan_policy="omit")
    assert_allclose(result.params, [1.5, 2])
    assert result.dof == image.count() - 3


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"y": Y * np.nan}, "every point is dropped"),
        ({"y": holed(Y, np.inf)}, "y is inf in row 0"),
        ({"x": holed(T)[:12]}, "x lacks a value in row 0.*no row for each point"),
        ({"y": holed(Y), "sigma": np.where(T < 4, 1, 0)}, "is 0.0 in row 24"),
        ({"nan_policy": "propagate"}, "Choose from: raise, omit"),
    ],
)
def test_what_cannot_be_omitted_is_named(change, message):
    with pytest.raises(ValueError, match=message):
        fit(decay, **{"x": T, "y": Y, "nan_policy": "omit"} | change)


def test_a_journal_knows_its_gaps(tmp_path):
    y, path = holed(Y, 0), tmp_path / "fit.jsonl"
    first = fit(decay, T, masked(y), START, journal=path)
    assert_array_equal(fit(decay, T, masked(y), START, journal=path).x, first.x)
    with pytest.raises(ValueError, match="another problem"):
        fit(decay, T, y, START, journal=path)
