"""Points that pass for minima, by kind. Each run must go on to the true one."""

import itertools
import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

from benchmarks.suites import more_wild
from pyport import Status, fit, least_squares, minimize
from tests.promises.solvers import complex_step, every_minimiser, every_solver

with_and_without_jac = pytest.mark.parametrize("has_jac", [False, True])
CIRCLE = {"type": "eq", "fun": lambda x: x @ x - 1}
T = np.linspace(0, 10, 41)

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning:tests")


def maratos(x):
    return 2 * (x @ x - 1) - x[0]


def saddle(x):
    return x[0] * x[1] + (x @ x) ** 2


def peak(p, t=T):
    return p[0] * np.exp(-0.5 * ((t - p[1]) / p[2]) ** 2)


def jac_of(fun, has_jac):
    return complex_step(fun) if has_jac else None


@with_and_without_jac
@pytest.mark.parametrize("small", [1e-3, 1e-6, math.cos(math.pi / 2), 0])
def test_a_small_entry_of_the_start_is_no_scale(small, has_jac):
    result = minimize(
        maratos, [small, 1], jac=jac_of(maratos, has_jac), constraints=CIRCLE
    )
    assert result.success and result.nfev < 100
    # Within 1e-7, so no slightly infeasible point has won by its lower value.
    assert_allclose(result.x, [1, 0], atol=1e-7)


@every_minimiser
def test_a_variable_that_is_faint_in_the_constraint_alone(method):
    result = minimize(
        lambda x: -x[0], [1e-3, 1], method=method, constraints=lambda x: 1 - x @ x
    )
    assert result.success
    assert result.fun == pytest.approx(-1, abs=1e-7)
    assert result.nfev < (100 if method == "auto" else 2000)


def test_a_tiny_variable_beside_ordinary_ones_keeps_its_scale_under_constraints():
    units = np.array([1e-12, 1])
    circle = {"type": "eq", "fun": lambda x: CIRCLE["fun"](x / units)}
    result = minimize(lambda x: maratos(x / units), [0.6e-12, 0.8], constraints=circle)
    assert result.success and result.nfev < 60
    assert_allclose(result.x / units, [1, 0], atol=1e-6)


def test_an_offset_is_found_from_the_curve_of_a_constraint():
    def calls(seed):
        x0 = 1e6 + np.random.default_rng(seed).uniform(-0.5, 0.5, 2)
        result = minimize(
            lambda x: x.sum(), x0, constraints=lambda x: 1 - (x - 1e6) @ (x - 1e6)
        )
        assert_allclose(result.x - 1e6, -(0.5**0.5), atol=0.02)
        return result.nfev

    assert np.mean([calls(seed) for seed in range(6)]) < 30


@every_solver
@pytest.mark.parametrize(
    ("residuals", "solution"),
    [
        (lambda x: np.array([x[0] * x[1] - 1, x[0] - x[1]]), 1),
        (lambda x: np.array([x[0], x[1], 3 * x[0] * x[1] - 1]), 2**0.5 / 3),
    ],
    ids=["singular", "regular"],
)
def test_a_start_at_a_saddle_of_a_sum_of_squares(solve, residuals, solution):
    result = solve(residuals, [0, 0])
    assert result.success
    assert_allclose(abs(result.x), solution, atol=1e-5)


@with_and_without_jac
@pytest.mark.parametrize(
    ("method", "n"), [("auto", 2), ("auto", 61), ("rotax", 2), ("variable-metric", 3)]
)
def test_a_start_at_a_saddle(method, n, has_jac):
    result = minimize(saddle, np.zeros(n), method=method, jac=jac_of(saddle, has_jac))
    assert result.success
    assert result.fun == pytest.approx(-1 / 16)


@pytest.mark.parametrize("bounds", [None, (0, np.inf)])
def test_a_fit_from_zeros(bounds):
    def rise(t, a, b, c):
        return a * (1 - np.exp(-b * t)) + c

    t = np.linspace(0, 5, 20)
    result = fit(rise, t, rise(t, 3, 0.7, 1), [0, 0, 0], bounds=bounds)
    assert result.success
    assert_allclose(result.params, [3, 0.7, 1], rtol=1e-7)


@with_and_without_jac
@pytest.mark.parametrize("n", [3, 61])
def test_an_infinite_slope_on_a_bound(n, has_jac):
    result = minimize(
        lambda x: np.sum(50 * x - np.sqrt(x)),
        np.zeros(n),
        jac=(lambda x: 50 - 0.5 / np.sqrt(x)) if has_jac else None,
        bounds=[(0, 1)] * n,
    )
    assert result.success
    assert result.fun == pytest.approx(-0.005 * n)


