"""What a caller of `classic.fltsq` sees, which is the same from both engines."""

import inspect
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest

from pyport import classic
from pyport.methods.papers.fltsq import Settings
from pyport.methods.protocol import Status
from pyport.problems.yoshida import PROBLEMS
from tests.methods.papers.fltsq.support import AWKWARD

ROSENBROCK, X0 = PROBLEMS["Rosenbrock"].residuals, PROBLEMS["Rosenbrock"].x0


@pytest.fixture(params=["python", "fortran"])
def fltsq(request):
    return partial(classic.fltsq, engine=request.param)


def test_the_result(fltsq):
    points = []
    result = fltsq(lambda x: points.append(x) or ROSENBROCK(x), X0)
    assert result.success
    assert result.nfev == len(points)
    assert result.fun.tolist() == ROSENBROCK(result.x).tolist()
    assert result.sum_of_squares == 2 * result.cost
    assert result.sum_of_squares == pytest.approx(result.fun @ result.fun)
    assert result["directions"] == result.nit > 0
    assert "at most the target" in result.message


def test_the_defaults_are_those_documented():
    documented = {
        "chord": "lowest",
        "step": 0.1,
        "diff_step": 1e-7,
        "kairyo_threshold": 1,
        "target": 1e-6,
    }
    parameters = inspect.signature(classic.fltsq).parameters
    assert {name: parameters[name].default for name in documented} == documented
    assert Settings(guarded=False).stall_threshold == 1e-9
    assert Settings(guarded=True).stall_threshold == 1e-8


def test_the_thresholds_and_steps_are_arguments(fltsq):
    assert 1e-6 < fltsq(ROSENBROCK, X0, target=1.0).sum_of_squares <= 1
    assert fltsq(ROSENBROCK, X0, stall=100.0).directions == 1
    assert fltsq(ROSENBROCK, X0, kairyo=[2], kairyo_threshold=1e9).freezes == 0
    assert fltsq(ROSENBROCK, X0, kairyo={2}, kairyo_threshold=1e-3).freezes > 0
    points = []
    fltsq(lambda x: points.append(x[0]) or x, [4.0], diff_step=0.25, step=0.5)
    assert points[:3] == [4.0, 5.0, 3.5]


@pytest.mark.parametrize(
    ("chosen", "error", "text"),
    [
        ({"variant": "fltsq3"}, ValueError, "Did you mean"),
        ({"variant": "fltpl"}, ValueError, "needs jac"),
        ({"variant": "fltpl", "jac": True}, TypeError, "jac must be a function"),
        ({"kairyo": (3,)}, ValueError, "subset of"),
        ({"kairyo": 1}, TypeError, r"\(1,\)"),
        ({"kairyo": ("1",)}, TypeError, "kairyo"),
        ({"chord": "print"}, ValueError, "chord.*printed"),
        ({"step": 0}, ValueError, "step"),
        ({"diff_step": np.nan}, ValueError, "diff_step"),
        ({"kairyo_threshold": -1}, ValueError, "kairyo_threshold"),
        ({"target": -1}, ValueError, "target"),
        ({"stall": "small"}, TypeError, "stall"),
        ({"guarded": "no"}, TypeError, "guarded"),
        ({"engine": "c"}, ValueError, "engine"),
        ({"max_evals": 0}, ValueError, "max_evals"),
        ({"m": 2}, TypeError, "only for a numba"),
        ({"x0": [1, np.inf]}, ValueError, "x0"),
        ({"residuals": "model.f"}, TypeError, "load_residuals"),
    ],
)
def test_a_bad_argument_is_refused_before_any_call(fltsq, chosen, error, text):
    with pytest.raises(error, match=text):
        fltsq(**{"residuals": pytest.fail, "x0": X0, **chosen})


@pytest.mark.parametrize(
    ("residuals", "error", "text"),
    [
        (lambda x: x @ x, ValueError, r"fewer residuals \(1\) than unknowns \(2\)"),
        (lambda x: x if x[1] == 1 else [*x, 0], ValueError, "length from 2 to 3"),
        (lambda x: x if x[1] == 1 else x[:1], ValueError, "length from 2 to 1"),
        (lambda x: None, TypeError, "real numbers"),
        (lambda x: x * 1j, TypeError, "real numbers"),
    ],
)
def test_bad_residuals_are_named(fltsq, residuals, error, text):
    with pytest.raises(error, match=text) as raised:
        fltsq(residuals, X0)
    assert raised.value.result.x.tolist() == list(X0)


def test_a_jacobian_of_the_wrong_shape_is_named(fltsq):
    with pytest.raises(ValueError, match=r"shape \(2, 2\)"):
        fltsq(ROSENBROCK, X0, variant="fltpl", jac=lambda x: x)


def test_a_singular_system_and_a_zero_direction_have_their_own_status(fltsq):
    singular = fltsq(*AWKWARD["idle variable"], variant="ntngs")
    flat = fltsq(*AWKWARD["flat"])
    assert (singular.status, flat.status) == (Status.SINGULAR, Status.NO_DIRECTION)
    assert not (singular.success or flat.success)


def test_the_budget_keeps_the_best_point_of_an_unfinished_search(fltsq):
    result = fltsq(ROSENBROCK, X0, max_evals=4)
    assert (result.status, result.nfev, result.nit) == (Status.MAX_EVALS, 4, 0)
    assert result.sum_of_squares < 24


@pytest.mark.parametrize("error", [KeyboardInterrupt(), RuntimeError("broke")])
def test_an_exception_passes_through_quietly_with_the_result(fltsq, error, capfd):
    def residuals(x):
        if x[0] > 0:
            raise error
        return ROSENBROCK(x)

    with pytest.raises(type(error)) as raised:
        fltsq(residuals, X0)
    assert raised.value is error
    assert error.result.status is Status.INTERRUPTED
    assert error.result.sum_of_squares < 5
    assert capfd.readouterr() == ("", "")


def test_the_caller_may_edit_x_and_reuse_its_buffer(fltsq):
    buffer, start = np.empty(2), np.array(X0)

    def careless(x):
        buffer[:] = ROSENBROCK(x)
        x[:] = np.nan
        return buffer

    assert fltsq(careless, start).x.tolist() == fltsq(ROSENBROCK, X0).x.tolist()
    assert start.tolist() == list(X0)


def test_nested_and_threaded_runs_equal_serial_ones(fltsq):
    def nested(x):
        fltsq(lambda y: y - x[0], [0.0], max_evals=5)
        return ROSENBROCK(x)

    with ThreadPoolExecutor(3) as pool:
        results = pool.map(lambda fun: fltsq(fun, X0), [nested, ROSENBROCK, nested])
    assert {r.x.tobytes() for r in results} == {fltsq(ROSENBROCK, X0).x.tobytes()}
