"""Calls saved by the finer rules. Each test takes many starts, so luck evens out."""

import numpy as np
from numpy.testing import assert_allclose

from benchmarks.suites import more_wild
from pyport import Status, least_squares
from tests.methods.least_squares.interpolated.problems import DECAY, T, decay

PROBLEMS = {problem.name: problem for problem in more_wild.PROBLEMS}
SEEDS = range(10)


def noisy(residuals, seed, size):
    rng = np.random.default_rng(seed)
    return lambda x: (r := residuals(x)) * (1 + size * rng.uniform(-1, 1, r.size))


def test_noise_is_noticed_before_the_first_jacobian_is_wasted():
    for seed in SEEDS:
        result = least_squares(noisy(decay, seed, 1e-3), [1, 1, 0], max_evals=40)
        assert_allclose(result.x, DECAY, atol=0.05)


def test_no_calls_go_on_gains_that_the_noise_would_hide(without_wide_search):
    results = [least_squares(noisy(decay, seed, 0.02), [1, 1, 0]) for seed in SEEDS]
    assert {result.status for result in results} == {Status.NOISE_FLOOR}
    assert sum(result.nfev for result in results) < 1200


def test_wide_steps_lead_out_of_the_dips_that_noise_makes():
    problem, found = PROBLEMS["chebyquad_n11_x1"], 0
    for seed in SEEDS:
        x0 = problem.x0 * np.random.default_rng(seed).uniform(0.8, 1.2, problem.n)
        result = least_squares(noisy(problem.residuals, seed, 1e-3), x0)
        found += problem.smooth(result.x) < 2.9e-3  # the minimum is 2.8e-3
    assert found >= 9


def test_variables_of_like_effect_share_their_size():
    def calls(seed):
        rng = np.random.default_rng(seed)
        a, solution = rng.standard_normal((12, 6)), rng.standard_normal(6)
        x0 = [1, *10 ** rng.uniform(-6, -3, 5)]
        result = least_squares(lambda x: np.tanh(a @ (x - solution) / 3), x0)
        assert_allclose(result.x, solution, atol=1e-6)
        return result.nfev

    assert sum(map(calls, SEEDS)) < 370


def test_nearly_linear_problems_keep_their_first_jacobian():
    problems = [p for name, p in PROBLEMS.items() if name.startswith(("lin", "manc"))]
    assert sum(least_squares(p.residuals, p.x0).nfev for p in problems) < 510


def test_a_rate_is_measured_once_its_amplitude_has_left_zero():
    def curve(p):
        with np.errstate(all="ignore"):
            return p[0] * np.exp(-p[1] * T) + p[2] * np.exp(-p[3] * T)

    def calls(seed):
        rng = np.random.default_rng(seed)
        truth = rng.uniform([1, 0.1, 1, 1], [5, 0.4, 5, 3])
        x0 = truth * 2 ** rng.uniform(-1, 1, 4) * [0, 1, 1, 1]
        return least_squares(lambda p: curve(p) - curve(truth), x0).nfev

    assert np.median([calls(seed) for seed in range(20)]) < 65


def test_units_follow_slopes_that_vanish_at_a_singular_root():
    problem = PROBLEMS["powell_singular_n4_x1"]

    def jacobian(x):
        a, b = 2 * (x[1] - 2 * x[2]), 2 * 10**0.5 * (x[0] - x[3])
        return [
            [1, 10, 0, 0],
            [0, 0, 5**0.5, -(5**0.5)],
            [0, a, -2 * a, 0],
            [b, 0, 0, -b],
        ]

    starts = 3 * np.random.default_rng(0).standard_normal((20, 4))
    calls = [least_squares(problem.residuals, x0, jac=jacobian).nfev for x0 in starts]
    assert np.median(calls) < 85


def test_the_sign_of_a_variable_does_not_change_the_path():
    def reached(sign):
        mirrored = noisy(lambda p: decay(sign * p), 0, 0.02)
        return sign * least_squares(mirrored, [sign, sign, sign], max_evals=12).x

    assert_allclose(reached(1), reached(-1), rtol=1e-9)


def test_geometry_steps_keep_clear_of_the_noise(without_wide_search):
    problem = PROBLEMS["bdqrtic_n8_x1"]
    results = [
        least_squares(noisy(problem.residuals, s, 0.01), problem.x0) for s in SEEDS
    ]
    assert sum(result.nfev for result in results) < 4000


def test_with_a_jacobian_old_points_still_show_the_curvature():
    kelvin = np.linspace(300, 400, 15)

    def jacobian(p):
        return np.exp(-p[1] / kelvin)[:, None] * np.c_[kelvin**0, -p[0] / kelvin]

    def calls(seed):
        rng = np.random.default_rng(seed)
        truth = np.array([10 ** rng.uniform(5, 9), rng.uniform(4e3, 8e3)])
        y, x0 = (
            truth[0] * np.exp(-truth[1] / kelvin),
            truth * 6 ** rng.uniform(-1, 1, 2),
        )
        return least_squares(
            lambda p: p[0] * np.exp(-p[1] / kelvin) - y, x0, jac=jacobian
        ).nfev

    assert np.median([calls(seed) for seed in range(30)]) < 45  # 61 without
