"""A run that cannot replay its journal goes on from the stored points."""

import shutil
from functools import partial
from pathlib import Path
from statistics import geometric_mean

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import rosen, rosen_der

from benchmarks import mid_size_problems
from benchmarks.suites import more_wild
from pyport import Status, minimize
from pyport.methods.protocol import Outcome, reasons
from pyport.run.journal.file import read_history
from pyport.run.problem import Problem
from pyport.run.session import Session
from tests.promises.generated import Generated
from tests.promises.solvers import Solver, Spy
from tests.promises.spoiling import cut_off, keep_and_spoil, make_foreign
from tests.promises.stored import journals

pytestmark = pytest.mark.usefixtures("no_waiting_for_the_disk")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.jsonl"


def drawn(family, n):
    fun, x0, *rest = family(n, np.random.default_rng(n))
    return fun, x0, rest[0] if rest else {}


def share_of_unbroken(path, case, share, spoil):
    """Break a run off and resume it; return all its calls over the unbroken run's."""
    fun, x0, keywords = case
    path.unlink(missing_ok=True)
    whole = minimize(fun, x0, journal=path, **keywords)
    spoil(path, made := round(share * whole.nfev))
    result = minimize(spy := Spy(fun), x0, journal=path, **keywords)
    assert result.success
    assert result.fun == pytest.approx(whole.fun, rel=1e-6, abs=1e-6)
    return (made + len(spy.points)) / whole.nfev


@pytest.mark.parametrize(
    "case",
    [
        (rosen, [-1.2, 1, 1], {}),
        (rosen, [-1.2, 1, 1], {"batch": 4}),
        (rosen, [-1.2, 1, 1], {"jac": rosen_der}),
        (lambda x: abs(x - [0.3, 1.7]).max(), [2, 0], {}),
        drawn(mid_size_problems.robust_regression, 14),
        drawn(mid_size_problems.cantilever, 9),
    ],
)
def test_a_difference_of_rounding_costs_nothing(path, case):
    assert share_of_unbroken(path, case, 0.9, keep_and_spoil) < 1.05


def test_nor_does_it_after_more_breaks(path):
    solve = partial(minimize, x0=[-1.2, 1, 1], journal=path)
    whole, spy = minimize(rosen, [-1.2, 1, 1]), Spy(rosen)
    for share in 0.3, 0.6, 0.8:
        solve(spy, max_evals=(made := round(share * whole.nfev)))
        keep_and_spoil(path, made)
    assert solve(spy).success and len(spy.points) < 1.25 * whole.nfev


@pytest.mark.parametrize(
    ("families", "n"),
    [
        (mid_size_problems.SMOOTH, 5),
        (mid_size_problems.SMOOTH, 14),
        (mid_size_problems.CONSTRAINED[3:6], 5),
        (mid_size_problems.CONSTRAINED[3:6], 10),
    ],
)
def test_a_restart_at_the_best_point_costs_little(path, families, n):
    cases = [drawn(family, n) for family in families]
    shares = [share_of_unbroken(path, case, 0.75, make_foreign) for case in cases]
    assert geometric_mean(shares) < 1.4


@pytest.mark.parametrize("first", ["simplex", "powell"])
def test_another_method_goes_on_near_the_best_point(path, first):
    solve = partial(minimize, x0=[-1.2, 1], journal=path)
    solve(rosen, method=first, tol=1e-3)
    spy = Spy(rosen)
    assert solve(spy).success
    assert_allclose(spy.points[:5], 1, atol=0.1)


@pytest.mark.parametrize("second", ["simplex", "powell"])
def test_a_method_without_a_model_restarts_at_the_best_point(path, second):
    solve = partial(minimize, x0=[-1.2, 1], journal=path)
    solve(rosen, tol=1e-3)
    spy = Spy(rosen)
    assert solve(spy, method=second).success
    assert_allclose(spy.points[:5], 1, atol=0.25)


def test_a_past_that_has_stalled_on_a_ridge_gives_no_false_success(path):
    def ridge(x):
        return 100 * abs(x[0] - x[1]) + abs(x.sum() - 7)

    for calls in 30, 60, 90:
        path.unlink(missing_ok=True)
        minimize(ridge, [1, 1.2], method="powell", journal=path, max_evals=calls)
        assert_allclose(minimize(ridge, [1, 1.2], journal=path).x, 3.5, atol=1e-4)


def test_an_asymptote_is_judged_from_the_first_start(path):
    def fading(x):
        return 1 + np.exp(min(-x[0], 700)) + (x[1] - 1) ** 2

    solve = partial(minimize, fading, [1, 3], journal=path)
    make_foreign(path, solve().nfev)
    assert solve().status is Status.STALLED


