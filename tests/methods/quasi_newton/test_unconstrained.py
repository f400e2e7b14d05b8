"""The default method above a dozen variables, with bounds at most."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import rosen, rosen_der

from benchmarks import mid_size_problems
from benchmarks.suites import mid_size
from pyport import Status, minimize

N = 16
# The calls of the better of NEWUOA and differenced L-BFGS-B, at n = 16, 32 and 48.
PEERS = [[375, 782, 1172], [120, 265, 393], [137, 298, 540], [229, 386, 629]]


def coupled(n=N, seed=0):
    """Return a bowl whose least value is 1, its gradient and its centre."""
    rng = np.random.default_rng(seed)
    a, centre = rng.standard_normal((2 * n, n)), rng.uniform(0.5, 2, n)
    h = a.T @ a / n
    return (
        lambda x: 1 + (x - centre) @ h @ (x - centre),
        lambda x: 2 * h @ (x - centre),
        centre,
    )


BOWL, SLOPE, CENTRE = coupled()


def valleys(x):
    return np.sum(100 * (x[1::2] - x[::2] ** 2) ** 2 + (1 - x[::2]) ** 2)


def test_fewer_calls_than_the_better_peer():
    calls = [
        [mid_size.calls_needed(minimize, family, n) for n in (16, 32, 48)]
        for family in mid_size.FAMILIES
    ]
    ratios = np.divide(calls, PEERS)
    assert np.exp(np.log(ratios).mean()) < 0.95 and ratios.max() < 1.5


def test_one_more_variable_is_no_cliff():
    families = *mid_size.FAMILIES, mid_size_problems.robust_regression
    before, after = (
        np.array([mid_size.calls_needed(minimize, family, size) for family in families])
        for size in (12, 13)  # where the route changes
    )
    assert 0.6 < np.exp(np.log(after / before).mean()) < 1.3


def test_a_model_leaves_long_curved_valleys_to_gradients():
    result = minimize(valleys, np.resize([-1.2, 1], 12))
    assert result.methods == ("quadratic-model", "limited-memory-bfgs")
    assert result.success and result.nfev < 2300  # the model alone takes over 2,600
    assert_allclose(result.x, 1, atol=1e-5)


def test_a_model_keeps_a_noisy_valley():
    rng, x0 = np.random.default_rng(0), np.resize([-1.2, 1], 12)
    result = minimize(lambda x: valleys(x) * rng.normal(1, 1e-5), x0, max_evals=450)
    assert result.methods == ("quadratic-model",)


def test_a_start_of_uneven_sizes_leaves_a_round_bowl_round():
    x0 = np.random.default_rng(0).standard_normal(40)
    result = minimize(lambda x: np.sum((x - 3) ** 2), x0)
    assert result.success and result.nfev < 8 * 41


def test_curvatures_are_believed_where_variables_are_independent():
    def family(n, rng):
        weights, centre = np.logspace(0, 3, n), rng.standard_normal(n)
        return lambda x: weights @ (x - centre) ** 2, np.ones(n)

    assert mid_size.calls_needed(minimize, family, 40) < 6 * 41


@pytest.mark.parametrize("has_jac", [False, True])
@pytest.mark.parametrize(
    ("decades", "start"), [(9, 1.0), (4, 0.0), (0, np.resize([1, 1e-12], N))]
)
def test_any_units(decades, start, has_jac):
    units = np.logspace(-decades, decades, N)
    jac = (lambda x: SLOPE(x / units) / units) if has_jac else None
    result = minimize(lambda x: BOWL(x / units), start * units, jac=jac)
    assert result.status is Status.CONVERGED
    assert_allclose(result.x / units, CENTRE, rtol=1e-5)


def test_one_variable_of_a_billion_that_starts_at_zero():
    units = np.append(2e9, np.ones(N - 1))
    result = minimize(lambda x: np.sum((x / units - 1) ** 2), np.zeros(N))
    assert_allclose(result.x, units, rtol=1e-5)


def test_a_given_slope_that_starts_at_zero_hides_no_large_variable():
    def fun(x):
        return BOWL(x[1:]) + (x[0] / 1e9 - x[1]) ** 2

    def jac(x):
        pull = 2 * (x[0] / 1e9 - x[1])
        return np.append(pull / 1e9, SLOPE(x[1:]) - pull * np.eye(N)[0])

    result = minimize(fun, np.zeros(N + 1), jac=jac)
    assert result.x[0] == pytest.approx(1e9 * CENTRE[0], rel=1e-5)


def test_curvatures_that_span_ten_decades():
    axes = np.linalg.qr(np.random.default_rng(0).standard_normal((N, N)))[0]
    axes *= np.logspace(0, 5, N)
    result = minimize(lambda x: 1 + np.sum(((x - 1) @ axes) ** 2), np.zeros(N))
    assert result.status is Status.CONVERGED and result.nfev < 150 * N
    assert_allclose(result.x, 1, atol=1e-5)


def test_a_loose_tolerance_does_not_stop_half_way_down_a_valley():
    result = minimize(valleys, np.resize([-1.2, 1], N), tol=1e-2)
    assert_allclose(result.x, 1, atol=0.03)


@pytest.mark.parametrize(
    "saddle",
    [
        lambda a, b: 0.3 * (a**2 / 9 - 1) ** 2 + b**2,
        lambda a, b: 0.1 * ((a - b) ** 2 - 1) ** 2 + 4 * (a + b - 1) ** 2,
    ],
)
def test_a_plane_of_symmetry_is_left(saddle):
    def fun(x):
        return BOWL(x[2:]) + saddle(*x[:2])

    def jac(x):
        steps = x[:2] + 1e-30j * np.eye(2)
        return np.append([1e30 * saddle(*z).imag for z in steps], SLOPE(x[2:]))

    assert minimize(fun, np.zeros(N + 2), jac=jac).fun == pytest.approx(1, abs=1e-9)


@pytest.mark.parametrize("noise", [1e-2, 1e-5, 1e-8])
def test_noise(noise):
    rng = np.random.default_rng(0)
    result = minimize(lambda x: BOWL(x) + noise * rng.standard_normal(), np.zeros(N))
    assert result.status is Status.NOISE_FLOOR and result.nfev < 60 * N
    assert result.noise == pytest.approx(noise, rel=0.6)
    assert BOWL(result.x) - 1 < 10 * noise


def test_differences_turn_central_before_the_noise_makes_a_step_fail(
    without_wide_search,
):
    def calls(rng):
        return minimize(lambda x: BOWL(x) + 1e-5 * rng.normal(), np.zeros(N)).nfev

    assert np.mean([calls(np.random.default_rng(seed)) for seed in range(4)]) < 590


def test_noise_that_falls_with_the_values():
    rng = np.random.default_rng(0)
    result = minimize(lambda x: (BOWL(x) - 1) * rng.normal(1, 0.01), np.zeros(N))
    assert_allclose(result.x, CENTRE, atol=1e-4)


@pytest.mark.parametrize("rounded", [np.float32, lambda f: round(f, 3)])
def test_rounded_values(rounded):
    result = minimize(lambda x: float(rounded(BOWL(x))), np.zeros(N))
    assert result.success and result.fun < 1.003


def test_single_precision_is_noticed_at_the_first_step():
    def single(fun, x0):
        minimize(lambda x: float(np.float32(fun(x))), x0)

    calls = [mid_size.calls_needed(single, mid_size.soft_bowl, n) / n for n in (16, 24)]
    assert max(calls) < 45


def test_a_ripple_does_not_hold_the_search():
    def rippled(x):
        return BOWL(x) + 1e-3 * np.sin(3e3 * x).sum()

    assert BOWL(minimize(rippled, np.zeros(N), max_evals=40 * N).x) < 1.05


def test_a_kink_is_handed_over_before_the_steps_fail():
    def is_handed_over(seed):
        centre = np.random.default_rng(seed).standard_normal(N)
        result = minimize(lambda x: abs(x - centre).max(), 0 * centre, max_evals=1200)
        return "r-algorithm" in result.methods

    # If it waited for them to fail, about one run in six would be.
    assert sum(map(is_handed_over, range(8))) >= 7


def test_a_gradient_saves_all_differences_and_gives_the_inverse_hessian():
    fun, jac, _ = coupled(100)
    bounds = [(None, 0)] + [(None, None)] * 99
    result = minimize(fun, np.zeros(100), jac=jac, bounds=bounds)
    assert result.status is Status.CONVERGED and result.nfev < 200
    assert_allclose(jac(result.x)[1:], 0, atol=1e-5)
    assert not result.hess_inv[0].any()
    assert np.linalg.eigvalsh(result.hess_inv[1:, 1:]).min() > 0


@pytest.mark.parametrize(
    "jac", [lambda x: -SLOPE(x), lambda x: SLOPE(x) + np.eye(N)[3]]
)
def test_a_wrong_gradient_is_given_up(jac):
    result = minimize(BOWL, np.zeros(N), jac=jac, bounds=[(0, 9)] * N)
    assert result.status is Status.CONVERGED
    assert_allclose(result.x, CENTRE, atol=1e-5)


def test_a_start_that_is_far_too_small_throughout_is_corrected_once():
    def family(n, rng):
        return coupled(n)[0], np.full(n, 1e-12)

    assert mid_size.calls_needed(minimize, family, 60) < 21 * 61


def test_equal_moves_on_different_paths_need_no_second_search():
    result = minimize(rosen, np.zeros(N), jac=rosen_der)
    assert result.status is Status.CONVERGED and result.nfev < 175
