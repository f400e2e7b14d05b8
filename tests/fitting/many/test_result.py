"""What users can do with the result."""

import json
import pickle
import sys
from pathlib import Path

import numpy as np
import pytest

from pyport import Fit, fit, fit_many
from tests.fitting.many.samples import P0, T, assert_same, curves, decay
from tests.promises.stored import results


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


def test_the_frame_has_a_row_for_each_curve():
    ys = np.ma.array(curves(5))
    ys[1], ys[2], ys[3, 3:], ys[4, 0] = np.nan, 0, np.ma.masked, np.ma.masked
    fits = fit_many(decay, T, ys, P0, fixed="background")
    frame = fits.to_frame()
    assert " ".join(frame) == (
        "height height_stderr lifetime lifetime_stderr background background_stderr "
        "chi2 dof success status"
    )
    np.testing.assert_array_equal(frame[list(fits.names)], fits.params)
    np.testing.assert_array_equal(frame.lifetime_stderr, fits.stderr[:, 1])
    assert frame.dof.tolist() == [each.dof for each in fits]
    assert frame.status.tolist() == [each.status.name for each in fits]
    assert frame.equals(pickle.loads(pickle.dumps(fits)).to_frame())
    frame.loc[0, "height"] = -1
    assert fits.params[0, 0] > 0


def test_the_dict_is_strict_json_and_agrees_with_that_of_each_row():
    ys = curves(4)
    ys[1], ys[2], ys[3, 0] = np.inf, 0, np.nan
    fits = fit_many(decay, T, ys, P0, nan_policy="omit")
    whole = json.loads(json.dumps(fits.to_dict(), allow_nan=False))
    assert whole.pop("names") == list(fits.names)
    assert whole["stderr"][2][1] is None
    for row, each in enumerate(fits):
        for key, column in whole.items():
            own = each.to_dict()[key]
            if key == "status":
                assert column[row] == own
            else:
                pair = np.array([column[row], own], float)  # None becomes NaN
                np.testing.assert_allclose(*pair, rtol=1e-6, atol=1e-20)


def test_a_parameter_keeps_its_name_in_the_frame():
    fits = fit_many(
        lambda t, a, a_stderr, chi2: decay(t, a, a_stderr, chi2), T, curves(2), P0
    )
    frame = fits.to_frame()
    np.testing.assert_array_equal(frame[["a", "a_stderr", "chi2"]], fits.params)
    np.testing.assert_array_equal(frame.a_stderr_, fits.stderr[:, 0])
    np.testing.assert_array_equal(frame.chi2_, fits.chi2)


def test_a_released_pickle_gives_a_frame_if_there_is_pandas(monkeypatch):
    stored = Path(results.__file__).parent / "0beec77" / "results.pickle"
    fits = pickle.loads(stored.read_bytes())["fits"]
    assert fits.to_frame().status.tolist() == ["CONVERGED", "NOT_FINITE", "CONVERGED"]
    monkeypatch.setitem(sys.modules, "pandas", None)
    assert fits.to_dict()["success"] == [True, False, True]
    with pytest.raises(ImportError, match="pip install pandas"):
        fits.to_frame()


def test_changed_data_are_not_passed_off_as_the_residuals():
    ys = curves(2)
    fits = fit_many(decay, T, ys, P0)
    ys[0] += 1
    assert fits[1].success
    with pytest.raises(RuntimeError, match="changed since row 0"):
        fits[0]


def test_a_row_with_no_point_left_can_be_exported():
    ys = curves(2)
    ys[0] = np.nan
    assert fit_many(decay, T, ys, P0, nan_policy="omit")[0].to_dict()["aic"] is None
