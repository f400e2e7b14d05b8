"""Curves for the tests, and the comparison with `fit`."""

import numpy as np
import pytest

from pyport import fit

T = np.linspace(0, 10, 24)
P0 = [4, 2, 0.5]
ARRAYS = ("params", "stderr", "covariance", "chi2", "success", "status")


def decay(t, height, lifetime, background):
    return height * np.exp(-t / lifetime) + background


def curves(count, model=decay, noise=0.02):
    rng = np.random.default_rng(0)
    truth = P0 * rng.uniform(0.7, 1.3, (count, 3))
    return rng.normal([model(T.copy(), *row) for row in truth], noise)


def is_batched(fits, row):
    """Whether the row was proved in its block, and not left to `fit`."""
    return fits.success[row] and row not in fits._table.retried


def assert_agrees(fits, row, model, x, y, p0, **settings):
    alone, own = fit(model, x, y, p0, **settings), fits[row]
    assert is_batched(fits, row)
    assert (abs(fits.params[row] - alone.params) <= 1e-3 * alone.stderr).all()
    assert fits.chi2[row] == pytest.approx(alone.chi2, rel=1e-6, abs=0)
    scales = np.outer(alone.stderr, alone.stderr)
    for covariance in fits.covariance[row], own.covariance:
        assert (abs(covariance - alone.covariance) <= 1e-4 * scales).all()
    assert fits.stderr[row] == pytest.approx(alone.stderr, rel=5e-5, abs=0)
    assert (own.at_bound, own.fixed, own.dof) == (
        alone.at_bound,
        alone.fixed,
        alone.dof,
    )


def assert_same(fits, others):
    for name in ARRAYS:
        np.testing.assert_array_equal(getattr(fits, name), getattr(others, name))
