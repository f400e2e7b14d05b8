"""The promises that hold for `method="stochastic"`, which amends 3 and 13."""

import numpy as np
import pytest

import pyport
from pyport import Status
from pyport.methods.stochastic import search
from tests.promises.solvers import Solver, Spy

both = pytest.mark.parametrize(
    "solve", [Solver("stochastic", False), Solver("stochastic", True)], ids=str
)
MINIMUM = np.array([1.0, 2.0])


def simulation(seed=0):
    rng = np.random.default_rng(seed)
    return lambda x: np.append(x - MINIMUM, 1.0) + 0.05 * rng.standard_normal(3)


@both
@pytest.mark.parametrize("batch", [1, 7])
def test_calls_keep_to_the_bounds_and_the_budget(solve, batch):
    spy, box = Spy(simulation()), ([1.5, -np.inf], [4.0, 3.0])
    result = solve(spy, [4, 3], box=box, max_evals=101, batch=batch)
    assert result.nfev == len(spy.points) == 101
    assert (np.clip(spy.points, *box) == spy.points).all()
    assert result.x == pytest.approx([1.5, 2], abs=0.2)


@both
def test_scattered_failures_are_left_out(solve):
    residuals, rng = simulation(), np.random.default_rng(1)

    def unreliable(x):
        fails = x[0] != 4 and rng.random() < 0.3
        return np.array([np.nan]) if fails else residuals(x)

    result = solve(unreliable, [4, 3], max_evals=200)
    assert result.x == pytest.approx(MINIMUM, abs=0.2)
    assert solve.value(result) == pytest.approx(1, abs=0.2)


@both
@pytest.mark.parametrize("failure", [np.nan, 1e10])
def test_an_outage_ends_the_run_with_its_estimate(solve, failure):
    residuals = Spy(simulation())

    def breaking(x):
        return residuals(x) if len(residuals.points) < 100 else np.full(3, failure)

    result = solve(breaking, [4, 3], max_evals=300)
    assert result.status is Status.OUTAGE
    assert result.x == pytest.approx(MINIMUM, abs=0.3)
    assert solve.value(result) < 2


def test_counts_that_repeat_are_no_outage():
    rng = np.random.default_rng(0)

    def misses(x):
        return np.array([rng.random() > 0.3 * np.exp(-x @ x / 2)], dtype=float)

    for _ in range(3):
        result = Solver("stochastic", False)(
            misses, [1.0], box=([-3], [3]), max_evals=300
        )
        assert result.status is not Status.OUTAGE


@both
@pytest.mark.parametrize(("unit", "size"), [(1e-12, 1e10), (1e9, 1e-8)])
def test_no_absolute_scale_is_assumed(solve, unit, size):
    residuals = simulation()
    result = solve(lambda x: size * residuals(x / unit), [4 * unit] * 2, max_evals=120)
    assert result.x / unit == pytest.approx(MINIMUM, abs=0.2)


def test_the_model_does_not_grow_with_the_budget(monkeypatch):
    sizes, model = [], search.Model
    monkeypatch.setattr(
        search, "Model", lambda S, *rest: sizes.append(len(S)) or model(S, *rest)
    )
    Solver("stochastic", True)(simulation(), [4, 3], max_evals=5000)
    assert sizes[-1] <= max(sizes[: len(sizes) * 3 // 4]) <= 150


def test_a_first_call_that_fails_at_random_is_made_again():
    rng, calls = np.random.default_rng(0), []

    def fun(x):
        calls.append(x)
        return np.nan if len(calls) < 3 else (x[0] - 1) ** 2 + 0.1 * rng.normal()

    result = pyport.minimize(fun, [3], method="stochastic", max_evals=100)
    assert result.nfev == len(calls) == 100 and abs(result.x[0] - 1) < 0.3
