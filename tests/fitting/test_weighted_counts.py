"""Histograms of weighted events, beside iminuit and closed forms."""

import numpy as np
import pytest
from iminuit import Minuit
from iminuit.cost import ExtendedBinnedNLL
from numpy.testing import assert_allclose

from pyport import fit, fit_many
from pyport.plot.comparison import compare

EDGES = np.linspace(0, 8, 33)
START = [300, 1]


def cumulative(t, total, lifetime):
    return -total * np.expm1(-t / lifetime)


def in_bins(edges, total, lifetime):
    return np.diff(cumulative(edges, total, lifetime))


def slopes(edges, total, lifetime):
    of_lifetime = -total * edges * np.exp(-edges / lifetime) / lifetime**2
    return np.diff([cumulative(edges, 1, lifetime), of_lifetime]).T


def histogram(draw_weights):
    """Return each bin's sum of weights, and the root of its sum of their squares."""
    rng = np.random.default_rng(5)
    events, weights = rng.exponential(1.5, 300), draw_weights(rng, 300)
    sums, squares = (np.histogram(events, EDGES, weights=weights**k)[0] for k in (1, 2))
    return sums, np.sqrt(squares)


WEIGHTS = {
    "positive": lambda rng, n: rng.lognormal(0, 0.7, n),
    "some negative": lambda rng, n: rng.normal(1, 2.5, n),
    "cancelling": lambda rng, n: rng.choice([1.0, 1.0, -1.0], n),
}
COUNTS, _ = histogram(lambda rng, n: np.ones(n))


@pytest.mark.parametrize("jac", [None, slopes])
@pytest.mark.parametrize("kind", WEIGHTS)
def test_values_errors_and_intervals_are_those_of_iminuit(kind, jac):
    y, sigma = histogram(WEIGHTS[kind])
    assert (sigma == 0).any()
    assert (y < 0).any() == (kind != "positive")
    assert sigma[y == 0].any() == (kind == "cancelling")
    settings = {"sigma": sigma, "loss": "poisson", "intervals": 0.6826895, "jac": jac}
    result = fit(in_bins, EDGES, y, START, **settings)
    cost = ExtendedBinnedNLL(np.column_stack([y, sigma**2]), EDGES, cumulative)
    peer = Minuit(cost, *(1.02 * result.params))
    peer.tol, peer.strategy = 1e-5, 2
    peer.migrad().hesse().minos()
    assert (result.success, "jac" in result.message) == (True, False)
    assert_allclose((result.params - peer.values) / result.stderr, 0, atol=1e-3)
    assert_allclose(result.stderr, peer.errors, rtol=2e-3)
    ends = [(error.lower, error.upper) for error in peer.merrors.values()]
    assert_allclose(result.intervals - result.params[:, None], ends, rtol=1e-2)
    if kind == "positive":
        assert result.chi2 == pytest.approx(peer.fval)


@pytest.mark.parametrize("weight", [1e-12, 0.11, 1e9])
def test_scaled_counts_give_the_fit_of_the_counts_themselves(weight):
    gaps = np.arange(COUNTS.size) % 7 == 3
    plain = fit(in_bins, EDGES, np.ma.array(COUNTS, mask=gaps), START, loss="poisson")
    sigma = np.where(gaps, np.inf, weight * np.sqrt(COUNTS))
    units = np.array([weight, 1])
    result = fit(
        in_bins, EDGES, weight * COUNTS, units * START, sigma=sigma, loss="poisson"
    )
    assert_allclose(result.params, units * plain.params, rtol=1e-6)
    assert_allclose(result.stderr, units * plain.stderr, rtol=1e-4)
    assert (result.chi2, result.dof) == (pytest.approx(plain.chi2), plain.dof)
    bands = [each.band(in_bins, EDGES, prediction=True) for each in (result, plain)]
    assert_allclose(bands[0], weight * bands[1], rtol=1e-4)


def test_a_prediction_needs_sigma_if_the_weights_differ():
    y, sigma = histogram(WEIGHTS["positive"])
    result = fit(in_bins, EDGES, y, START, sigma=sigma, loss="poisson")
    with pytest.raises(ValueError, match="a prediction needs sigma"):
        result.band(in_bins, EDGES, prediction=True)
    band = result.band(in_bins, EDGES, prediction=True, sigma=2)
    assert_allclose(band, np.hypot(result.band(in_bins, EDGES), 2))


def test_data_that_are_not_whole_get_one_warning():
    with pytest.warns(UserWarning, match="not whole") as caught:
        fit(in_bins, EDGES, COUNTS / 9, START, loss="poisson")
    # A row with one point is too short for the block, and is passed on to `fit`.
    rows = np.ma.array([COUNTS + 0.5] * 3, mask=[EDGES[1:] > 0.3] * 3)
    with pytest.warns(UserWarning, match="not whole") as caught_of_many:
        fit_many(in_bins, EDGES, rows, START, loss="poisson")
    assert [w.filename for w in [*caught, *caught_of_many]] == [__file__] * 2


def test_rounding_and_dropped_points_get_no_warning():
    y = np.ma.masked_greater(np.where(COUNTS.max() == COUNTS, 99.5, COUNTS), 99)
    assert fit(in_bins, EDGES, y * (1 + 1e-15), START, loss="poisson").success


def test_empty_bins_that_were_given_an_error_get_a_warning():
    sigma = np.sqrt(np.maximum(COUNTS, 1))
    with pytest.warns(UserWarning, match="give them sigma = 0") as caught:
        fit(in_bins, EDGES, COUNTS, START, sigma=sigma, loss="poisson")
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("y", "sigma", "message"),
    [
        (COUNTS, np.diag(COUNTS + 1), "one for each bin"),
        (COUNTS, COUNTS * (EDGES[:-1] != 0.5), "sigma is 0 in row 2"),
        (COUNTS, -COUNTS, "sigma must be above 0"),
        (0 * COUNTS, 0 * COUNTS, "every bin is empty"),
    ],
)
def test_a_bad_sigma_is_named(y, sigma, message):
    with pytest.raises(ValueError, match=message):
        fit(in_bins, EDGES, y, START, sigma=sigma, loss="poisson")


def test_a_plot_shows_the_fits_own_residuals():
    y, sigma = histogram(WEIGHTS["cancelling"])
    result = fit(in_bins, EDGES, y, START, sigma=sigma, loss="poisson")
    (part,) = compare(result, in_bins, EDGES, y, sigma, None).parts
    assert_allclose([part.errors, part.residuals], [sigma, -result.fun])
