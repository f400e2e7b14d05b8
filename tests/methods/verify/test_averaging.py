"""The default in noise that is large beside its gain."""

import numpy as np

from benchmarks.suites.loud_noise import shots
from pyport import Status, least_squares, minimize


def test_the_noise_floor_is_within_five_deviations_of_the_minimum():
    """Without the check, nearly every one of these runs ends above that."""
    problem = shots(16, 30)
    for seed in range(3):
        rng = np.random.default_rng(seed)
        result = minimize(problem.sample, problem.x0, rng, bounds=problem.bounds)
        noise = np.std([problem.sample(result.x, rng) for _ in range(200)])
        assert result.status is Status.NOISE_FLOOR
        assert problem.mean(result.x) - problem.least < 5 * noise


def test_only_large_random_noise_points_to_the_stochastic_method():
    rng = np.random.default_rng(0)

    def message(noise):
        result = minimize(lambda x: x @ x + noise(x), [2.0, 1.0])
        assert result.status is Status.NOISE_FLOOR
        return result.message

    assert "stochastic" in message(lambda x: 0.2 * rng.normal())
    assert "stochastic" not in message(lambda x: 1e-6 * rng.normal())
    assert "stochastic" not in message(lambda x: 0.2 * np.sin(1e9 * x @ [1, np.pi]))


def test_residuals_in_a_valley_are_averaged_too():
    """Without the check, every one of these runs stops near a cost of 2."""

    def valley(x):
        return np.append(10 * (x[1:] - x[:-1] ** 2), 1 - x[:-1])

    rng = np.random.default_rng(0)
    ends = (
        least_squares(lambda x: valley(x) + 0.1 * rng.normal(size=10), np.zeros(6)).x
        for _ in range(4)
    )
    assert any(valley(x) @ valley(x) < 0.5 for x in ends)
