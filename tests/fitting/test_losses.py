"""Robust losses beside SciPy's, and counts beside iminuit and closed forms."""

import decimal

import numpy as np
import pytest
import scipy.optimize
from iminuit import Minuit
from numpy.testing import assert_allclose
from scipy.special import kl_div

from pyport import Status, fit, fit_many
from pyport.fitting.criteria import poisson
from pyport.fitting.errors.covariance import truncated_svd
from pyport.fitting.errors.deviance import observed_sensitivity
from pyport.methods.protocol import Box, Point, Task
from tests.fitting.test_fit import START, T, Y, decay, decay_slopes
from tests.methods.common.test_compose import drive

every_loss = pytest.mark.parametrize("loss", ["soft_l1", "huber", "cauchy", "arctan"])
SPOILT = Y + np.isin(np.arange(T.size), [3, 11, 20]) * 1.5
X = np.linspace(0, 10, 50)


def line(x, offset, slope):
    return offset + slope * x


def peak(x, height, centre, width, floor=0.0):
    return height * np.exp(-0.5 * ((x - centre) / width) ** 2) + floor


def bump(x, height, centre, width):
    return height * np.maximum(1 - ((x - centre) / width) ** 2, 0) ** 2


@every_loss
@pytest.mark.parametrize("jac", [None, decay_slopes])
def test_a_robust_fit_reaches_scipys_minimum(loss, jac):
    settings, start = {"loss": loss, "f_scale": 1.5}, [2.4, 1.2, 0.5]
    theirs = scipy.optimize.least_squares(
        lambda p: (decay(T, *p) - SPOILT) / 0.02, start, ftol=1e-14, **settings
    )
    result = fit(decay, T, SPOILT, start, sigma=0.02, jac=jac, **settings)
    assert (result.success, "jac" in result.message) == (True, False)
    assert_allclose(result.params, theirs.x, rtol=1e-5)
    assert_allclose(result.cost, theirs.cost, rtol=1e-9)
    assert_allclose(result.chi2, theirs.fun @ theirs.fun, rtol=1e-5)
    assert f"{loss} cost" in str(result)


@every_loss
@pytest.mark.parametrize("is_absolute", [False, True])
def test_a_loss_that_never_sets_in_gives_the_plain_errors(loss, is_absolute):
    settings = {"sigma": 0.03, "absolute_sigma": is_absolute, "intervals": 0.9}
    robust = fit(decay, T, Y, START, loss=loss, f_scale=1e4, **settings)
    plain = fit(decay, T, Y, START, **settings)
    assert_allclose(robust.covariance, plain.covariance, rtol=1e-4)
    assert_allclose(robust.intervals, plain.intervals, rtol=1e-5)


def test_a_sentinel_value_in_the_data_does_not_count_as_rounding():
    settings = {"p0": START, "loss": "cauchy", "f_scale": 0.05, "bounds": (-9, 9)}
    ys = [np.where(T == 1, wild, Y) for wild in (1e3, 1e20)]
    errors = fit(decay, T, ys[0], **settings).stderr
    result = fit(decay, T, ys[1], **settings)
    assert result.at_bound == ()
    assert_allclose(result.stderr, errors, rtol=1e-3)
    assert_allclose(fit_many(decay, T, ys, **settings).stderr[1], errors, rtol=1e-3)


def contaminated(count):
    rng = np.random.default_rng(0)
    widths = np.where(rng.random((count, X.size)) < 0.1, 10, 1)
    return rng.normal(line(X, 1, 2), widths)


@every_loss
@pytest.mark.parametrize("is_absolute", [False, True])
def test_robust_errors_cover(loss, is_absolute):
    settings = {"loss": loss, "f_scale": 2, "absolute_sigma": is_absolute}
    fits = fit_many(line, X, contaminated(600), [1, 2], **settings)
    misses = abs(fits.params - [1, 2]) / fits.stderr
    assert np.mean(misses < 1) == pytest.approx(0.683, abs=0.04)
    assert np.mean(misses < 2) == pytest.approx(0.95, abs=0.025)


def test_robust_errors_cover_with_an_f_scale_far_below_the_scatter():
    fits = fit_many(line, X, contaminated(20), [1, 2], loss="huber", f_scale=0.02)
    assert np.isfinite(fits.stderr).all()
    assert 0.55 < np.mean(abs(fits.params - [1, 2]) < fits.stderr) < 0.85