@every_minimiser
def test_a_peak_is_not_lost_outside_the_data(method):
    y = peak([3e-9, 5, 1])
    result = minimize(
        lambda p: 1 + np.sum(((peak(p) - y) / 1e-9) ** 2), [1, 5.5, 1.5], method=method
    )
    assert result.success
    assert result.fun == pytest.approx(1)


@pytest.mark.parametrize("height", [3e-13, 3e-11, 3e-5, 3e-3, -3e-9])
def test_a_peak_of_any_height(height):
    y = peak([height, 5, 1])
    result = minimize(
        lambda p: 1 + np.sum((3 * (peak(p) - y) / height) ** 2), [1, 5.5, 1.5]
    )
    assert result.success
    assert result.fun == pytest.approx(1)


def test_a_fit_whose_every_parameter_starts_far_too_small():
    def calls(height):
        y = height * (np.exp(-0.7 * T) + 1 / 30)
        result = least_squares(lambda p: p[0] * np.exp(-p[1] * T) + p[2] - y, [1, 1, 1])
        assert_allclose(result.x, [height, 0.7, height / 30], rtol=1e-6)
        return result.nfev

    assert np.mean([calls(height) for height in np.logspace(4, 11, 8)]) < 80


def test_a_dip_in_the_tail_of_a_dead_term_is_no_minimum():
    (osborne,) = (p for p in more_wild.PROBLEMS if p.name.startswith("osborne_1"))
    moves = [np.random.default_rng(seed).uniform(0.98, 1.02, 5) for seed in range(24)]
    with np.errstate(all="ignore"):
        results = [
            least_squares(osborne.residuals, m * [50, 150, -100, 1, 2]) for m in moves
        ]
    assert sum(result.cost < 3e-5 for result in results) >= 22  # the least is 2.7e-5


@pytest.mark.parametrize("tau", [1e-3, 1e-9])
def test_a_time_constant_that_has_collapsed(tau):
    y = 3 * np.exp(-T / 2) + 1
    result = minimize(
        lambda p: np.sum((p[0] * np.exp(-T / p[1]) + p[2] - y) ** 2), [1, tau, 1]
    )
    assert result.success
    assert_allclose(result.x, [3, 2, 1], rtol=1e-5)


@pytest.mark.parametrize("seed", [0, 1, 7, 14, 16, 22])
def test_an_exponential_from_ones(seed):
    rng = np.random.default_rng(seed)
    t = np.linspace(0, rng.uniform(5, 100), 25)
    truth = 10 ** rng.uniform(-3, 4), rng.uniform(-0.3, 0.3)
    y = truth[0] * np.exp(truth[1] * t)
    starts = [[1 + bits * 2.0**-52, 1] for bits in range(3)]
    ends = (least_squares(lambda p: p[0] * np.exp(p[1] * t) - y, x0) for x0 in starts)
    # About one run in a hundred takes the collapse of the amplitude for a root.
    right = (end for end in ends if end.success and np.allclose(end.x, truth, 1e-5, 0))
    assert len([*itertools.islice(right, 2)]) == 2


@every_minimiser
@pytest.mark.parametrize("level", [0, 1])
def test_an_asymptote_is_no_minimum_but_a_level_floor_is(method, level):
    def solve(shape):
        return minimize(
            lambda x: level + shape(x[0]) + (x[1] - 1) ** 2, [1, 0], method=method
        )

    assert solve(np.exp).status is Status.STALLED
    assert solve(lambda u: max(0, u) ** 2).status is Status.CONVERGED


@pytest.mark.parametrize("weight", [1e12, 1e13, 1e14])
def test_light_residuals_are_not_drowned_by_a_heavy_one(weight):
    def error(x0):
        result = least_squares(lambda x: [weight * (x @ x - 1), *(x - [3, 4])], x0)
        return abs(result.x - [0.6, 0.8]).max()

    errors = [*map(error, np.random.default_rng(0).normal(size=(5, 2)))]
    assert np.median(errors) < 0.02 and max(errors) < 0.2


@pytest.mark.parametrize(
    "limit", [{"bounds": [(0, 400)]}, {"constraints": lambda x: 400 - x}]
)
def test_a_steep_fall_that_ends_at_a_limit(limit):
    result = minimize(lambda x: -np.exp(x[0]), [1], **limit)
    assert result.success
    assert_allclose(result.x, 400)


@pytest.mark.parametrize(
    ("method", "power"), [("auto", 2), ("auto", 3), ("variable-metric", 2)]
)
def test_a_constraint_with_no_slope_is_named(method, power):
    flat = {"type": "eq", "fun": lambda w: (w.sum() - 1) ** power}
    result = minimize(
        lambda w: 2.0 ** np.arange(5) @ w**2,
        np.full(5, 0.2),
        method=method,
        constraints=[lambda w: w + 9, flat],
    )
    assert result.status is Status.STALLED and result.nfev < 10_000
    assert result.fun < 1.24  # the start's, whatever the price of violation
    assert "equality constraint 0 (from constraints[1]) has no slope" in result.message


