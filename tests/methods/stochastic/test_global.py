"""`method="global"` on a noisy function ends with the stochastic method."""

from collections import Counter

import numpy as np
import pytest

from pyport import Status, fit, minimize


def wells(x):
    """The wide one at −2 gets more draws, and so more luck, but is higher by 0.3."""
    return -np.exp(-2 * (x[0] - 3) ** 2) - 0.7 * np.exp(-((x[0] + 2) ** 2) / 4)


def search(fun, **keywords):
    return minimize(fun, None, method="global", bounds=[(-5, 5)], **keywords)


def test_a_lucky_draw_is_not_crowned():
    rng = np.random.default_rng(0)
    runs = [
        search(lambda x: wells(x) + 0.2 * rng.normal(), max_evals=500) for _ in range(5)
    ]
    assert sum(abs(run.x[0] - 3) < 0.2 for run in runs) >= 3
    assert abs(np.mean([run.fun - wells(run.x) for run in runs])) < 0.15
    for run in runs:
        assert run.nfev == 500 and 0 < run.fun_error < 0.15
        assert min(each.fun for each in run.minima) == run.fun


def test_without_noise_the_best_point_stands():
    result = search(wells, max_evals=300)
    assert result.fun_error is None and "stochastic" not in result.methods


def test_a_global_fit_of_a_simulation_has_the_errors_of_the_exact_one():
    rng, t = np.random.default_rng(0), np.linspace(0, 4, 30)

    def wave(t, rate):
        return np.sin(rate * t)

    def simulated(t, rate):
        return wave(t, rate) + 0.05 * rng.standard_normal(t.size)

    y = wave(t, 5) + 0.1 * rng.standard_normal(t.size)
    exact = fit(wave, t, y, [5])
    found = fit(simulated, t, y, bounds=(1, 9), method="global", max_evals=600)
    assert found.params == pytest.approx(exact.params, abs=exact.stderr[0])
    assert found.stderr == pytest.approx(exact.stderr, rel=0.3)


def test_with_whole_variables_fun_is_a_mean_of_fresh_calls():
    rng = np.random.default_rng(0)
    result = minimize(
        lambda x: x @ x + 0.2 * rng.normal(),
        [3, 3],
        method="global",
        bounds=[(-4, 4)] * 2,
        integrality=[1, 0],
        max_evals=400,
    )
    assert result.nfev == 400 and result.x[0] == 0 and 0 < result.fun_error < 0.05
    assert result.fun == pytest.approx(result.x @ result.x, abs=0.15)


def test_a_count_that_repeats_by_chance_is_still_noisy():
    calls = Counter()

    def count(x):
        """The first two calls at any point agree."""
        calls[x[0]] += 1
        return round(100 * wells(x) + 1e3 * x[0] % 40) + 30.0 * (calls[x[0]] > 2)

    assert search(count, max_evals=60).fun_error is not None


def test_a_proved_minimum_is_not_called_again_to_test_for_noise():
    result = search(lambda x: np.cosh(x[0] - 1.1), max_evals=400, history=True)
    assert result.status is Status.CONVERGED
    assert result.history.x[200, 0] not in result.history.x[:200]
