"""Noise, failed trials and plateaus: the method goes on where it can, and says so."""

import zlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from pyport import Status, least_squares
from tests.methods.least_squares.interpolated.problems import (
    DATA,
    DECAY,
    T,
    decay,
    rosenbrock,
    rosenbrock_jacobian,
)


def rng_at(x):
    return np.random.default_rng(zlib.crc32(x.tobytes()))


@pytest.mark.parametrize("level", [1e-6, 1e-4, 1e-2])
@pytest.mark.parametrize("kind", ["added", "relative", "repeatable"])
def test_noise_is_found_and_named(kind, level):
    rng = np.random.default_rng(0)

    def noisy(p):
        noise = level * (rng_at(p) if kind == "repeatable" else rng).normal(size=T.size)
        return decay(p) * (1 + noise) if kind == "relative" else decay(p) + noise

    result = least_squares(noisy, [1, 1, 0], max_evals=500)
    assert result.status is Status.NOISE_FLOOR
    assert_allclose(result.x, DECAY, rtol=0.5 * np.sqrt(level))


def test_a_far_solution_is_found_under_noise():
    rng = np.random.default_rng(0)
    result = least_squares(lambda x: x / -1e9 - 1 + rng.normal(0, 1e-4, 10), [0])
    assert result.status is Status.NOISE_FLOOR
    assert_allclose(result.x, -1e9, rtol=1e-3)


def test_a_single_precision_model():
    t, y = T.astype(np.float32), DATA.astype(np.float32)

    def residuals(p):
        a, k, c = p.astype(np.float32)
        with np.errstate(all="ignore"):
            return a * np.exp(-k * t) + c - y

    result = least_squares(residuals, [1, 1, 0], max_evals=400)
    assert result.success
    assert_allclose(result.x, DECAY, rtol=1e-4)


def test_failures_strewn_everywhere():
    def holed(x):
        return rosenbrock(x) * (
            np.nan if x[0] != -1.2 and rng_at(x).random() < 0.2 else 1
        )

    result = least_squares(holed, [-1.2, 1], max_evals=300)
    assert result.success
    assert_allclose(result.x, 1, rtol=1e-6)


def test_a_start_on_the_edge_of_the_domain():
    with np.errstate(invalid="ignore"):
        result = least_squares(lambda x: np.sqrt(1 - x) - [0.5, 0.1], [1, 1])
    assert result.status is Status.CONVERGED
    assert_allclose(result.x, [0.75, 0.99])


def test_the_other_variables_converge_along_a_wall():
    def residuals(x):
        return [x[0] + 1 if x[0] >= 0 else np.nan, x[1] - 3]

    result = least_squares(residuals, [1, 1], max_evals=1500)
    assert_allclose(result.x, [0, 3], atol=1e-5)


def test_a_start_on_a_plateau():
    result = least_squares(lambda p: decay(p * [1, 1e4, 1]), [1, 1, 1], max_evals=500)
    assert result.status is Status.CONVERGED
    assert_allclose(result.x * [1, 1e4, 1], DECAY, rtol=1e-6)


def test_a_minimum_at_infinity_is_no_success():
    result = least_squares(lambda x: 1 + np.exp(-x), [1], bounds=(0, np.inf))
    assert result.status is Status.STALLED


def test_a_sharp_valley_is_followed_to_its_end():
    result = least_squares(
        lambda x: 1 + 10 * abs(x[0] - x[1]) + 0.1 * abs(x[0] + x[1] - 8), [1, 2]
    )
    assert result.success and abs(result.x - 4).max() < 1e-5


def test_a_wrong_jacobian_is_no_success():
    result = least_squares(rosenbrock, [-1.2, 1], jac=lambda x: -rosenbrock_jacobian(x))
    assert result.status is Status.STALLED


@given(st.integers(0, 10**6))
def test_wild_residuals_raise_nothing(seed):
    rng = np.random.default_rng(seed)
    n, m = rng.integers(1, 4, 2)
    x0 = rng.normal(size=n) * 10.0 ** rng.integers(-100, 40, n)

    def wild(x):
        here = rng_at(x)
        r = here.normal(size=m) * 10.0 ** here.choice([-150, -20, 0, 0, 0, 20, 150])
        return r if here.random() < 0.8 or (x == x0).all() else r * np.inf

    result = least_squares(wild, x0, max_evals=150)
    assert result.cost <= 0.5 * wild(x0) @ wild(x0)


def test_an_exact_root_of_residuals_whose_rounding_passed_for_noise():
    result = least_squares(
        lambda x: np.round([x[0] ** 2 - 2, x[0] * x[1] - 1], 4), [0, 0], method="fltsq"
    )
    assert result.success and result.cost == 0
