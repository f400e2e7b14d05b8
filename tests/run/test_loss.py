"""A robust loss means what it means in SciPy, for every method."""

import numpy as np
import pytest
from scipy import optimize

import pyport
from pyport.run.loss import ROBUST, read_loss

T = np.linspace(0, 6, 50)


def data(seed):
    rng = np.random.default_rng(seed)
    y = 3 * np.exp(-0.7 * T) + 0.5 + 0.05 * rng.normal(size=T.size)
    y[rng.choice(T.size, 6, replace=False)] += rng.uniform(1, 5, 6)
    return y


def residuals(p, y):
    return p[0] * np.exp(-p[1] * T) + p[2] - y


def jacobian(p, y):
    fall = np.exp(-p[1] * T)
    return np.column_stack([fall, -p[0] * T * fall, T**0])


def both(p, y):
    return residuals(p, y), jacobian(p, y)


@pytest.mark.parametrize("loss", ROBUST)
@pytest.mark.parametrize(
    ("fun", "settings"),
    [
        (residuals, {}),
        (residuals, {"method": "lm"}),
        (residuals, {"method": "fltsq2"}),
        (residuals, {"jac": jacobian}),
        (both, {"jac": True, "method": "lm"}),
    ],
)
def test_the_minimum_is_scipys(loss, fun, settings):
    shared = {"args": (data(1),), "loss": loss, "f_scale": 0.1}
    tight = {"xtol": 1e-14, "ftol": 1e-14, "gtol": 1e-14}
    theirs = optimize.least_squares(residuals, [2, 1, 0.3], jacobian, **shared, **tight)
    ours = pyport.least_squares(fun, [2, 1, 0.3], **shared, **settings, history=True)
    assert ours.success
    assert ours.x == pytest.approx(theirs.x, rel=1e-5)
    assert ours.cost == pytest.approx(theirs.cost, rel=1e-9)
    assert ours.cost == ours.history.fun.min()
    assert (ours.fun == residuals(ours.x, data(1))).all()


@pytest.mark.parametrize("name", ROBUST)
def test_the_derivatives_match_differences(name):
    loss, h = read_loss(name, 2.0), 1e-6
    r = np.array([-30, -2.5, -1, 0, 1e-200, 0.3, 7])
    slopes = (loss.residuals(r + h) - loss.residuals(r - h)) / (2 * h)
    assert loss.slopes(r) == pytest.approx(slopes, abs=1e-8)
    z = r * r / 4
    slopes = (loss.rho(z + h) - loss.rho(z - h))[:2] / (2 * h)
    assert loss.rho(z)[1:] == pytest.approx(slopes, abs=1e-7)


@pytest.mark.parametrize("name", ROBUST)
def test_a_failed_trial_stays_one_even_where_the_loss_is_bounded(name):
    changed = read_loss(name, 1.0).residuals(np.array([np.inf, np.nan, 1e200]))
    assert not np.isfinite(changed).any()


def test_a_function_will_do_as_the_loss():
    def cauchy(z):
        return np.array([np.log1p(z), 1 / (1 + z), -1 / (1 + z) ** 2])

    given, named = (
        pyport.least_squares(residuals, [2, 1, 0], (data(2),), loss=loss, f_scale=0.1)
        for loss in (cauchy, "cauchy")
    )
    assert given.x == pytest.approx(named.x)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"loss": "hubert"}, "Did you mean 'huber'"),
        ({"loss": "huber", "f_scale": 0}, "f_scale must be"),
        ({"loss": np.sqrt}, "first two derivatives"),
    ],
)
def test_a_bad_loss_is_named(settings, message):
    with pytest.raises(ValueError, match=message):
        pyport.least_squares(residuals, [2, 1, 0], (data(2),), **settings)
