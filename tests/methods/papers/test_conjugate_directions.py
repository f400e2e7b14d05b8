import numpy as np
import pytest
from numpy.testing import assert_allclose

import pyport
from pyport.cli import main
from pyport.methods.papers import hyperplane, powell
from pyport.methods.papers.line_search import Point, bracketing_line_search
from pyport.methods.papers.step_sizes import StepSizes
from pyport.problems import kanemitsu, suzuki
from tests.methods.papers.support import evaluations_to_solve, random_hessian, run


def mho(x0, **settings):
    return hyperplane.hyperplane(
        np.array(x0), StepSizes(), hyperplane.Settings(**settings)
    )


def powell_form(form):
    return lambda x0: powell.powell(np.array(x0), StepSizes(), powell.Settings(form))


def mh(x0):
    rng = np.random.default_rng(1)
    return mho(x0, e=lambda directions: rng.normal(size=len(x0)), q=0.7)


def cycles_on_quadratics(method, n, cycles):
    """Yield the Hessian, the relative error and the directions after the cycles."""
    rng = np.random.default_rng(n)
    for _ in range(20):
        q, x0 = random_hessian(rng, n), rng.normal(size=n)
        log = run(method(x0), lambda x, q=q: x @ q @ x / 2, iterations=cycles)
        point, directions = log.states[-1]
        yield q, np.linalg.norm(point.x) / np.linalg.norm(x0), np.array(directions)


@pytest.mark.parametrize(("method", "accuracy"), [(mho, 1e-9), (mh, 1e-6)])
@pytest.mark.parametrize("n", [2, 3, 5, 10])
def test_theorem_3_a_quadratic_takes_n_minus_1_cycles(method, accuracy, n):
    for q, error, directions in cycles_on_quadratics(method, n, n - 1):
        assert error < accuracy
        products = directions @ q @ directions.T
        sizes = np.sqrt(np.diag(products))
        assert_allclose(
            products / np.outer(sizes, sizes), np.eye(n - 1), atol=100 * accuracy
        )


@pytest.mark.parametrize("n", [3, 5, 10])
def test_one_cycle_fewer_is_not_enough(n):
    assert min(error for _, error, _ in cycles_on_quadratics(mho, n, n - 2)) > 1e-5


@pytest.mark.parametrize("form", ["basic", "regrouped", "forced"])
@pytest.mark.parametrize("n", [2, 3])
def test_powell_solves_a_small_quadratic_in_n_cycles(form, n):
    assert max(e for _, e, _ in cycles_on_quadratics(powell_form(form), n, n)) < 1e-7


def test_basic_powell_loses_a_direction_on_zangwills_example():
    log = run(
        powell_form("basic")(kanemitsu.ZANGWILL_START), kanemitsu.zangwill, iterations=3
    )
    point, directions = log.states[-1]
    assert_allclose([*point.x, point.f], [0.5, 0.25, 0.25, 0.5], atol=1e-9)
    assert np.linalg.matrix_rank(directions, tol=1e-9) == 2


def test_the_other_methods_get_through_zangwills_example():
    log = run(mho(kanemitsu.ZANGWILL_START), kanemitsu.zangwill, iterations=2)
    assert log.states[0][0].f == pytest.approx(0.00459, abs=1e-5)
    assert log.states[1][0].f < 1e-25
    forced = powell_form("forced")(kanemitsu.ZANGWILL_START)
    assert run(forced, kanemitsu.zangwill, iterations=3).states[-1][0].f < 1e-25


@pytest.mark.parametrize("method", [mho, powell_form("forced")])
def test_the_papers_two_functions(method):
    for (_, fun, start, printed), ceiling in zip(
        kanemitsu.EXPERIMENTS, (400, 1000), strict=True
    ):
        log = run(method(start), fun)
        assert log.values[0] == pytest.approx(printed)
        assert evaluations_to_solve(log) <= ceiling


@pytest.mark.parametrize("method", [mho, powell_form("forced")])
def test_no_perturbed_rosenbrock_start_fails(method):
    for start in np.random.default_rng(0).normal([-1.2, 1], 0.1, (30, 2)):
        assert evaluations_to_solve(run(method(start), suzuki.rosenbrock)) <= 400


@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("powell", {"form": "basic"}),
        ("powell", {"form": "regrouped"}),
        ("hyperplane", {"q": 0.1, "e": lambda directions: np.ones(3)}),
        ("hyperplane", {"e": lambda directions: directions[0]}),
    ],
)
def test_the_options_reach_the_method(method, options):
    def solve(options):
        return pyport.minimize(
            lambda x: suzuki.rosenbrock(x[:2]) + (x[2] - x[0]) ** 2,
            [-1.2, 1, 0],
            method=method,
            options=options,
        )

    result = solve(options)
    assert result.success
    assert_allclose(result.x, 1, atol=1e-5)


def test_the_line_search_is_exact_on_a_parabola_from_either_side():
    for minimum in (-40.0, -0.03, 0.0, 0.07, 1e3):
        search = bracketing_line_search(
            Point(np.zeros(1), minimum**2), np.ones(1), 0.1, 1e-8
        )
        point, distance = run(search, lambda x, m=minimum: (x[0] - m) ** 2).status
        assert distance == point.x[0] == pytest.approx(minimum, abs=1e-9)


def test_reproduce_marks_what_is_not_reproduced(capsys):
    assert main(["reproduce", "hyperplane"]) == 0
    printed = capsys.readouterr().out
    assert (
        "NOT REPRODUCED" in printed and "0.00459" in printed and "None" not in printed
    )
