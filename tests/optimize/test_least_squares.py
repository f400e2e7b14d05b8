"""`least_squares` and `curve_fit` of `pyport.optimize`, against SciPy's."""

import math

import numpy as np
import pytest
import scipy.optimize
from scipy import sparse
from scipy.optimize import OptimizeWarning
from scipy.sparse.linalg import aslinearoperator

from pyport.optimize import curve_fit, least_squares
from tests.promises.solvers import Spy

T = np.linspace(0, 5, 30)
Y = 3 * np.exp(-0.8 * T) + 0.4 + 0.05 * np.sin(37 * T)
START = [2, 0.5, 0.1]


def decay(t, a, k, c):
    return a * np.exp(-k * t) + c


def slopes(t, a, k, c):
    return np.column_stack([np.exp(-k * t), -a * t * np.exp(-k * t), t**0])


def residuals(p):
    return decay(T, *p) - Y


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"method": "lm"},
        {"jac": lambda p: slopes(T, *p), "x_scale": "jac"},
        {"bounds": ([0, 0, -1], [9, 0.7, 1]), "method": "dogbox"},
        {"bounds": ([0, 0, -1], [9, 0.7, 1])},
        {"loss": "soft_l1", "f_scale": 0.03, "jac": "3-point"},
    ],
)
@pytest.mark.parametrize("max_nfev", [None, 1])
def test_the_fields_are_scipys(settings, max_nfev):
    if max_nfev and settings.get("method") == "lm":
        max_nfev = 100  # MINPACK takes a step whatever the limit
    settings = settings | dict.fromkeys(("ftol", "xtol", "gtol"), 1e-13)
    ours = least_squares(residuals, START, max_nfev=max_nfev, **settings)
    theirs = scipy.optimize.least_squares(
        residuals, START, max_nfev=max_nfev, **settings
    )
    assert ours.keys() == theirs.keys() | {"methods"}
    assert ours.success == theirs.success == (ours.status > 0)
    for name in "x", "fun", "cost", "jac", "grad", "optimality", "active_mask":
        assert ours[name] == pytest.approx(theirs[name], rel=1e-5, abs=2e-6), name


def test_max_nfev_and_nfev_leave_out_the_differences():
    def chained(x):
        return np.concatenate([3 * (x[1:] - x[:-1] ** 2), 1 - x])

    start, spy = np.full(12, -1.0), Spy(chained)
    result = least_squares(spy, start, max_nfev=4)
    assert (result.nfev, result.status, result.success) == (4, 0, False)
    assert len(spy.points) > 3 * 12
    ample = 2 * scipy.optimize.least_squares(chained, start).nfev
    assert least_squares(chained, start, max_nfev=ample).success


def test_an_array_as_args_is_unpacked():
    def shifted(x, a, b, *, scale):
        return scale * (x - [a, b])

    result = least_squares(shifted, [0, 0], args=np.array([4, 5]), kwargs={"scale": 2})
    assert result.x == pytest.approx([4, 5])


@pytest.mark.parametrize("wrap", [sparse.csr_array, aslinearoperator])
def test_a_jacobian_may_be_sparse_or_an_operator(wrap):
    result = least_squares(residuals, START, lambda p: wrap(slopes(T, *p)))
    assert result.success and sparse.issparse(result.jac) == (wrap is sparse.csr_array)
    assert result.jac @ np.eye(3) == pytest.approx(slopes(T, *result.x))


def test_the_jacobian_assumes_no_scale():
    result = least_squares(lambda p: residuals(p * 1e12), np.array(START) * 1e-12)
    assert result.jac == pytest.approx(1e12 * slopes(T, *result.x * 1e12), rel=1e-6)


def test_a_loose_tolerance_saves_calls_and_a_callback_can_stop():
    def stop(x):
        raise StopIteration

    usual = least_squares(residuals, START)
    assert least_squares(residuals, START, ftol=1e-2).nfev < usual.nfev
    stopped = least_squares(residuals, START, callback=stop)
    assert (stopped.status, stopped.success) == (-2, False)


