"""Promise 12: after a success, a fresh run from the result gains nothing."""

import numpy as np
import pytest

from benchmarks.suites.rough import ROUGHNESS, SHAPES, Rough
from pyport import Status, minimize
from tests.promises.generated import TRAITS, Generated
from tests.promises.solvers import BLIND_IN_NOISE, SOLVERS, Solver, every_solver

DEFAULTS = pytest.mark.parametrize(
    "solve", [solver for solver in SOLVERS if solver.method == "auto"], ids=str
)


def drawn(seed, solve, n, traits=TRAITS):
    """Return a problem with one trait in turn, and another at random."""
    if solve.is_least_squares:
        traits = [trait for trait in traits if trait != "constraints"]
    other = np.random.default_rng(seed).choice(traits)
    return Generated(seed, n, {traits[seed % len(traits)], other})


def assert_kept(problem, solve, has_jac):
    result = problem.solve(solve, has_jac=has_jac)
    if problem.noise and solve.method in BLIND_IN_NOISE and not result.success:
        assert result.status is Status.STALLED
        return
    assert result.success
    slack = 1e-6 + 50 * problem.noise
    assert problem.excess(result.x) < slack
    again = problem.solve(
        solve, result.x, has_jac=has_jac, max_evals=100 * result.x.size
    )
    assert problem.excess(again.x) > problem.excess(result.x) - slack


@every_solver
@pytest.mark.parametrize("turn", range(2))
def test_every_method(solve, turn):
    seed = 2 * SOLVERS.index(solve) + turn
    assert_kept(drawn(seed, solve, 2 + seed // 2 % 2), solve, has_jac=turn > 0)


@DEFAULTS
@pytest.mark.parametrize("seed", range(100, 118))
def test_the_defaults(solve, seed):
    assert_kept(drawn(seed, solve, 1 + seed % 5), solve, has_jac=seed % 2)


@DEFAULTS
@pytest.mark.parametrize("seed", range(6))
def test_many_variables(solve, seed):
    traits = [t for t in TRAITS if t not in ("wall", "noise", "constraints")]
    assert_kept(drawn(seed, solve, 33, traits), solve, has_jac=seed % 2)


@pytest.mark.parametrize("traits", [("noise",), ("constraints", "small start")])
def test_many_variables_with_noise_or_constraints(traits):
    assert_kept(Generated(0, 33, traits), Solver("auto", False), has_jac=True)


@pytest.mark.parametrize("roughness", ROUGHNESS)
@pytest.mark.parametrize("shape", SHAPES)
def test_rough_functions(shape, roughness):
    seed = len(ROUGHNESS) * [*SHAPES].index(shape) + ROUGHNESS.index(roughness)
    problem = Rough(seed, shape, roughness, n=2 + seed % 3)
    result = minimize(**problem.arguments(), max_evals=5000)
    # The minimum is known, so this also bounds what a fresh run could gain.
    assert result.success and problem.shortfall(result.x) < 10
