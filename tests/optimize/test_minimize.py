"""`pyport.optimize.minimize`, against SciPy's and against closed forms."""

import math

import numpy as np
import pytest
import scipy.optimize
from scipy.optimize import (
    LinearConstraint,
    NonlinearConstraint,
    OptimizeWarning,
    rosen,
    rosen_der,
    rosen_hess,
)

from pyport import Result, Status
from pyport.optimize import minimize
from pyport.optimize.dialects import DIALECTS, Options
from pyport.optimize.fields import _inverse
from pyport.optimize.multipliers import Limit, multipliers
from pyport.optimize.slopes import Spare, slopes_at
from pyport.run.problem import Problem
from tests.promises.solvers import Spy

START = [-1.2, 1]
NEWTON = {"newton-cg", "dogleg", "trust-ncg", "trust-krylov", "trust-exact"}


def slopes_for(method):
    return {"jac": rosen_der, "hess": rosen_hess} if method in NEWTON else {}


@pytest.mark.parametrize("method", DIALECTS)
def test_every_name_solves_and_fails_with_scipys_numbers(method):
    spy = Spy(rosen)
    result = minimize(spy, START, method=method.upper(), **slopes_for(method))
    assert result.success and result.methods and result.nfev == len(spy.points)
    assert result.x == pytest.approx([1, 1], abs=1e-6)
    assert result.status == {"tnc": 2, "trust-constr": 2}.get(method, 0)
    assert ("jac" in result) == DIALECTS[method].has_gradient

    options = {"maxfun": 3} if method == "tnc" else {"maxiter": 4}
    ours, theirs = (
        solve(rosen, START, method=method, options=options, **slopes_for(method))
        for solve in (minimize, scipy.optimize.minimize)
    )
    assert (ours.success, ours.status) == (False, theirs.status)


@pytest.mark.parametrize("method", ["BFGS", "SLSQP", "Powell", "Nelder-Mead"])
def test_a_maxiter_that_is_ample_in_scipy_is_ample_here(method):
    start, seen = [-1.2, 1, -1.2, 1.1], []
    ample = int(1.5 * scipy.optimize.minimize(rosen, start, method=method).nit)
    options = {"maxiter": ample, "return_all": True}
    result = minimize(
        rosen, start, method=method, callback=seen.append, options=options
    )
    assert result.success and len(seen) == result.nit <= ample
    assert np.array_equal(result.allvecs, [start, *seen])
    assert np.array_equal(seen[-1], result.x)


@pytest.mark.parametrize("limit", [0, 1, 3])
def test_maxiter_is_the_number_of_iterations(limit):
    result = minimize(rosen, START, options={"maxiter": limit})
    assert (result.nit, result.status) == (limit, 1) and "iterations" in result.message


@pytest.mark.parametrize(
    ("method", "options"),
    [("Powell", "maxfev"), ("L-BFGS-B", "maxfun"), ("COBYLA", "maxiter")],
)
def test_a_limit_on_calls_covers_the_last_differences_too(method, options):
    for limit in range(10, 30, 3):
        spy = Spy(lambda x: (x[0] - 1) ** 2 + x[1] ** 2)
        result = minimize(spy, [3, 2], method=method, options={options: limit})
        assert result.nfev == len(spy.points) <= limit


@pytest.mark.parametrize("jac", [None, "3-point", "function", True])
@pytest.mark.parametrize("n", [3, 14])
def test_jac_and_hess_inv_are_those_at_the_end(jac, n):
    hessian = np.diag(np.linspace(2, 5, n)) + 0.3

    def gradient(x):
        return hessian @ (x - 1)

    def bowl(x):
        f = 7 + 0.5 * (x - 1) @ gradient(x)
        return (f, gradient(x)) if jac is True else f

    given = gradient if jac == "function" else jac
    early = minimize(bowl, np.zeros(n), jac=given, options={"maxiter": 1})
    assert early.jac == pytest.approx(gradient(early.x), abs=1e-8)
    result = minimize(bowl, np.zeros(n), jac=given, method="L-BFGS-B")
    inverse = result.hess_inv.todense()
    assert inverse == pytest.approx(np.linalg.inv(hessian), abs=1e-4)
    assert result.hess_inv.matvec(np.ones(n)) == pytest.approx(inverse.sum(axis=1))
    assert result.hess_inv * np.ones(n) == pytest.approx(inverse.sum(axis=1))


@pytest.mark.parametrize(("mean", "width"), [(1e6, 1), (6563, 0.1), (0, 1e-6)])
def test_hess_inv_assumes_no_scale(mean, width):
    data = np.random.default_rng(0).normal(mean, width, 100)

    def unlikelihood(p):
        return 100 * np.log(abs(p[1])) + np.sum((data - p[0]) ** 2) / 2 / p[1] ** 2

    result = minimize(unlikelihood, [mean, 2 * width])
    variances = data.var() / np.array([100, 200])
    assert result.hess_inv.diagonal() == pytest.approx(variances, rel=1e-3)
    assert abs(result.jac * np.sqrt(variances)).max() < 1e-3


