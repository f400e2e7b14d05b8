"""The list of distinct minima, from the global search and from multistart."""

import pickle

import numpy as np
import pytest

import pyport
from tests.methods.global_search.problems import SQUARE, himmelblau, narrow_well, search
from tests.promises.solvers import Spy

# A function, its bounds, and how many minima it has.
FLAT = {
    "straight": (lambda x: (x[0] + 2 * x[1] - 1) ** 2, SQUARE, 1),
    "curved": (lambda x: (x[0] * x[1] - 2) ** 2 + 7, [(0.2, 5)] * 2, 1),
    "ring": (lambda x: (x @ x - 4) ** 2, [(-3, 4)] * 2, 1),
    "two of them": (lambda x: (x[0] ** 2 - 1) ** 2, [(-2, 2.5), (-5, 5)], 2),
    "none": (himmelblau, SQUARE, 4),
}


@pytest.mark.parametrize("name", FLAT)
def test_points_along_a_flat_direction_are_one_minimum(name):
    fun, bounds, count = FLAT[name]
    result = search(fun, bounds, 2500 if name == "two of them" else 1200)
    assert result.success and len(result.minima) == count


@pytest.mark.parametrize("name", FLAT)
def test_so_they_are_in_multistart(name):
    fun, bounds, count = FLAT[name]
    spy = Spy(fun)
    minima = pyport.multistart(spy, 16 if name == "none" else 8, bounds=bounds)
    assert len(minima) == count and minima.nfev == len(spy.points)


def test_minima_that_differ_in_value_cost_multistart_no_further_call():
    minima = pyport.multistart(narrow_well, [[0.1, 0.1], [3, -3]])
    assert len(minima) == 2
    assert minima.nfev == sum(run.nfev for run in minima.runs.values())


def test_a_resumed_multistart_follows_no_valley_again(tmp_path):
    def residuals(p):
        return p[0] * p[1] * np.arange(3) - [0, 2.1, 3.9]

    spy, given = Spy(residuals), {"bounds": [(0.2, 5)] * 2, "journal": tmp_path / "j"}
    first = pyport.multistart(residuals, 5, **given)
    again = pyport.multistart(spy, 5, **given)
    assert len(first) == len(again) == 1 and not spy.points


def test_minima_are_results_in_order():
    result = pickle.loads(pickle.dumps(search(narrow_well, SQUARE, 1200)))
    deep, wide = result.minima[:2]
    assert np.array_equal(deep.x, result.x) and deep.fun == result.fun
    assert wide.success and wide.fun == pytest.approx(narrow_well(wide.x))
    assert wide.x == pytest.approx([0, 0], abs=1e-4)
    assert pyport.minimize(narrow_well, [1, 1]).minima is None


def test_fixed_variables_are_put_back_into_them():
    result = search(lambda x: himmelblau(x[1:]), [(7, 7), *SQUARE], 800)
    assert len(result.minima) > 1
    assert all(m.x[0] == 7 and himmelblau(m.x[1:]) < 1e-10 for m in result.minima)


def test_the_table_of_multistart_has_labels():
    table = repr(pyport.multistart(himmelblau, 2, bounds=SQUARE)).splitlines()
    assert table[1].split() == ["fun", "x"]


def test_a_valley_over_decades_is_followed_in_logarithms():
    def product(x):
        return [x[0] * x[1] - 2, 1]

    assert len(pyport.multistart(product, 8, bounds=[(1e-3, 1e3)] * 2, log=True)) == 1