def test_robust_intervals_and_predictions_ignore_the_outliers():
    result = fit(line, X, contaminated(1)[0], loss="huber", intervals=0.95)
    assert_allclose(np.diff(result.intervals)[:, 0], 4.02 * result.stderr, rtol=0.15)
    assert result.band(line, 5, prediction=True) == pytest.approx(1.1, abs=0.25)


def test_a_loss_that_rejects_every_point_gives_no_errors():
    y = 10.0 * (-1) ** np.arange(8)
    result = fit(
        lambda x, a: a,
        None,
        y,
        [0.1],
        loss="cauchy",
        absolute_sigma=True,
        bounds=(-1, 1),
    )
    assert np.isinf(result.stderr).all()
    assert "raise f_scale" in result.message


def counts_of(model, truth, seed=0):
    return np.random.default_rng(seed).poisson(model(X, *truth))


def minuit_at(result, model, y):
    def deviance(params):
        means = model(X, *params)
        return 2 * kl_div(y, means).sum() if means.min() >= 0 else 1e9

    minuit = Minuit(deviance, result.params + result.stderr / 5)
    minuit.errors, minuit.tol, minuit.strategy = result.stderr, 1e-4, 2
    return minuit


@pytest.mark.parametrize(
    ("model", "truth", "start"),
    [
        (peak, [200, 5, 0.7, 20], [100, 4.5, 1, 10]),
        (peak, [4, 5, 0.7, 0.3], [3, 4.5, 1, 1]),
        (peak, [6, 5, 0.4], [3, 4.5, 1]),
        (bump, [9, 5, 2], [5, 5, 3]),
    ],
    ids=["many", "few", "tiny-in-the-tails", "zero-in-the-tails"],
)
def test_counts_agree_with_iminuit(model, truth, start):
    y = counts_of(model, truth)
    result = fit(model, X, y, start, loss="poisson", intervals=0.6826895)
    minuit = minuit_at(result, model, y).migrad().hesse()
    assert (result.success, result.dof) == (True, X.size - len(truth))
    assert (abs(result.params - minuit.values) < 1e-3 * result.stderr).all()
    assert_allclose(result.stderr, minuit.errors, rtol=2e-3)
    assert_allclose(result.correlation, minuit.covariance.correlation(), atol=5e-3)
    assert_allclose(result.chi2, minuit.fval, rtol=1e-7)
    sides = [(each.lower, each.upper) for each in minuit.minos().merrors.values()]
    assert_allclose(result.intervals - result.params[:, None], sides, rtol=5e-3)


@pytest.mark.parametrize("bounds", [{"floor": (0, None)}, None], ids=["bound", "wall"])
def test_a_background_that_fits_to_zero_does_not_swell_the_other_errors(bounds):
    y = counts_of(peak, [8, 5, 0.5])
    result = fit(peak, X, y, [5, 5, 1, 1], loss="poisson", bounds=bounds)
    without = fit(peak, X, y, [5, 5, 1], loss="poisson")
    assert (result.success, result.undetermined) == (True, ())
    assert_allclose(result.params, [*without.params, 0], rtol=1e-4, atol=1e-6)
    assert_allclose(result.stderr[:3], without.stderr, rtol=0.02)
    assert 0.5 < result.stderr[3] * 2 * np.sum(peak(X, *without.params) < 0.1) < 2


@pytest.mark.parametrize("rate", [0.2, 30, 1e15])
def test_a_constant_rate_has_its_closed_form(rate):
    y = np.random.default_rng(0).poisson(rate, 40)
    result = fit(lambda x, rate: rate, None, y, [2 * rate], loss="poisson")
    error = np.sqrt(y.mean() / y.size)
    assert abs(result.params[0] - y.mean()) < 1e-4 * error
    assert_allclose(result.stderr, error, rtol=1e-4)
    band = result.band(lambda x, rate: rate, None, prediction=True)
    assert_allclose(band, np.sqrt(y.mean() + error**2), rtol=1e-4)


def test_no_counts_at_all_give_an_upper_limit():
    settings = {"loss": "poisson", "bounds": (0, np.inf), "intervals": 0.95}
    result = fit(lambda x, rate: rate, None, np.zeros(10), **settings)
    assert_allclose(result.intervals, [[0, 3.841459 / 20]], rtol=1e-4)


