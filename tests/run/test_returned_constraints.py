"""`constraints=True`: one call gives the objective and the constraints."""

import numpy as np
import pytest

import pyport
from pyport import optimize
from tests.promises.solvers import Spy, every_minimiser


def simulation(x):
    return x @ x, [x[0] - 1, 5 - x[1]], x[0] + x[1] - 3


@every_minimiser
def test_one_call_can_give_the_objective_and_the_constraints(method):
    apart = pyport.minimize(
        lambda x: simulation(x)[0],
        [4, 4],
        method=method,
        constraints=[
            lambda x: simulation(x)[1],
            {"type": "eq", "fun": lambda x: simulation(x)[2]},
        ],
    )
    spy = Spy(simulation)
    result = pyport.minimize(spy, [4, 4], method=method, constraints=True)
    assert result.success and result.x == pytest.approx([1.5, 1.5], rel=1e-5)
    assert (result.x == apart.x).all() and len(spy.points) == apart.nfev


@pytest.mark.parametrize(
    ("constraints", "best"),
    [
        (lambda x: [x[0] - 1], [1, 0]),
        (lambda x: [None, x[1] - 2], [0, 2]),
        (lambda x: [[], []], [0, 0]),
    ],
)
@pytest.mark.parametrize("failure", [np.nan, (np.inf, [])])
def test_either_kind_may_be_absent_and_one_nan_is_a_failure(constraints, best, failure):
    def fun(x):
        return failure if len(spy.points) == 3 else (x @ x, *constraints(x))

    result = pyport.minimize(spy := Spy(fun), [4, 4], constraints=True)
    assert result.success and result.x == pytest.approx(best, abs=1e-6)


def test_they_come_with_a_gradient_workers_a_journal_and_the_other_solvers(tmp_path):
    running = {"journal": tmp_path / "run.jsonl", "workers": 2, "constraints": True}
    for budget in 3, None:
        result = pyport.minimize(
            simulation, [4, 4], jac=lambda x: 2 * x, max_evals=budget, **running
        )
    assert result.x == pytest.approx([1.5, 1.5])
    with pytest.raises(ValueError, match=r"another problem.*constraints"):
        pyport.minimize(pytest.fail, [4, 4], journal=running["journal"])
    assert pyport.multistart(simulation, [[4, 4]], constraints=True)[0].success
    assert pyport.minimize_integer(simulation, [4, 4], constraints=True).fun == 5


@pytest.mark.parametrize(
    ("fun", "keywords", "message"),
    [
        (lambda x: x @ x, {}, r"must return \(f, inequalities\)"),
        (lambda x: (1, 2, 3, 4), {}, "must return"),
        (lambda x: (x @ x, x[0] > 1), {}, "not True or False"),
        (lambda x: (x @ x, x[: 1 + (x[0] == 4)]), {}, "changed length"),
        (pytest.fail, {"jac": True}, "jac=True cannot be combined"),
    ],
)
def test_a_wrong_return_is_named(fun, keywords, message):
    with pytest.raises((TypeError, ValueError), match=message):
        pyport.minimize(fun, [4, 4], constraints=True, **keywords)


@pytest.mark.parametrize("minimize", [pyport.minimize, optimize.minimize])
def test_a_budget_that_ends_at_an_infeasible_point_says_so(minimize):
    def message(x0):
        limit = {"type": "ineq", "fun": lambda x: x[0] - 100}
        return minimize(sum, x0, constraints=limit, options={"maxfev": 2}).message

    assert "violates the constraints" in message([1.0])
    assert "violates" not in message([200.0])
