import pickle
import sys

import lmfit
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize
from scipy.optimize import rosen, rosen_der

from pyport import Status, scipy_method
from pyport.solve.catalogue import MINIMISERS
from tests.promises.solvers import Spy, self_stopping

T = np.linspace(0, 4, 20)


def bowl(x, centre=2.0):
    return ((x - centre) ** 2).sum()


@pytest.mark.parametrize("name", self_stopping(MINIMISERS))
def test_every_method_with_args_and_bounds(name):
    method, bounds = scipy_method(name), optimize.Bounds(0, [1, 9])
    result = optimize.minimize(bowl, [0.5, 1], (3.0,), method, bounds=bounds)
    assert isinstance(result, optimize.OptimizeResult)
    assert result.success and result.status == 0
    assert_allclose(result.x, [1, 3], atol=1e-5)


@pytest.mark.parametrize(
    "constraint",
    [
        {"type": "ineq", "fun": lambda x, most: most - x.sum(), "args": (2,)},
        optimize.LinearConstraint([[1, 1]], 2, 2),
        [optimize.NonlinearConstraint(lambda x: x @ x, 0, 2)],
    ],
)
def test_constraints(constraint):
    result = optimize.minimize(
        bowl, [0, 0], method=scipy_method(), constraints=constraint
    )
    assert result.success
    assert_allclose(result.x, 1, atol=1e-4)


def test_a_gradient_that_comes_with_the_value():
    method = scipy_method("variable-metric")
    result = optimize.minimize(
        lambda x: (bowl(x), 2 * x - 4), [0, 5], method=method, jac=True
    )
    assert result.success and result.njev > 0


def test_both_callbacks():
    def stop(intermediate_result):
        assert isinstance(intermediate_result, optimize.OptimizeResult)
        raise StopIteration

    points, method = [], scipy_method("simplex")
    result = optimize.minimize(bowl, [0, 0], method=method, callback=points.append)
    assert np.shape(points) == (result.nit, 2)
    stopped = optimize.minimize(bowl, [0, 0], method=method, callback=stop)
    assert stopped.status is Status.STOPPED and not stopped.success


def test_scipys_options_override_ours():
    method = pickle.loads(pickle.dumps(scipy_method("simplex", maxfev=9)))
    assert optimize.minimize(bowl, [0, 0], method=method).nfev == 9
    assert (
        optimize.minimize(bowl, [0, 0], method=method, options={"maxfev": 5}).nfev == 5
    )


def test_what_is_not_used_is_named():
    with pytest.warns(optimize.OptimizeWarning, match="does not use: maxitre"):
        optimize.minimize(bowl, [0], method=scipy_method(), options={"maxitre": 3})


def test_mistakes_are_refused_at_once():
    with pytest.raises(ValueError, match="powell"):
        scipy_method("powel")
    with pytest.raises(ValueError, match="maxiter"):
        scipy_method(maxitre=3)


def test_a_missing_scipy_is_named_before_any_work(monkeypatch):
    monkeypatch.setitem(sys.modules, "scipy.optimize", None)
    with pytest.raises(ImportError, match=r"pip install scipy.*\[scipy\]"):
        scipy_method()


def test_basinhopping_stays_inside_the_bounds():
    spy = Spy(lambda x: (x[0] ** 2 - 1) ** 2 + 0.3 * x[0])
    local = {"method": scipy_method(), "bounds": [(-1.5, 1.5)]}
    result = optimize.basinhopping(
        spy, [1], niter=10, stepsize=3, minimizer_kwargs=local, seed=0
    )
    assert result.x[0] == pytest.approx(-1.0356, abs=1e-4)
    assert result.nfev == len(spy.points) and np.abs(spy.points).max() <= 1.5


def decay_fit(**settings):
    def residual(p):
        return p["height"] * np.exp(-p["rate"] * T) - 3 * np.exp(-0.7 * T)

    params = lmfit.create_params(height=1, rate={"value": 1.5, "min": 0, "max": 5})
    minimizer = lmfit.Minimizer(residual, params, **settings)
    return minimizer.scalar_minimize(method=scipy_method())


def test_lmfit():
    result = decay_fit()
    assert result.success and "pyport auto" in lmfit.fit_report(result)
    assert_allclose(list(result.params.valuesdict().values()), [3, 0.7], rtol=1e-5)


def test_lmfit_can_abort():
    assert decay_fit(iter_cb=lambda params, count, residual: count == 5).aborted


@pytest.mark.parametrize("method", ["auto", "variable-metric"])
def test_with_jac_true_every_call_is_counted(method):
    for budget in range(15, 26):
        spy = Spy(lambda x: (rosen(x), rosen_der(x)))
        chosen = scipy_method(method, max_evals=budget)
        result = optimize.minimize(spy, [-1.2, 1], jac=True, method=chosen)
        assert len(spy.points) == result.nfev == budget