def test_a_hessian_that_would_cost_more_than_the_run_is_estimated():
    weights = np.linspace(1, 2, 60)
    result = minimize(lambda x: weights @ (x - 1) ** 2 / 2, np.zeros(60))
    assert result.nfev < 60 * 59 / 2
    assert result.hess_inv.diagonal() == pytest.approx(1 / weights, rel=0.5)


def test_the_iterations_of_newtons_method_are_worth_more():
    start, settings = (
        np.full(10, -1.0),
        slopes_for("dogleg") | {"method": "trust-exact"},
    )
    limit = scipy.optimize.minimize(rosen, start, **settings).nit
    result = minimize(rosen, start, options={"maxiter": limit - 0.5}, **settings)
    assert result.success and np.array_equal(result.hess, rosen_hess(result.x))


def test_a_direct_method_looks_around_a_start_that_is_not_finite():
    spy = Spy(lambda x: np.inf if x[0] >= 1 else (x[0] + 3) ** 2 + x[1] ** 2)
    result = minimize(spy, [1, 1], method="Nelder-Mead")
    assert result.x == pytest.approx([-3, 0], abs=1e-6) and result.nfev == len(
        spy.points
    )
    assert minimize(spy, [1, 1], method="Powell", options={"maxfev": 2}).nfev == 2


def test_trust_constr_stays_off_the_bounds_and_passes_its_state():
    seen = []
    result = minimize(
        lambda p: -50 * math.log(p[0]) - 0.1 * math.log(1 - p[0]),
        [0.5],
        method="trust-constr",
        bounds=[(0, 1)],
        callback=lambda x, state=None: seen.append((state.niter, state.optimality)),
    )
    assert result.x == pytest.approx([50 / 50.1]) and seen[0][0] == 1


def test_a_constraints_dict_is_read_as_scipy_reads_it():
    limit = {"type": "ineq", "fun": lambda x, a, b: a - b * x[0], "name": "budget"}
    result = minimize(rosen, START, constraints=limit | {"args": np.array([1, 2])})
    assert result.x == pytest.approx([0.5, 0.25])


def test_no_call_leaves_the_bounds_and_a_fixed_variable_has_no_slope():
    spy = Spy(lambda x: (x - 2) @ (x - 2))
    result = minimize(spy, [9, 0, 0], bounds=[(0, 1), (3, 3), (None, None)])
    assert result.jac == pytest.approx([-2, np.nan, 0], abs=1e-4, nan_ok=True)
    assert all(0 <= x[0] <= 1 and x[1] == 3 for x in spy.points)


def bowl(x):
    return (x[0] - 2) ** 2 + (x[1] - 3) ** 2 + x[2] ** 2


def test_the_multipliers_are_scipys():
    limits = [
        {"type": "ineq", "fun": lambda x: [4 - x[0] ** 2 - x[1] ** 2, 9 - x[0]]},
        {"type": "eq", "fun": lambda x: x[2] - 1},
    ]
    ours, theirs = (
        solve(bowl, [0, 0, 0], constraints=limits, tol=1e-12)
        for solve in (minimize, scipy.optimize.minimize)
    )
    assert ours.multipliers == pytest.approx(theirs.multipliers, abs=1e-5)

    disc = NonlinearConstraint(lambda x: x[0] ** 2 + x[1] ** 2, 1, 4)
    bounds = [(None, None), (None, None), (1, 5)]
    result = minimize(
        bowl, [1, 1, 2], method="trust-constr", constraints=disc, bounds=bounds
    )
    assert result.v[0] == pytest.approx([13**0.5 / 2 - 1], abs=1e-5)
    assert result.v[1] == pytest.approx([0, 0, -2], abs=1e-4)
    assert result.optimality < 1e-5 and result.constr[0] == pytest.approx([4])
    assert result.jac[0] == pytest.approx(np.array([[*2 * result.x[:2], 0]]))


def test_the_verdict_is_ours():
    clash = [LinearConstraint([1, 0], lb=1), LinearConstraint([1, 0], ub=0)]
    result = minimize(rosen, START, constraints=clash)
    assert (result.success, result.status) == (False, 4)
    for fun in (lambda x: -x[0]), (lambda x: np.nan):
        result = minimize(fun, [1.0])
        assert not result.success and result.status != 0


def test_a_callback_can_stop_the_run():
    def stop(intermediate_result):
        assert isinstance(intermediate_result, scipy.optimize.OptimizeResult)
        raise StopIteration

    result = minimize(rosen, START, callback=stop, options={"maxiter": 1})
    assert (result.success, result.status, result.nit) == (False, 99, 1)


