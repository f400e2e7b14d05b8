"""What users can do with the result."""

import pickle

import numpy as np
import pytest

from pyport import Fit, fit, fit_many
from tests.fitting.many.samples import P0, T, assert_same, curves, decay


def test_a_row_is_a_whole_fit():
    ys = curves(5)
    fits, alone = fit_many(decay, T, ys, P0), fit(decay, T, ys[-1], P0)
    assert [type(each) for each in fits] == [Fit] * len(fits) == [Fit] * 5
    assert fits[-1].band(decay, T) == pytest.approx(alone.band(decay, T), rel=1e-4)
    assert fits[np.int64(4)].fun == pytest.approx(alone.fun, abs=1e-5)
    assert repr(fits) == "Fits of height, lifetime, background to 5 rows: 5 converged"
    with pytest.raises(IndexError, match="no row 5"):
        fits[5]
    with pytest.raises(TypeError, match="index the arrays"):
        fits[1:3]


def test_a_pickle_needs_neither_the_model_nor_the_data():
    ys = curves(5)
    ys[1] = np.nan
    fits = fit_many(lambda t, *p: decay(t, *p), T, ys, P0)
    stored = pickle.loads(pickle.dumps(fits))
    assert_same(stored, fits)
    assert list(map(repr, stored)) == list(map(repr, fits))


def test_changed_data_are_not_passed_off_as_the_residuals():
    ys = curves(2)
    fits = fit_many(decay, T, ys, P0)
    ys[0] += 1
    assert fits[1].success
    with pytest.raises(RuntimeError, match="changed since row 0"):
        fits[0]
