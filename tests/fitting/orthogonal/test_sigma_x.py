"""Errors in x, beside closed forms, a search for all the shifts at once, and a grid."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import scipy.optimize
from numpy.testing import assert_allclose, assert_array_equal

from pyport import fit
from pyport.fitting.data.points import read_points
from pyport.fitting.orthogonal.curve import OrthogonalCurve

T = np.linspace(0, 6, 24)
START = [4, 1.5, 0.5]


def line(x, offset, slope):
    return offset + slope * x


def decay(x, height, lifetime, floor):
    return height * np.exp(-x / lifetime) + floor


def decay_slopes(x, height, lifetime, floor):
    fall = np.exp(-x / lifetime)
    return np.column_stack([fall, height * x * fall / lifetime**2, x**0])


def surface(x, a, b, c):
    return a * x[0] * x[1] + b * np.sin(x[0]) + c


def measured(model, x, params, sigma_x, sigma):
    rng = np.random.default_rng(1)
    y = rng.normal(model(x, *params), sigma)
    return {"x": rng.normal(x, sigma_x), "y": y, "sigma": sigma, "sigma_x": sigma_x}


DATA = measured(decay, T, [5, 2, 1], 0.2, 0.1)


@pytest.fixture(scope="module")
def plain():
    return fit(decay, p0=START, **DATA)


def assert_same(result, params, stderr):
    assert result.success
    assert_allclose((result.params - params) / stderr, 0, atol=1e-4)
    assert_allclose(result.stderr, stderr, rtol=1e-4)


def joint_fit(model, p0, x, y, sigma, sigma_x):
    """Return parameters, absolute errors and χ², with each shift as a variable."""
    n = len(p0)

    def residuals(z):
        values = model(x + sigma_x * z[n:].reshape(x.shape), *z[:n])
        return np.append((values - y) / sigma, z[n:])

    start = np.append(p0, np.zeros(x.size))
    end = scipy.optimize.least_squares(
        residuals, start, "3-point", ftol=1e-14, xtol=1e-14, gtol=None
    )
    errors = np.linalg.norm(np.linalg.pinv(end.jac)[:n], axis=1)
    return end.x[:n], errors, 2 * end.cost


@pytest.mark.parametrize("sigma", [1e-8, 0.3, 30])
def test_a_line_is_demings(sigma):
    data = measured(line, T, [1, 2], 0.4, sigma)
    (xx, xy), (_, yy) = np.cov(data["x"], data["y"])
    ratio = (sigma / 0.4) ** 2
    gap = yy - ratio * xx
    slope = (gap + np.sqrt(gap**2 + 4 * ratio * xy**2)) / (2 * xy)
    offset = data["y"].mean() - slope * data["x"].mean()
    result = fit(line, **data)
    assert_allclose((result.params - [offset, slope]) / result.stderr, 0, atol=1e-5)
    misses = line(data["x"], *result.params) - data["y"]
    assert_allclose(result.fun, misses / np.hypot(sigma, 0.4 * slope), atol=1e-5)
    assert result.dof == T.size - 2


@pytest.mark.parametrize(
    ("sigma_x", "jac"),
    [(0.2, None), (0.2, decay_slopes), (np.resize([0.3, 0, 0.1], T.size), None)],
)
def test_a_curve_has_the_joint_minimum_and_its_errors(sigma_x, jac):
    data = measured(decay, T, [5, 2, 1], sigma_x, 0.05 + T / 50)
    result = fit(decay, p0=START, absolute_sigma=True, jac=jac, **data)
    params, errors, chi2 = joint_fit(decay, START, **data)
    assert_same(result, params, errors)
    assert (result.chi2, "jac" in result.message) == (pytest.approx(chi2), False)


@pytest.mark.parametrize(
    ("sigma_x", "sigma"),
    [([0.1, 0.05], 0.1), ([0, T / 60], 0.1), ([0.05, 0.05], 1e-3)],
)
def test_several_predictors(sigma_x, sigma):
    x = np.random.default_rng(0).uniform(1, 3, (2, T.size))
    rows = np.array([np.broadcast_to(each, T.size) for each in sigma_x])
    data = measured(surface, x, [1, 2, 3], rows, sigma)
    given = data | {"x": tuple(data["x"]), "sigma_x": sigma_x}
    result = fit(surface, p0=[1, 2, 3], absolute_sigma=True, **given)
    assert_same(result, *joint_fit(surface, result.params, **data)[:2])


def distances(model, x, y, sigma, sigma_x):
    points = read_points(x, y, sigma, sigma_x=sigma_x)
    return OrthogonalCurve(model, None, points).residuals(np.empty(0))


@pytest.mark.parametrize(
    ("model", "low"),
    [
        (lambda x: 5 * np.exp(-x * x), -2),  # two flanks
        (lambda x: 3 * np.tanh(20 * x), -1),  # flat ground beside a rise
        (lambda x: np.sin(3 * x), -2),
        (abs, -1),
        (np.sqrt, 0),  # the measured x can be outside the domain
        (lambda x: np.sqrt(x - 1), 1),
        (np.log, 0.02),
    ],
)
def test_the_distance_is_the_least_on_a_fine_grid(model, low):
    data = measured(model, np.linspace(low, low + 3, 40), [], 0.3, 0.2)
    shifts = np.linspace(-5, 5, 5001)[:, None]
    with np.errstate(all="ignore"):
        misfits = (model(data["x"] + 0.3 * shifts) - data["y"]) / 0.2
    least = np.nanmin(np.hypot(shifts, misfits), axis=0)
    found = abs(distances(model, **data))
    assert (found <= least + 1e-9).all()
    assert (found >= least - 0.15).all()  # the grid is coarse where the curve is steep


def test_most_points_find_their_branch_across_a_pole():
    rng = np.random.default_rng(0)
    true_x = np.r_[rng.uniform(0.05, 0.1, 200), np.linspace(0.5, 2, 800)]
    x = true_x - rng.uniform(0.1, 0.3, true_x.size)
    found = distances(lambda x: 1 / x, x, 1 / true_x, 0.1, 0.1)
    assert np.mean(abs(found[:200]) <= 3) > 0.95


def test_an_edge_in_one_predictor_leaves_the_other_free():
    found = distances(lambda x: np.sqrt(x[0]) + x[1], [[0.5], [0.0]], [-4], 1, 1)
    assert_allclose(found**2, 0.5**2 + 4**2 / 2)


@pytest.mark.parametrize(
    ("origin", "unit", "factor"),
    [(0, 1e-12, 1), (1.7e9, 1, 1), (0, 1, 1e9), (0, 1, 1e-6)],
)
def test_no_scale_is_assumed(plain, origin, unit, factor):
    result = fit(
        lambda x, *params: decay((x - origin) / unit, *params),
        origin + unit * DATA["x"],
        DATA["y"],
        START,
        sigma=0.1 * factor,
        sigma_x=0.2 * unit * factor,
    )
    assert_same(result, plain.params, plain.stderr)


@pytest.mark.parametrize("sigma_x", [0, 1e-14])
def test_an_exact_x_gives_least_squares(sigma_x):
    expected = fit(decay, p0=START, **DATA | {"sigma_x": None})
    result = fit(decay, p0=START, **DATA | {"sigma_x": sigma_x})
    assert_same(result, expected.params, expected.stderr)


def test_gaps_are_dropped_and_the_model_still_gets_every_point():
    x, y, sigma_x = DATA["x"].copy(), DATA["y"].copy(), np.ma.array(0.2 + 0 * T)
    x[1], y[5], sigma_x[[5, 8, 9]], sigma_x[12] = np.nan, np.nan, np.inf, np.ma.masked
    sigma_x[9] = np.nan

    def model(x, *params):
        return decay(x, *params) + 0 * T

    result = fit(model, x, y, START, sigma=0.1, sigma_x=sigma_x, nan_policy="omit")
    x, y = (np.delete(each, [1, 5, 8, 9, 12]) for each in (x, y))
    expected = fit(decay, x, y, START, sigma=0.1, sigma_x=0.2)
    assert_same(result, expected.params, expected.stderr)


def test_an_interval_ends_where_the_joint_minimum_has_risen():
    data = measured(line, T, [1, 2], 0.8, 0.3)
    result = fit(line, absolute_sigma=True, intervals=0.95, **data)
    for slope in result.intervals[1]:
        *_, chi2 = joint_fit(lambda x, a, b=slope: line(x, a, b), [1], **data)
        assert chi2 - result.chi2 == pytest.approx(3.8415, abs=2e-3)


def test_a_robust_loss_acts_on_the_distances(plain):
    spoilt = DATA | {"y": DATA["y"] + 30 * (T[15] == T)}
    result = fit(decay, p0=START, loss="cauchy", f_scale=3, **spoilt)
    assert (abs(result.params - plain.params) < plain.stderr).all()
    assert abs(result.fun).argmax() == 15


def test_bounds_and_fixed_hold():
    held = fit(decay, p0=START, fixed={"floor": 0.5}, **DATA)
    bounded = fit(decay, p0=START, bounds={"floor": (0, 0.5)}, **DATA)
    assert bounded.at_bound == ("floor",)
    assert_allclose(bounded.params, held.params, rtol=1e-6)


def test_a_journal_replays_and_knows_its_sigma_x(plain, tmp_path):
    settings = {"p0": START, "journal": tmp_path / "fit.jsonl"}
    with ThreadPoolExecutor(2) as pool:
        first = fit(decay, workers=pool, batch=1, **settings, **DATA)
    again = fit(lambda x, height, lifetime, floor: 1 / 0, **settings, **DATA)
    assert_array_equal([first.params, again.params], [plain.params] * 2)
    with pytest.raises(ValueError, match="another problem"):
        fit(decay, **settings, **DATA | {"sigma_x": 0.3})


@pytest.mark.parametrize(
    "model",
    [
        lambda x, a, b: a + b * (x - x.mean()),
        lambda x, a, b: a + b * (x - x[0]),
        lambda x, a, b: a + b * x / x.max(),
        # This one is pointwise at the start.
        lambda x, a, b: np.convolve(a - x, [b - 1, 1, b - 1], "same"),
    ],
)
def test_a_model_that_mixes_its_points_is_refused(model):
    with pytest.raises(ValueError, match="that point's x alone"):
        fit(model, **DATA)


def test_an_exception_at_a_shifted_x_is_explained():
    def tabulated(x, a):
        if x.max() > DATA["x"].max():
            raise IndexError("beyond the table")
        return a * x

    with pytest.raises(IndexError, match="it may return NaN"):
        fit(tabulated, **DATA)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"sigma": None}, "needs sigma too"),
        ({"sigma": np.eye(T.size)}, "cannot be a covariance"),
        ({"y": T + 1j}, "y is complex"),
        ({"y": [T, T]}, "broadcast_to"),
        ({"x": np.column_stack([T, T])}, "a row for each predictor"),
        ({"x": pd.DataFrame({"t": T})}, "out of a table"),
        ({"x": np.arange(T.size).astype("M8[D]")}, "dates into numbers"),
        ({"sigma_x": T[1:]}, "one for each of the 24 points"),
        ({"sigma_x": np.eye(T.size)}, "one for each of the 24 points"),
        ({"sigma_x": 1 - T}, "0 or more, but is .* in row 4"),
        ({"sigma_x": np.where(T > 0, 1, np.nan)}, "sigma_x is nan in row 0"),
        ({"sigma_x": np.inf}, "every point is dropped"),
        ({"sigma": T + 1, "loss": "poisson"}, "takes no sigma_x"),
    ],
)
def test_what_cannot_be_fitted_is_named_before_any_call(change, message):
    with pytest.raises((TypeError, ValueError), match=message):
        fit(lambda x, a: 1 / 0, **DATA | change)