def test_trf_stays_off_the_bounds():
    result = least_squares(
        lambda p: [math.log(p[0]) + 8, p[1] - 2], [1, 1], bounds=(0, 9)
    )
    assert result.x == pytest.approx([math.exp(-8), 2])
    popt, _ = curve_fit(
        lambda t, a, tau, c: decay(t, a, 1 / tau, c),
        T,
        Y,
        [1, 0, 0],
        bounds=(0, np.inf),
    )
    assert popt == pytest.approx([3, 1.25, 0.4], rel=0.1)


def test_a_flat_function_is_no_success():
    result = least_squares(lambda x: np.ones(3), [1, 2])
    assert (result.status, result.success) == (-1, False)


@pytest.mark.parametrize(
    ("settings", "name"),
    [
        ({"method": "newton"}, "newton"),
        ({"method": "lm", "bounds": (-9, 9)}, "bounds"),
        ({"bounds": (5, 9)}, "outside the bounds"),
        ({"bounds": ([0], 9)}, "1 limit"),
        ({"jac": "4-point"}, "jac"),
        ({"x_scale": [1, 2]}, "x_scale"),
        ({"jac_sparsity": np.ones((3, 3))}, "jac_sparsity"),
        ({"max_nfev": 0}, "max_nfev"),
        ({"ftol": None, "xtol": None, "gtol": None}, "xtol"),
    ],
)
def test_bad_arguments_are_named(settings, name):
    with pytest.raises(ValueError, match=name):
        least_squares(residuals, START, **settings)


GAPPY = np.where(np.arange(T.size) % 7, Y, np.nan)
COVARIANCE = 0.01 * 0.5 ** abs(np.subtract.outer(T, T) / T[1])


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"p0": START, "sigma": 0.1 + T, "absolute_sigma": True, "maxfev": 400},
        {"bounds": (0, [9, 2, 1]), "max_nfev": 50, "x_scale": "jac"},
        {"jac": lambda *a: slopes(*a).T, "col_deriv": True, "epsfcn": 1e-10},
        {"ydata": GAPPY, "nan_policy": "omit", "sigma": COVARIANCE},
        {"f": lambda _, *p: residuals(p), "xdata": None, "ydata": 0, "p0": START},
        {"f": lambda d, a, k, c=0: decay(d["t"], a, k, c), "xdata": {"t": T}},
    ],
)
def test_curve_fit_gives_scipys_answer(settings):
    settings = {"f": decay, "xdata": T, "ydata": Y} | settings
    ours, theirs = curve_fit(**settings), scipy.optimize.curve_fit(**settings)
    assert type(ours) is tuple and len(ours) == 2
    assert ours[0] == pytest.approx(theirs[0], rel=1e-5)
    assert ours[1] == pytest.approx(theirs[1], rel=1e-3)


def test_the_model_never_sees_a_dropped_point():
    def strict(t, *p):
        assert np.isfinite(t).all()
        return decay(t, *p)

    t = np.where(np.isnan(GAPPY), np.nan, T)
    popt, _, info, message, ier = curve_fit(
        strict, t, Y, START, nan_policy="omit", full_output=True
    )
    assert info["fvec"] == pytest.approx(residuals(popt)[np.isfinite(t)])
    assert ier in (1, 2, 3, 4) and message.startswith("Converged")
    for policy in None, "raise":
        with pytest.raises(ValueError, match="xdata holds NaN"):
            curve_fit(strict, t, Y, START, nan_policy=policy)


def test_a_fit_that_does_not_converge_raises_and_keeps_its_work():
    with pytest.raises(RuntimeError, match=r"10 calls.*maxfev") as caught:
        curve_fit(decay, T, Y, maxfev=10)
    assert caught.value.result.nfev <= 10


def test_an_unknown_covariance_warns_and_is_infinite_only_where_it_is_unknown():
    with pytest.warns(OptimizeWarning, match="cannot determine a, b"):
        _, pcov = curve_fit(lambda t, a, b, k, c: decay(t, a * b, k, c), T, Y)
    assert np.isinf(pcov[:2]).all() and np.isinf(pcov[:, :2]).all()
    assert np.isfinite(pcov[2:, 2:]).all()


def test_an_unknown_keyword_of_curve_fit_is_named():
    with pytest.raises(TypeError, match="maxiter"):
        curve_fit(decay, T, Y, maxiter=5)