def test_a_target_ends_the_run():
    result = minimize(rosen, START, method="COBYQA", options={"f_target": 0.5})
    assert result.success and result.status == 1 and 1e-3 < result.fun <= 0.5


def test_tolerances_are_absolute_and_only_those_on_x_loosen():
    def calls(**settings):
        return minimize(lambda x: np.cosh(x - 1).sum(), [3, -2], **settings).nfev

    assert calls(method="COBYLA", tol=0.1) < calls(method="COBYLA")
    assert calls(method="BFGS", tol=0.1) == calls(method="BFGS")
    far = minimize(
        lambda x: abs(x[0] - 1e6) ** 2.5, [2e6], method="COBYLA", options={"tol": 1e-5}
    )
    assert far.x == pytest.approx([1e6], abs=1e-4, rel=0)


def test_a_simplex_overrides_the_start_and_an_array_is_one_argument():
    spy = Spy(rosen)
    corners = [[2, 2], [2, 3], [3, 2]]
    minimize(spy, START, method="Nelder-Mead", options={"initial_simplex": corners})
    assert spy.points[0].tolist() == [2, 2]
    result = minimize(lambda x, c: (x - c) @ (x - c), START, np.array([4, 5]))
    assert result.x == pytest.approx([4, 5])


def test_workers_get_every_call():
    mapped, spy = [], Spy(rosen)

    def workers(function, items):
        mapped.extend(items)
        return map(function, items)

    result = minimize(spy, START, options={"workers": workers})
    assert result.success and len(mapped) == len(spy.points) == result.nfev


def test_a_method_of_ones_own_is_called_as_in_scipy():
    def method(fun, x0, **keywords):
        return keywords

    settings = {"method": method, "tol": 0.1, "options": {"depth": 2}}
    assert minimize(rosen, START, **settings) == scipy.optimize.minimize(
        rosen, START, **settings
    )


KEPT = NonlinearConstraint(np.sum, 0, 1, keep_feasible=True)


@pytest.mark.parametrize(
    ("settings", "name"),
    [
        ({"method": "BFSG"}, "BFSG"),
        ({"method": "trust-constr", "constraints": KEPT}, "keep_feasible"),
        ({"method": "Powell", "options": {"direc": [[1, 1], [2, 2]]}}, "direc"),
        ({"options": {"initial_simplex": [[1, 1]]}}, "initial_simplex"),
        ({"options": {"maxiter": -1}}, "maxiter"),
    ],
)
def test_what_cannot_be_honoured_is_refused_by_name(settings, name):
    with pytest.raises(ValueError, match=name):
        minimize(lambda x: pytest.fail("called"), START, **settings)


@pytest.mark.parametrize(
    ("settings", "name"),
    [
        ({"options": {"maxitre": 5}}, "maxitre"),
        ({"constraints": KEPT}, "keep_feasible"),
    ],
)
def test_what_scipy_passes_over_gets_a_warning(settings, name):
    with pytest.warns(OptimizeWarning, match=name):
        assert minimize(rosen, START, **settings).success


def test_an_absolute_tolerance_allows_for_an_x_that_grows():
    tol = Options("newton-cg", {"xtol": 1e-3}, None).tol(np.array([10.0]))
    assert 15 * tol < 1e-3


def test_a_level_direction_gets_no_huge_inverse():
    result = minimize(lambda x: (x[0] + 3 * x[1] - 1) ** 2, [2.0, 3.0])
    assert abs(result.hess_inv).max() < 1
    hessian = np.array([[1, 1 - 1e-12], [1 - 1e-12, 1]])
    assert _inverse(hessian) == pytest.approx(np.full((2, 2), 0.25))


def test_a_limit_that_is_all_but_met_has_its_multiplier():
    limit = Limit(np.array([1e-9]), np.ones((1, 1)), np.zeros(1), np.array([np.inf]))
    (found,) = multipliers(np.array([3.0]), [limit], np.array([1e-5]))
    assert found == pytest.approx([-3])


def test_a_cheap_hessian_is_found_even_after_a_shorter_run():
    problem = Problem.scalar(lambda x: x @ x, np.ones(5))
    end = Result(x=np.zeros(5), fun=0.0, status=Status.CONVERGED, nfev=3, nit=1)
    assert slopes_at(problem, end, Spare(), True).second == pytest.approx(2 * np.eye(5))


def test_the_last_differences_are_shortened_to_suit_a_narrow_minimum():
    result = minimize(lambda x: np.hypot(1, x[0] - 1e5), [1e5 + 1])
    assert result.hess_inv == pytest.approx(1, rel=1e-3)
