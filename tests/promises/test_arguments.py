"""Promise 10: bad arguments are refused before the first evaluation."""

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint

import pyport
from tests.promises.solvers import every_solver


def never_called(x):
    raise AssertionError("the function was called")


@every_solver
@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"x0": []}, "x0"),
        ({"x0": [[1, 2], [3, 4]]}, "x0"),
        ({"x0": [1, np.nan]}, r"x0\[1\]"),
        ({"x0": [1, 2j]}, "x0"),
        ({"x0": ["1", "2"]}, "x0"),
        ({"x0": np.zeros(5001)}, "5000"),
        ({"box": ([0, 3], [1, 2])}, "variable 1"),
        ({"box": ([0, np.nan], [1, 2])}, "variable 1"),
        ({"box": ([0, 0, 0], [1, 1, 1])}, "bounds"),
        ({"max_evals": 0}, "max_evals"),
        ({"max_evals": 2.5}, "max_evals"),
        ({"tol": -1}, "tol"),
        ({"tol": "small"}, "tol"),
        ({"callback": 3}, "callback"),
        ({"journal": 3}, "journal"),
        ({"options": [1]}, "options"),
        ({"options": {"maxitr": 5}}, "Did you mean 'maxiter'"),
        ({"options": {"maxiter": -5}}, "maxiter"),
        ({"options": {"constraint_tol": -1}}, "constraint_tol"),
    ],
)
def test_a_bad_argument_is_named(solve, keywords, message):
    with pytest.raises((ValueError, TypeError), match=message):
        solve(never_called, **({"x0": [1, 2]} | keywords))


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"method": "powel1"}, "Did you mean 'powell'"),
        ({"method": "BFGS"}, "nearest here is 'variable-metric'"),
        ({"method": len}, "method"),
        ({"method": "rotax", "options": {"alpha": 0.5}}, "alpha > 1"),
        ({"method": "rotax", "options": {"beta": "half"}}, "beta"),
        ({"method": "powell", "options": {"form": "basik"}}, "Did you mean 'basic'"),
        ({"method": "simplex", "options": {"adaptive": "yes"}}, "adaptive"),
        ({"method": "hyperplane", "options": {"q": 0}}, "q must not be 0"),
        ({"method": "hyperplane", "options": {"e": [1, 0]}}, "must be a function"),
        ({"jac": "exact"}, "jac"),
        ({"bounds": [0, 1]}, "pair"),
        ({"constraints": {"type": "ineqq", "fun": len}}, "Did you mean 'ineq'"),
        ({"constraints": [{"type": "eq"}]}, r"constraints\[0\]\['fun'\]"),
        ({"constraints": {"type": "eq", "fun": len, "arg": ()}}, "'args'"),
        ({"constraints": [3]}, r"constraints\[0\]"),
        ({"constraints": LinearConstraint([1, 1, 1], 0, 1)}, "2 columns"),
        ({"constraints": NonlinearConstraint(len, 2, 1)}, "lb <= ub"),
        ({"constraints": LinearConstraint([1, 1], ub=1, keep_feasible=True)}, "keep_f"),
    ],
)
def test_a_bad_argument_of_minimize_is_named(keywords, message):
    with pytest.raises((ValueError, TypeError), match=message):
        pyport.minimize(never_called, [1, 2], **keywords)


def test_fltpl_asks_for_its_jacobian():
    with pytest.raises(ValueError, match="needs jac"):
        pyport.least_squares(never_called, [1, 2], method="fltpl")


@pytest.mark.parametrize(
    ("value", "message"),
    [
        (None, "real numbers"),
        ("1", "real numbers"),
        (1j, "real"),
        ([1, 2], "least_squares"),
    ],
)
def test_a_bad_value_is_named(value, message):
    with pytest.raises((ValueError, TypeError), match=message):
        pyport.minimize(lambda x: value, [1, 2])


@pytest.mark.parametrize(
    ("residuals", "message"),
    [
        (lambda x: np.ones((2, 2)), "flat vector"),
        (lambda x: [], "empty"),
        (lambda x: x if x[0] == 1 else np.ones(3), "changed length from 2 to 3"),
    ],
)
def test_bad_residuals_are_named(residuals, message):
    with pytest.raises(ValueError, match=message):
        pyport.least_squares(residuals, [1, 2])


def test_a_jacobian_of_the_wrong_shape_is_named():
    with pytest.raises(ValueError, match=r"shape \(3, 2\)"):
        pyport.least_squares(
            lambda x: np.append(x, 1),
            [1, 2],
            method="fltpl",
            jac=lambda x: np.eye(2, 3),
        )


@pytest.mark.parametrize("holds", [lambda x: x[0] > 3, lambda x: [x[0], x[1] > 3]])
def test_a_constraint_that_gives_true_or_false_is_refused(holds):
    with pytest.raises(TypeError, match="not True or False"):
        pyport.minimize(np.sum, [1, 2], constraints=holds)
