"""Gaps, robust losses and counts are fitted together, and as `fit` fits them."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

from pyport import Status, fit, fit_many
from tests.fitting.many.samples import P0, T, assert_agrees, curves, decay, is_batched

YS = curves(4)
GAPS = np.random.default_rng(1).random(YS.shape) < 0.2
MASKED = np.ma.array(np.where(GAPS, np.nan, YS), mask=GAPS)
COVARIANCE = 0.5 ** abs(T - T[:, None])


def assert_rows_agree(ys, x=T, p0=P0, sigma=None, rtol=2e-3, **settings):
    fits = fit_many(decay, x, ys, p0, sigma=sigma, **settings)
    stored = pickle.loads(pickle.dumps(fits))
    for row, y in enumerate(ys):
        settings["sigma"] = sigma[row] if np.shape(sigma) == YS.shape else sigma
        alone = fit(decay, x, y, p0, **settings)
        assert is_batched(fits, row)
        assert (abs(fits.params[row] - alone.params) <= 2e-3 * alone.stderr).all()
        assert_allclose(fits.stderr[row], alone.stderr, rtol=rtol)
        assert_allclose(fits.chi2[row], alone.chi2, rtol=1e-4)
        for own in fits[row], stored[row]:
            assert_allclose(own.fun, alone.fun, atol=1e-3 * abs(alone.fun).max())
            assert_allclose(own.cost, alone.cost, rtol=1e-6)
            assert ("dropped" in str(own)) == ("dropped" in str(alone))
            assert_allclose(
                own.band(decay, 1, 0.9), alone.band(decay, 1, 0.9), rtol=rtol
            )


@pytest.mark.parametrize(
    "settings",
    [
        {"ys": MASKED},
        {"ys": list(MASKED), "sigma": 1 + T},
        {"ys": MASKED.data, "nan_policy": "omit"},
        {"ys": YS, "sigma": np.where(GAPS, np.nan, 1 + T), "nan_policy": "omit"},
        {"ys": YS, "sigma": np.where(GAPS[0], np.nan, 1 + T), "nan_policy": "omit"},
        {"ys": YS, "x": np.where(GAPS[0], np.nan, T), "nan_policy": "omit"},
        {"ys": YS, "sigma": np.where(GAPS, np.inf, 1 + T)},
        {"ys": YS, "sigma": np.ma.array(1 + T, mask=GAPS[0])},
        {"ys": YS, "x": np.ma.array(T, mask=GAPS[0]), "sigma": COVARIANCE},
    ],
)
def test_gaps(settings):
    assert_rows_agree(**settings)


def test_rows_with_their_own_gaps_in_correlated_data_are_fitted_alone():
    ys = np.ma.array([MASKED[0], YS[1]])
    fits = fit_many(decay, T, ys, P0, sigma=COVARIANCE)
    assert_allclose(fits[0].fun, fit(decay, T, ys[0], P0, sigma=COVARIANCE).fun)
    assert_agrees(fits, 1, decay, T, YS[1], P0, sigma=COVARIANCE)


def test_rows_with_few_points_or_none():
    ys = np.ma.array(YS[:2], mask=[T >= 0, T > 1])
    fits = fit_many(decay, T, ys, P0)
    assert fits.status.tolist() == [Status.NOT_FINITE, Status.CONVERGED]
    assert (fits[0].fun.size, fits[1].dof) == (0, 0)


@pytest.mark.parametrize("loss", ["soft_l1", "huber", "cauchy", "arctan"])
@pytest.mark.parametrize("is_absolute", [False, True])
def test_robust_losses(loss, is_absolute):
    ys = MASKED[:2] + (np.arange(T.size) % 9 == 4)
    settings = {"sigma": 0.02, "absolute_sigma": is_absolute, "f_scale": 3}
    assert_rows_agree(ys, p0=[4, 2, 0.5], loss=loss, **settings)


def test_a_huge_outlier_does_not_loosen_the_tolerance():
    assert_rows_agree(YS + 1e3 * (T == 10), loss="huber", f_scale=0.03)


@pytest.mark.parametrize(("floor", "rtol"), [(0, 2e-4), (3, 1e-2)])
def test_counts(floor, rtol):
    counts = np.random.default_rng(2).poisson(decay(T, 20, 1.5, 1.5), YS.shape)
    settings = {"loss": "poisson", "bounds": {"background": (floor, None)}}
    assert_rows_agree(
        np.ma.array(counts, mask=GAPS), p0=[9, 2, 4], rtol=rtol, **settings
    )


def test_bad_counts_are_named():
    fits = fit_many(decay, T, np.ceil([YS[0], YS[1] - 2]), P0, loss="poisson")
    assert fits.success.tolist() == [True, False]
    assert "y is negative" in repr(fits)
    with pytest.raises(ValueError, match="takes no sigma"):
        fit_many(decay, T, YS, P0, loss="poisson", sigma=1)