@pytest.mark.parametrize("seed", range(6))
def test_a_start_that_satisfies_a_squared_constraint_but_for_rounding(seed):
    target, a = np.random.default_rng(seed).normal(size=(2, 3))
    result = minimize(
        lambda x: (x - target) @ (x - target),
        a / (a @ a),
        constraints={"type": "eq", "fun": lambda x: (a @ x - 1) ** 2},
    )
    assert "has no slope" in result.message


def test_a_saddle_under_noise():
    def jac(x):
        return [[x[1], x[0], 0], [1, -1, 0], [0, 0, 1], [0, 0, 0]]

    for rng in map(np.random.default_rng, range(10)):

        def residuals(x, rng=rng):
            return [x[0] * x[1] - 1, x[0] - x[1], x[2] - 2, 1] + 1e-6 * rng.normal(
                size=4
            )

        assert least_squares(residuals, [0, 0, 1], jac=jac).cost < 0.51


def test_a_saddle_against_a_wall():
    def residuals(x):
        return [x[0] - 2, x[1] * x[2] - 1, x[1] - x[2]] if x[0] <= 1 else np.nan

    assert least_squares(residuals, [1, 0, 0], method="fltsq").cost == pytest.approx(
        0.5
    )


def test_a_search_that_has_crossed_a_plateau_tries_again_from_its_start():
    def solve(seed, bits):
        rng, t = np.random.default_rng(seed), np.linspace(0, 10, 30)
        height = 10 ** rng.uniform(-12, -4) * rng.choice([1, 1, -1])
        truth = [height, rng.uniform(3, 7), rng.uniform(0.7, 1.5)]
        y, x0 = (
            peak(truth, t),
            [1 + bits * 2.0**-52, truth[1] + rng.uniform(-0.7, 0.7), 1.5],
        )
        return minimize(lambda p: 1 + np.sum(((peak(p, t) - y) / height * 3) ** 2), x0)

    # From seed 3 the search always crosses the plateau, and it may stall there.
    results = (solve(3, bits) for bits in range(3, 11))
    assert next(each.fun for each in results if each.success) == pytest.approx(1)


def test_a_tiny_start_of_the_largest_variable():
    units = np.array([1e6, 1e-6, 1e-3])

    def fun(x):
        return (x / units - 1) @ (x / units - 1)

    plane = {"type": "eq", "fun": lambda x: (x / units).sum() - 0.6}
    result = minimize(fun, [1e-10, 0.3, 0.3] * units, constraints=plane)
    assert result.success and result.nfev < 70
    assert_allclose(result.x / units, 0.2, rtol=1e-6)


def test_a_constraint_with_no_slope_that_holds_nothing_back():
    result = minimize(lambda x: x @ x, [1, 2], constraints=lambda x: x[0] * x[1])
    assert result.success


def test_a_steep_fall_in_one_variable_does_not_hide_that_in_another():
    result = minimize(
        lambda x: -np.exp(x[0]) - np.exp(-x[1]), [1, -1], bounds=[(0, 300), (-300, 0)]
    )
    assert result.success and result.x.tolist() == [300, -300]


def test_a_kink_in_a_constraint_is_not_a_missing_slope():
    result = minimize(
        lambda x: (x - [3, 0.5]) @ (x - [3, 0.5]),
        [0.1, 0.2],
        constraints=lambda x: 1 - abs(x).sum(),
    )
    assert result.success
    assert_allclose(result.x, [1, 0], atol=1e-5)


MIXTURE_BOUNDS = [(0, 1), (-np.inf, np.inf), (-np.inf, np.inf), *[(0, np.inf)] * 2]


def mixture_with_outlier(seed):
    sample = np.append(np.random.default_rng(seed).normal(size=12), 8)[:, None]

    def nll(p):
        means, widths = np.reshape(p[1:], (2, 2))
        densities = np.exp(-(((sample - means) / widths) ** 2) / 2) / widths
        return -np.log(densities @ [p[0], 1 - p[0]]).sum()

    return nll


def test_a_narrow_valley_beside_a_plateau_is_followed_to_its_pole():
    nlls, start = map(mixture_with_outlier, range(40)), [0.5, 0, 7, 1, 1]
    ends = (minimize(nll, start, bounds=MIXTURE_BOUNDS) for nll in nlls)
    # About one run in two hundred still loses the valley.
    assert sum(end.status is not Status.UNBOUNDED for end in ends) <= 2
