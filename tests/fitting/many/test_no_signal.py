"""Dark and saturated rows are settled in their block, and say what they leave open."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

from pyport import Status, fit, fit_many
from tests.fitting.many.samples import P0, T, assert_agrees, curves, decay, is_batched

X = np.linspace(0, 10, 60)
START = [3, 5, 1, 0.5]


def peak(x, height, centre, width, background):
    return height * np.exp(-0.5 * ((x - centre) / width) ** 2) + background


@pytest.mark.parametrize("level", [0, 7])
@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"sigma": 1 + T, "bounds": (0, np.inf)},
        {"loss": "huber"},
        {"loss": "poisson"},
        {"loss": "poisson", "bounds": (0, np.inf)},
    ],
)
def test_a_constant_gives_the_background_and_no_lifetime(level, settings):
    fits = fit_many(decay, T, [level + 0 * T], P0, **settings)
    assert is_batched(fits, 0)
    assert fits[0].undetermined == ("lifetime",)
    assert (abs(fits.params[0] - [0, 0, level]) < 3 * fits.stderr[0]).all()
    assert fits.chi2[0] < 1e-3


def test_a_dark_row_is_a_whole_fit_and_leaves_the_others_alone():
    ys, known = curves(8), {"sigma": 0.02, "absolute_sigma": True}
    ys[0] = 0.7
    fits, alone = fit_many(decay, T, ys, P0, **known), fit(decay, T, ys[0], P0, **known)
    assert_agrees(fits, 1, decay, T, ys[1], P0, **known)
    assert "8 converged, 1 with UNDETERMINED" in repr(fits)
    for dark in fits[0], pickle.loads(pickle.dumps(fits))[0]:
        assert dark.message.startswith("No signal")
        assert (dark.undetermined, dark.dof) == (alone.undetermined, alone.dof)
        assert_allclose(dark.covariance, fits.covariance[0])
        # The errors of the linear parameters, at this lifetime:
        held = fit(decay, T, ys[0], dark.params, fixed="lifetime", **known)
        assert_allclose(dark.stderr[::2], held.stderr[::2], rtol=1e-5)
        assert np.isinf(dark.band(lambda t, *p: p[1] + t, 0.0))


@pytest.mark.parametrize("loss", ["linear", "soft_l1", "poisson"])
def test_noise_leaves_a_peak_undetermined_and_the_background_right(loss):
    ys = np.random.default_rng(0).poisson(20, (80, X.size))
    bounds = {"background": (0, None)}
    fits = fit_many(peak, X, ys, [9, 5, 1, 20], loss=loss, f_scale=5, bounds=bounds)
    assert sum(is_batched(fits, row) for row in range(len(ys))) >= len(ys) - 1
    assert np.isinf(fits.stderr[:, 1:3]).mean() > 0.6
    background, errors = fits.params[:, 3], fits.stderr[:, 3]
    assert np.mean(abs(background - 20) < 2 * errors) > 0.85
    assert 1 < np.median(errors) / np.sqrt(20 / X.size) < 2


def test_a_faint_peak_is_still_fitted():
    ys = np.random.default_rng(0).normal(peak(X, 0.2, 5.3, 1, 0.5), 0.05, (4, X.size))
    fits = fit_many(peak, X, ys, START)
    for row, y in enumerate(ys):
        alone = fit(peak, X, y, START)
        assert (abs(fits.params[row] - alone.params) < 2e-3 * alone.stderr).all()
        assert_allclose(fits.stderr[row], alone.stderr, rtol=2e-3)


def test_flat_data_can_determine_a_rate_of_zero():
    ys = np.random.default_rng(0).normal(1, 0.1, (40, T.size))
    fits = fit_many(lambda t, a, rate: a * np.exp(-rate * t), T, ys, [5, 1])
    assert (fits.stderr[:, 1] < 0.02).all()


def test_a_signal_that_the_search_misses_is_left_to_fit():
    y = np.random.default_rng(0).normal(peak(X, 3, 2, 0.5, 0.5), 0.05)
    p0 = [3, 90, 1, 0.5]
    fits = fit_many(peak, X, [y], p0)
    assert fits[0].message == fit(peak, X, y, p0).message


def wave(x, height, frequency, phase, background):
    return height * np.sin(frequency * x + phase) + background


@pytest.mark.parametrize(
    ("model", "x", "truth", "p0"),
    [
        (peak, X, [3, X[9], 0.07, 0.5], [3, 7, 0.2, 0.5]),
        (peak, X[np.arange(60) * 23 % 60], [3, 1.5, 0.5, 0.5], [3, 7, 0.3, 0.5]),
        (wave, X, [3, 13, 0, 0.5], [3, 8, 0, 0.5]),
    ],
    ids=["narrow", "unsorted", "oscillating"],
)
def test_a_missed_signal_is_not_called_dark_for_unlike_neighbours(model, x, truth, p0):
    ys = np.random.default_rng(0).normal(model(x, *truth), 0.05, (6, x.size))
    for each in fit_many(model, x, ys, p0):
        assert "No signal" not in each.message


def test_sparse_counts_need_no_bounds():
    ys = np.random.default_rng(0).poisson(0.1, (24, X.size))
    fits = fit_many(peak, X, ys, [200, 5, 1, 20], loss="poisson")
    assert sum(is_batched(fits, row) for row in range(len(ys))) >= len(ys) - 1
    assert np.mean(abs(fits.params[:, 3] - 0.1) < 2.5 * fits.stderr[:, 3]) > 0.8


@pytest.mark.parametrize("loss", ["linear", "soft_l1"])
@pytest.mark.parametrize("neighbour", [0, 1])
def test_a_count_or_two_is_no_signal(loss, neighbour):
    ys = 2.5 * (np.eye(X.size) + neighbour * np.eye(X.size, k=1))[26:34]
    fits = fit_many(peak, X, ys, START, loss=loss)
    assert all(is_batched(fits, row) for row in range(len(ys)))
    assert np.isinf(fits.stderr[:, 2]).all()


def test_one_high_point_in_noise_is_no_signal():
    ys = np.random.default_rng(0).normal(0.5 + 0.8 * np.eye(X.size)[29:31], 0.1)
    ys[:, [28, 31]] = ys[0, 30] = ys[1, 29] = 0.4  # so that no width fits best
    fits = fit_many(peak, X, ys, [1, 5, 0.1, 0.5])
    assert all(each.message.startswith("No signal") for each in fits)


def test_a_peak_of_a_few_counts_is_a_signal():
    y = np.zeros(X.size)
    y[26:35], y[[4, 47]] = [1, 0, 1, 2, 1, 3, 0, 1, 1], 1
    fits, alone = fit_many(peak, X, [y], START), fit(peak, X, y, START)
    assert_allclose(fits.stderr[0], alone.stderr, rtol=2e-3)


def test_zeros_do_not_make_an_exponent_overflow():
    def hill(dose, top, half, slope, base):
        return base + top * dose**slope / (half**slope + dose**slope)

    doses = np.geomspace(0.01, 100, 16)
    fits = fit_many(hill, doses, [0 * doses], [200, 1, 1.3, 20])
    assert is_batched(fits, 0)
    assert fits[0].undetermined == ("half", "slope")


def test_a_constant_that_the_search_cannot_reach_is_no_success():
    def creeping(t, rate):  # which tends to 1 very slowly
        return 1 - t / np.log(2 + rate**2)

    fits = fit_many(creeping, T, [1 + 0 * T], [1])
    assert fits[0].status is Status.STALLED
    assert "has not come close" in fits[0].message
