"""`log=`: methods search in logarithms, and the user sees none of them."""

import logging

import numpy as np
import pytest

import pyport
from tests.promises.solvers import Spy, every_solver

TRUE = np.array([3e-7, -2e4, 0.5])
X0, LOG = [1e-2, -3.0, -1.0], [True, True, False]
BOX = np.array([[1e-9, -np.inf, -2], [1, -1e-3, 2]])
PAIRS = list(zip(*BOX, strict=True))


def misfit(x):
    a, b = np.log(x[:2] / TRUE[:2])
    return np.array([a + b / 2, b, x[2] - TRUE[2] + a / 10])


def total(x):
    return misfit(x) @ misfit(x)


@every_solver
def test_every_method_crosses_decades(solve):
    spy = Spy(misfit)
    result = solve(spy, X0, box=BOX, log=LOG, history=True)
    assert result.success and result.x == pytest.approx(TRUE, rel=1e-5)
    assert spy.points[0].tolist() == X0 and np.array_equal(result.history.x, spy.points)
    assert ((BOX[0] <= spy.points) & (spy.points <= BOX[1])).all()


def test_a_function_of_logarithms_becomes_a_quadratic():
    assert pyport.minimize(total, X0, bounds=PAIRS, log=LOG).nfev < 60


def test_a_minimum_on_a_bound_is_exactly_there():
    result = pyport.minimize(
        np.sum, [0.7, -0.3], bounds=[(3e-5, 9), (-7.7, -0.1)], log=True
    )
    assert result.success and result.x.tolist() == [3e-5, -7.7]


def test_derivatives_and_the_inverse_hessian_are_in_the_users_units():
    sizes = np.array([1e-3, 1e4])
    result = pyport.minimize(
        lambda x: np.sum((x / sizes - 1) ** 2),
        3 * sizes,
        jac=lambda x: 2 * (x / sizes - 1) / sizes,
        method="variable-metric",
        bounds=[(1e-9, None)] * 2,
        log=True,
    )
    assert result.success and result.x == pytest.approx(sizes)
    assert result.hess_inv.diagonal() == pytest.approx(sizes**2 / 2, rel=0.3)


def test_so_are_constraints_with_their_slopes():
    budget = {
        "type": "ineq",
        "fun": lambda x: 3 - x[0] - 1e4 * x[1],
        "jac": lambda x: [-1, -1e4],
    }
    result = pyport.minimize(
        lambda x: -np.log(x).sum(),
        [0.1, 1e-7],
        bounds=[(1e-9, 9)] * 2,
        constraints=budget,
        log=True,
    )
    assert result.success and result.x == pytest.approx([1.5, 1.5e-4], rel=1e-5)


def test_so_is_the_trace(caplog):
    with caplog.at_level(logging.INFO, "pyport"):
        pyport.minimize(total, X0, bounds=PAIRS, log=LOG)
    assert "ends at [3e-07, -2e+04, 0.5]" in caplog.text


@pytest.mark.parametrize("first_log", [LOG, False])
def test_a_journal_resumes_with_or_without_them(first_log, tmp_path):
    given, spy = {"bounds": PAIRS, "journal": tmp_path / "j"}, Spy(total)
    pyport.minimize(total, X0, **given, log=first_log, max_evals=15)
    result = pyport.minimize(spy, X0, **given, log=LOG)
    assert result.success and result.x == pytest.approx(TRUE, rel=1e-5)
    assert len(spy.points) == result.nfev - 15


def test_a_fit_takes_names_and_keeps_its_errors():
    def decay(t, height, rate, offset):
        return height * np.exp(-rate * t) + offset

    t = np.linspace(0, 500, 40)
    y = decay(t, 300, 0.01, -2) + np.random.default_rng(0).normal(size=40)
    given = {"bounds": {"height": (1e-3, None), "rate": (1e-9, 9)}, "intervals": 0.9}
    plain = pyport.fit(decay, t, y, [300, 0.01, -2], **given)
    logs = pyport.fit(decay, t, y, [1, 1e-3, 0], **given, log=["height", "rate"])
    assert logs.params == pytest.approx(plain.params, rel=1e-5)
    assert logs.stderr == pytest.approx(plain.stderr, rel=1e-3)
    assert logs.intervals == pytest.approx(plain.intervals, rel=1e-3)
    for log, message in (True, "cannot take offset"), ("tau", "'tau'.*not a parameter"):
        with pytest.raises(ValueError, match=message):
            pyport.fit(decay, t, y, [1, 1e-3, 0], **given, log=log)


@pytest.mark.parametrize("pair", [(0, 5), (-1, 5), (None, None), (None, 0)])
def test_a_variable_that_could_be_zero_is_refused(pair):
    x0 = [1, -1 if pair[1] == 0 else 1]
    with pytest.raises(ValueError, match=r"log cannot take variable 1.*could be 0"):
        pyport.minimize(pytest.fail, x0, bounds=[(1, 2), pair], log=True)


def test_a_fixed_variable_is_left_as_it_is():
    bounds = [(0, 0), (1e-3, 9)]
    result = pyport.minimize(lambda x: (x[1] - 2) ** 2, [0, 1], bounds=bounds, log=True)
    assert result.x == pytest.approx([0, 2])


@pytest.mark.parametrize(
    ("log", "centre"),
    [(None, [1e-1, 499.5, -100, 5e3]), (False, [5.0005, 499.5, -5000.5, 5e3])],
)
def test_global_takes_them_for_three_decades_of_one_sign(log, centre):
    bounds = [(1e-3, 10), (1, 998), (-1e4, -1), (0, 1e4)]
    optimizer = pyport.Optimizer(None, "global", bounds=bounds, max_evals=9, log=log)
    assert optimizer.ask() == pytest.approx(centre)


def test_multistart_spreads_its_starts_over_them_and_tells_small_minima_apart():
    minima = pyport.multistart(
        lambda x: np.sin(np.pi / 2 * np.log10(x[0])) ** 2,
        24,
        bounds=[(1e-7, 10)],
        log=True,
    )
    assert np.median(minima.starts) < 1e-2
    assert sorted(m.x[0] for m in minima) == pytest.approx(
        [1e-6, 1e-4, 1e-2, 1], rel=1e-4
    )
    with pytest.raises(ValueError, match="log needs"):
        pyport.multistart(total, [X0], solver=pyport.minimize_integer, log=True)
