"""A success needs a minimum: the value must rise again beyond the point."""

import math
import re

import numpy as np
import pytest

from pyport import Status, fit, least_squares, minimize

FREE, POSITIVE = (None, None), (0, None)
X = np.array([1, 2, 3, 3, 3, 5, 6.0])
TOUCHING = np.array([-1, -1, -1, 1, 1, 1, 1])  # the classes meet at x = 3
OVERLAPPING = np.array([-1, 1, -1, 1, -1, 1, 1])
SEPARATE = np.array([-1, -1, 1, 1, 1, 1, 1])


def classifier(signs, loss=lambda z: np.logaddexp(0, -z)):
    return lambda b: np.sum(loss(signs * (b[0] + b[1] * X)))


def normal(data):
    data = np.array(data)
    return lambda v: (
        data.size * np.log(v[1]) + np.sum((data - v[0]) ** 2) / 2 / v[1] ** 2
    )


def weibull(v):
    t = np.array([134, 137.6, 120, 78, 79.0]) / v[0]  # only the longest has failed
    return np.sum(t ** v[1]) - np.log(v[1] / v[0]) - (v[1] - 1) * np.log(t[1])


def threshold(v):
    t = np.array([3.01, 3.1, 3.5, 4, 6, 11]) - v[1]  # a Weibull of shape 1/2
    return np.sum(np.log(t * v[0]) / 2 + np.sqrt(t / v[0]))


def negative_binomial(v):
    size, mean = v  # of counts that scatter less than Poisson's
    if not size > 0 < mean:
        return math.nan
    return -sum(
        math.lgamma(k + size)
        - math.lgamma(size)
        + size * math.log(size / (size + mean))
        + k * math.log(mean / (size + mean))
        for k in (3, 4, 4, 5, 4, 3, 5)
    )


def textbook_logit(b):
    """A second class with no failures. Once its p is rounded to 1, the value is NaN."""
    p = 1 / (1 + np.exp(-b[0] - b[1] * (X > 4)))
    return -np.sum((OVERLAPPING > 0) * np.log(p) + (OVERLAPPING < 0) * np.log(1 - p))


def cox(b):
    """The treated all fail first, and the terms lose their digits as b grows."""
    z = b[0] * (np.arange(15) < 4) + b[1] * np.random.default_rng(5).normal(size=15)
    return np.sum(np.logaddexp.accumulate(z[::-1])[::-1] - z)


def solve(fun, x0, bounds=None, **keywords):
    with np.errstate(all="ignore"):
        return minimize(fun, x0, bounds=bounds, max_evals=5000, **keywords)


def named(result):
    return [int(i) for i in re.findall(r"x\[(\d+)\]", result.message)]


NO_MINIMUM = {
    "touching classes": (classifier(TOUCHING), [0, 0], None, [0, 1]),
    "separate classes": (
        classifier(SEPARATE, lambda z: np.log(1 + np.exp(-z))),
        [0, 0],
        None,
        [0, 1],
    ),
    "beside a variable that has a minimum": (
        lambda v: classifier(TOUCHING)(v[1:]) + (v[0] - 40) ** 2,
        [1, 0, 0],
        None,
        [1, 2],
    ),
    "equal readings": (normal([3.7] * 3), [1, 1], [FREE, POSITIVE], [1]),
    "readings of 0": (normal([0.0] * 3), [1, 1], [FREE, POSITIVE], [1]),
    "no bound on sigma": (normal([-2.2] * 4), [1, 1], None, [1]),
    "log of sigma": (
        lambda v: normal([2.5] * 4)([v[0], np.exp(v[1])]),
        [0, 0],
        None,
        [1],
    ),
    "one failure": (weibull, [100, 1], [POSITIVE] * 2, [1]),
    "a threshold at the least reading": (threshold, [1, 2], [POSITIVE, (0, 3.01)], [1]),
    "NaN further on": (textbook_logit, [0, 0], None, [1]),
    "a monotone likelihood": (cox, [0, 0], None, [0]),
    "no overdispersion": (negative_binomial, [1, 1], [POSITIVE] * 2, [0]),
}
MINIMUM = {
    "overlapping classes": (classifier(OVERLAPPING), [0, 0], None),
    "a hinge": (classifier(SEPARATE, lambda z: np.maximum(1 - z, 0)), [0, 0], None),
    "a squared hinge": (
        classifier(SEPARATE, lambda z: np.maximum(1 - z, 0) ** 2),
        [0, 0],
        None,
    ),
    "a weak prior": (lambda b: classifier(TOUCHING)(b) + 1e-6 * b @ b, [0, 0], None),
    "a bound in the way": (classifier(TOUCHING), [0, 0], [FREE, (0, 5)]),
    "nearly equal readings": (
        normal(3.7 + 1e-9 * np.array([-1, 0, 2])),
        [1, 1],
        [FREE, POSITIVE],
    ),
    "a floor on sigma": (normal([3.7] * 3), [1, 1], [FREE, (1e-6, None)]),
    "a level valley": (lambda v: 1 + (v[0] + v[1] - 300) ** 2, [1, 2], None),
    "a cusp at 0": (lambda v: 1 + abs(v[0]) ** 0.5 + (v[1] - 1) ** 2, [1, 2], None),
}


@pytest.mark.parametrize("name", NO_MINIMUM)
def test_the_variables_that_run_away_are_named(name):
    *problem, runaways = NO_MINIMUM[name]
    result = solve(*problem)
    assert result.status in (Status.UNBOUNDED, Status.STALLED)
    assert named(result) == runaways


@pytest.mark.parametrize("method", ["simplex", "powell"])
@pytest.mark.parametrize("name", ["touching classes", "equal readings"])
def test_the_papers_methods_too(name, method):
    result = solve(*NO_MINIMUM[name][:3], method=method)
    assert result.status in (Status.UNBOUNDED, Status.STALLED)


def test_with_a_gradient_too():
    rows = OVERLAPPING[:, None] * np.column_stack([np.ones(X.size), X > 4])
    result = solve(
        lambda b: np.logaddexp(0, -rows @ b).sum(),
        [0, 0],
        jac=lambda b: -(1 / (1 + np.exp(rows @ b))) @ rows,
    )
    assert result.status is Status.STALLED and named(result) == [1]


@pytest.mark.parametrize("method", ["auto", "simplex"])
def test_a_start_far_up_a_wall_makes_no_minimum_look_level(method):
    result = solve(lambda r: r[0] ** -12 - r[0] ** -6, [1e-3], method=method)
    assert result.success and result.x == pytest.approx(2 ** (1 / 6), rel=1e-4)


@pytest.mark.parametrize("name", MINIMUM)
def test_a_true_minimum_that_looks_like_one_of_those(name):
    result = solve(*MINIMUM[name])
    assert result.success and not named(result)


def test_the_names_count_the_fixed_variables():
    bounds = [(2, 2), FREE, POSITIVE]
    assert named(solve(lambda v: normal([3.7] * 3)(v[1:]), [2, 1, 1], bounds)) == [2]


def test_runaways_in_residuals_are_named_too_and_in_a_fit_by_their_names():
    t, bounds = np.linspace(0.1, 10, 30), (1e-3, np.inf)
    y = t + 0.02 * t**2

    def saturation(t, top, half):
        return top * t / (half + t)

    result = least_squares(lambda p: saturation(t, *p) - y, [1, 1], bounds=bounds)
    assert result.status is Status.STALLED and named(result) == [0, 1]
    result = fit(saturation, t, y, [1, 1], bounds=bounds, method="steepest-descent")
    assert "run away are top and half" in result.message
