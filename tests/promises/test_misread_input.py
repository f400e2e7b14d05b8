"""Input that could be misread in silence is read rightly, or refused by name."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import rosen, rosen_der

import pyport


@pytest.mark.parametrize("kind", ["inequalities", "equalities"])
@pytest.mark.parametrize("told", [False, [True, 1.0], np.array([False])])
def test_a_truth_value_is_not_told_as_a_constraint(kind, told):
    optimizer = pyport.Optimizer([1, 2])
    optimizer.ask()
    with pytest.raises(TypeError, match=f"{kind}.*not True or False"):
        optimizer.tell(1.0, **{kind: told})
    assert optimizer.result.nfev == 0


@pytest.mark.parametrize("bounds", [[(1, 0), (2, 3)], ([0, 5], [1, 4])])
@pytest.mark.parametrize(
    "door",
    [
        lambda bounds: pyport.Optimizer([1, 2], bounds=bounds),
        lambda bounds: pyport.Optimizer([1, 2], "fltsq", bounds=bounds),
        lambda bounds: pyport.find_roots(np.sin, [1, 2], bounds=bounds),
        lambda bounds: pyport.multistart(rosen, [[1, 2]], bounds=bounds),
        lambda bounds: pyport.multistart(rosen, 2, region=bounds),
    ],
)
def test_reversed_limits_are_not_reread_in_the_other_form(door, bounds):
    with pytest.raises(ValueError, match="leave no value for variable"):
        door(bounds)


def test_least_squares_reads_two_tuples_as_its_sides():
    result = pyport.least_squares(lambda x: x, [1.5, 1], bounds=[(1, 0), (2, 3)])
    assert_allclose(result.x, [1, 0], atol=1e-8)


def test_the_keys_of_a_constraint_are_read_in_any_case():
    limit = {"Type": "ineq", "FUN": lambda x, least=0: x[0] - least, "Args": (3,)}
    assert_allclose(pyport.minimize(lambda x: x @ x, [5], constraints=limit).x, 3)
    with pytest.raises(ValueError, match="a key twice"):
        pyport.minimize(lambda x: x @ x, [5], constraints=limit | {"args": (4,)})


def test_a_fractional_point_is_not_feasible_in_an_integer_history():
    history = pyport.minimize_integer(rosen, [3, 4], history=True).history
    is_whole = (history.x % 1 == 0).all(axis=1)
    assert not is_whole.all()
    assert history.feasible.tolist() == is_whole.tolist()


def test_derivatives_that_come_with_the_value_are_counted():
    apart = pyport.minimize(rosen, [-1.2, 1], jac=rosen_der)
    together = pyport.minimize(lambda x: (rosen(x), rosen_der(x)), [-1.2, 1], jac=True)
    assert together.njev == apart.njev > 0


def test_a_result_lists_its_keys():
    result = pyport.minimize(rosen, [-1.2, 1])
    assert list(result) == result.keys()
