"""A fit's figures of merit, and its forms as JSON and as a table."""

import json

import lmfit
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from pyport import fit
from pyport.fitting.errors.quantiles import chi2_tail
from tests.fitting.test_fit import START, T, Y, decay


def test_with_unknown_scatter_the_criteria_are_those_of_lmfit():
    ours = fit(decay, T, Y, START)
    theirs = lmfit.Model(decay).fit(Y, t=T, **ours.params_by_name)
    assert (ours.aic, ours.bic) == pytest.approx((theirs.aic, theirs.bic))
    assert ours.p_value is None


def test_with_known_scatter_they_follow_from_chi2():
    result = fit(decay, T, Y, START, sigma=0.05, absolute_sigma=True, fixed="floor")
    assert result.aic == pytest.approx(result.chi2 + 4)
    assert result.bic == pytest.approx(result.chi2 + 2 * np.log(T.size))
    assert result.p_value == pytest.approx(stats.chi2.sf(result.chi2, T.size - 2))


def test_for_counts_differences_of_aic_are_those_of_the_likelihood():
    counts = np.random.default_rng(0).poisson(decay(T, 30, 1, 5))
    fits = [
        fit(decay, T, counts, [20, 1, 3], loss="poisson", fixed=fixed)
        for fixed in (None, "floor")
    ]
    logs = [stats.poisson.logpmf(counts, decay(T, *f.params)).sum() for f in fits]
    assert fits[0].aic - fits[1].aic == pytest.approx(2 - 2 * (logs[0] - logs[1]))
    assert 0 < fits[0].p_value < 1


def test_a_robust_fit_has_no_p_value():
    assert fit(decay, T, Y, START, loss="huber", absolute_sigma=True).p_value is None


@pytest.mark.parametrize("dof", [1, 2, 7, 400, 1_000_001])
def test_the_tail_of_chi2(dof):
    values = stats.chi2.isf([1, 1 - 1e-9, 0.9, 0.5, 1e-3, 1e-200, 0], dof)
    found = [chi2_tail(value, dof) for value in values]
    assert_allclose(found, stats.chi2.sf(values, dof), rtol=1e-7)


def with_everything():
    def model(t, height, unused, rate, floor):
        return decay(t, height, rate, floor)

    asked = {"rate": 0.9, "unused": 0.5}
    return fit(model, T, Y, [1, 1, 1, 0.5], fixed="floor", intervals=asked)


def test_the_dict_is_strict_json():
    result = with_everything()
    stored = result.to_dict()
    assert json.loads(json.dumps(stored, allow_nan=False)) == stored
    assert stored["params"] == result.params.tolist()
    assert stored["stderr"] == [result.stderr[0], None, result.stderr[2], 0]
    assert stored["levels"] == [None, 0.5, 0.9, None]
    assert (stored["status"], stored["undetermined"]) == ("CONVERGED", ["unused"])


def test_a_fit_that_failed_at_its_start_can_be_exported():
    result = fit(lambda t, a: t * np.nan, T, Y, absolute_sigma=True)
    assert json.dumps(result.to_dict(), allow_nan=False)
    assert result.to_dict()["chi2"] is None
    assert result.to_frame()["stderr"].isna().all()


def test_the_table_has_a_row_for_each_parameter():
    result = with_everything()
    table = result.to_frame()
    assert tuple(table.index) == result.names
    assert table.loc["rate", ["low", "high"]].tolist() == result.intervals[2].tolist()
    assert table["value"].tolist() == result.params.tolist()
    assert table.index[table["fixed"]].tolist() == ["floor"]
    assert table.loc["unused", "stderr"] == np.inf