@pytest.mark.parametrize(("mean", "count"), [(1e14 + 2e7, 1e14), (1e-30, 2), (7, 3)])
def test_the_deviance_keeps_its_digits(mean, count):
    with decimal.localcontext(prec=50), np.errstate(all="ignore"):
        m, y = decimal.Decimal(mean), decimal.Decimal(count)
        exact = float(2 * (m - y - y * (m / y).ln()))
        assert_allclose(poisson.residuals(np.array(mean), count) ** 2, exact, rtol=1e-8)


def test_a_jacobian_and_gaps_serve_for_counts_too():
    y = np.ma.masked_equal(np.random.default_rng(0).poisson(decay(T, 9, 1.3, 0.5)), 2)
    given = fit(decay, T, y, [5, 1, 1], loss="poisson", jac=decay_slopes)
    plain = fit(decay, T[~y.mask], y.compressed(), [5, 1, 1], loss="poisson")
    assert (given.nfev < plain.nfev, "jac" in given.message) == (True, False)
    assert_allclose(given.fun, plain.fun, atol=1e-4)
    assert_allclose(given.covariance, plain.covariance, rtol=1e-3)


def test_a_jacobian_serves_where_the_model_equals_the_count():
    y, slopes = np.array([1.0, 2.0, 3.0]), lambda x, rate: np.ones(3)
    result = fit(lambda x, rate: rate, None, y, [1], loss="poisson", jac=slopes)
    assert result.methods == ("levenberg-marquardt",)
    assert_allclose(result.stderr**2, 2 / 3, rtol=1e-4)


def test_a_negative_model_is_a_failed_trial():
    y, lowest = counts_of(line, [2, -0.19]), []

    def logged(x, offset, slope):
        lowest.append(line(x, offset, slope).min())
        return line(x, offset, slope)

    result = fit(logged, X, y, [9, -0.1], loss="poisson", intervals=0.95)
    assert result.success
    assert min(lowest) < 0 <= line(X, *result.params).min()
    hopeless = fit(line, X, y, [1, -1], loss="poisson")
    assert hopeless.status is Status.NOT_FINITE
    assert "must not be negative" in hopeless.message


def test_a_budget_that_ends_before_the_hessian_is_reported():
    y, start = counts_of(peak, [200, 5, 0.7, 20]), [100, 4.5, 1, 10]
    whole = fit(peak, X, y, start, loss="poisson")
    cut = fit(peak, X, y, start, loss="poisson", max_evals=whole.nfev - 1)
    assert (cut.success, "errors are rough" in cut.message) == (True, True)
    assert_allclose(cut.stderr, whole.stderr, rtol=0.05)


def test_the_journal_of_plain_residuals_is_not_one_of_counts(tmp_path):
    y = np.rint(9 * Y)
    fit(decay, T, y, START, journal=tmp_path / "fit.jsonl")
    with pytest.raises(ValueError, match="another problem"):
        fit(decay, T, y, START, loss="poisson", journal=tmp_path / "fit.jsonl")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"y": Y - 1}, "y is negative in row 8"),
        ({"y": Y + 1j}, "y is complex"),
        ({"sigma": 1}, "take no sigma"),
        ({"loss": "poison"}, "Did you mean 'poisson'"),
        ({"loss": "huber", "f_scale": 0}, "f_scale"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(ValueError, match=message):
        fit(decay, **{"x": T, "y": Y, "loss": "poisson"} | change)


def test_a_robust_fit_that_runs_away_mostly_ends_as_converged():
    def hill(t, v, k, h):
        return v * t**h / (k**h + t**h)

    t, successes = np.linspace(0.2, 4, 12), 0
    for rng in map(np.random.default_rng, (0, 1, 4, 11, 16, 17, 19, 20)):
        y = t**1.3 + 0.1 * rng.normal(size=t.size)
        y[rng.integers(t.size)] += 3
        with np.errstate(all="ignore"):
            successes += fit(hill, t, y, [5, 2, 1], loss="soft_l1", f_scale=0.1).success
    assert successes >= 5


def test_a_deviance_with_no_bowl_leaves_the_errors_of_the_jacobian():
    known, _ = truncated_svd(np.ones((1, 1)), np.full(1, 1e-10))
    end = Task(
        Point.of(np.zeros(1), np.ones(1)), Box(np.full(1, -9.0), np.full(1, 9.0)), 1e-8
    )
    steps = observed_sensitivity(end, known, 1.0)
    assert drive(steps, lambda x: Point.of(x, np.sqrt(1 + 1e-4 * x**2)))[0] is known