@pytest.mark.parametrize(
    "trait", ["units", "small start", "failing bounds", "scattered", "noise"]
)
def test_the_traits_of_real_problems_survive_a_break(path, trait):
    problem = Generated(1, 3, {trait, "constraints"})
    solve = partial(problem.solve, Solver("auto", False), journal=path)
    make_foreign(path, round(0.7 * solve().nfev))
    result = solve()
    assert result.success and problem.excess(result.x) < 1e-6 + 50 * problem.noise


def test_the_points_of_line_searches_do_not_mislead_for_long(path):
    cases = (8, 0), (8, 1), (8, 2), (12, 3), (16, 0)
    shares = [share_of_a_fresh_run(path, n, seed, 20 * n) for n, seed in cases]
    assert geometric_mean(shares) < 1.5


def share_of_a_fresh_run(path, n, seed, stored):
    rng = np.random.default_rng(seed)
    A, c, b = rng.normal(size=(2 * n, n)), rng.normal(size=n), rng.normal(size=2 * n)
    x0 = 1.5 * rng.normal(size=n)

    def fun(x):
        return np.sum((np.expm1(A @ (x - c) / 2) - b / 10) ** 2)

    path.unlink(missing_ok=True)
    minimize(fun, x0, method="powell", max_evals=stored, journal=path)
    result, whole = minimize(fun, x0, journal=path), minimize(fun, x0)
    assert result.success and result.fun == pytest.approx(whole.fun)
    return (result.nfev - stored) / whole.nfev


def test_a_rough_fit_to_the_points_of_another_batch_is_no_kink(path):
    for problem in more_wild.PROBLEMS[2:6]:  # valleys with level floors
        path.unlink(missing_ok=True)
        solve = partial(minimize, problem.smooth, problem.x0, journal=path)
        made = round(0.9 * solve(batch=3).nfev)
        cut_off(path, made)
        result = solve()
        assert result.success and "r-algorithm" not in result.methods


def test_nor_is_one_to_the_points_of_line_searches(path):
    problem = next(p for p in more_wild.PROBLEMS if p.name == "linear_full_rank_n9_x1")
    solve = partial(minimize, problem.smooth, problem.x0, journal=path)
    solve(method="hyperplane", max_evals=135)
    result = solve()
    assert result.success and "r-algorithm" not in result.methods


def late_breaks(path, names, form="smooth", **first):
    """Return the geometric mean of all calls over the unbroken run's."""
    shares = []
    for problem in (p for p in more_wild.PROBLEMS if p.name in names):
        for factor in 1, 1.01:
            path.unlink(missing_ok=True)
            fun, x0 = getattr(problem, form), factor * problem.x0
            whole = minimize(fun, x0, journal=path, **first)
            cut_off(path, round(0.8 * whole.nfev))
            result = minimize(fun, x0, journal=path)
            assert result.success and result.fun <= whole.fun * (1 + 1e-6) + 1e-6
            shares.append(result.nfev / whole.nfev)
    return geometric_mean(shares)


def test_the_region_takes_the_shape_of_the_stored_points(path):
    names = "bard_n3_x1", "meyer_n3_x1", "watson_n6_x1"
    assert late_breaks(path, names, batch=2) < 1.3


def test_stored_differences_do_not_shrink_the_region(path):
    names = "bard_n3_x1", "box_3d_n3_x1", "mancino_n5_x1"
    assert late_breaks(path, names, method="variable-metric") < 1.2


def test_a_kink_is_finished_after_a_change_of_batch(path):
    names = "rosenbrock_n2_x1", "helical_valley_n3_x1"
    assert late_breaks(path, names, "nonsmooth", batch=2) < 1.8


def test_a_releases_run_at_a_kink_is_finished(tmp_path):
    stored = Path(journals.__file__).with_name("d95289d") / "kinked.jsonl"
    result = journals.KINKED(journal=shutil.copy(stored, tmp_path))
    assert result.status is Status.CONVERGED
    assert result.fun == pytest.approx(journals.KINKED().fun, rel=1e-7)


def test_a_plan_is_given_only_the_start_and_the_end_of_a_huge_past(path, monkeypatch):
    monkeypatch.setattr("pyport.run.gate._STORED_FLOATS", 60)
    minimize(rosen, [-1.2, 1], journal=path, max_evals=80)
    stored, given = read_history(path).x, []

    def plan(task):
        given.append(task.archive)
        yield np.array([9.0, 9.0])
        return Outcome(task.start, reasons.TOO_SLOW)

    Session(Problem.scalar(rosen, [-1.2, 1]), plan, journal=path, resumes=True).run()
    assert len(kept := [point.x for point in given[-1].latest]) <= 30
    assert np.array_equal(kept, [stored[0], *stored[1 - len(kept) :]])
