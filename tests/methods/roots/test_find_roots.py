import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from pyport import Status, find_roots
from pyport.problems import mawatari
from tests.methods.papers.steepest_descent.systems import (
    himmelblau,
    himmelblau_jacobian,
)
from tests.promises.solvers import Spy

HIMMELBLAU = [
    (3, 2),
    (-2.805118086952745, 3.131312518250573),
    (-3.779310253377747, -3.283185991286170),
    (3.584428340330492, -1.848126526964404),
]


def assert_roots(roots, expected, tolerance=1e-11, unit=1.0):
    expected = np.reshape(expected, (len(expected), -1))
    assert len(roots) == len(expected)
    found = np.array([root.x / unit for root in roots])
    for point in expected:
        assert np.abs(found - point).max(axis=1).min() <= tolerance


def corners(n):
    return np.array(list(itertools.product([-1, 1], repeat=n)))


@pytest.mark.parametrize("n", [2, 3])
def test_every_root_of_the_second_experiment(n):
    roots = find_roots(mawatari.second, [-2] * n)
    assert_roots(roots, corners(n))
    assert roots.success and all(root.success for root in roots)
    assert all("not guaranteed" in said.message for said in [roots, *roots])


@pytest.mark.parametrize("seed", range(2))
def test_rotated_copies(seed):
    rng = np.random.default_rng(seed)
    rotation = np.linalg.qr(rng.normal(size=(2, 2)))[0]
    roots = find_roots(lambda x: mawatari.second(rotation @ x), rng.uniform(-2, 2, 2))
    assert_roots(roots, corners(2) @ rotation)


@pytest.mark.parametrize("start", [(0, 0), (3, 2), (1e-12, 0), (1e3, -1e3)])
def test_himmelblau(start):
    assert_roots(find_roots(himmelblau, start), HIMMELBLAU)


def test_a_jacobian_is_used():
    roots = find_roots(himmelblau, [0, 0], jac=himmelblau_jacobian)
    assert_roots(roots, HIMMELBLAU)
    assert roots[-1].njev > 0


def test_units_do_not_matter():
    unit = np.array([1e-12, 1e9])
    roots = find_roots(lambda x: himmelblau(x / unit) * [1e10, 1e-8], unit)
    assert_roots(roots, HIMMELBLAU, unit=unit)


def test_a_far_origin():
    roots = find_roots(lambda x: himmelblau(x - 1e6), [1e6, 1e6])
    assert_roots(roots, np.add(HIMMELBLAU, 1e6), 1e-8)


def test_single_precision():
    roots = find_roots(lambda x: himmelblau(x.astype(np.float32)), [0, 0])
    assert_roots(roots, HIMMELBLAU, 1e-5)


@pytest.mark.parametrize(
    ("fun", "bounds", "expected", "tolerance"),
    [
        (np.sin, (-10, 10), np.pi * np.arange(-3, 4), 1e-11),
        (np.tan, (-4, 4), [-np.pi, 0, np.pi], 1e-11),
        (lambda x: x * (x - 4), (0, 4), [0, 4], 1e-11),
        (lambda x: (x - 1) * (x - 1.0005), None, [1, 1.0005], 1e-11),
        (lambda x: (x - 1e-9) * (x - 2e-9), None, [1e-9, 2e-9], 1e-18),
        (lambda x: np.exp(x) - 1 - x, (-5, 5), [0], 1e-7),
        (lambda x: (x - 1) ** 2 * (x + 2), None, [1, -2], 1e-9),
        (lambda x: (x - 1) ** 3, None, [1], 1e-9),
        (lambda x: 1 - np.cos(x), (-7, 7), 2 * np.pi * np.arange(-1, 2), 1e-7),
        (lambda x: x / (1 + x * x), None, [0], 1e-11),
        (lambda x: x**3 - 2 * x + 4, None, [-2], 1e-11),
        (lambda x: np.nan if abs(x[0]) < 1 else x * x - 4, None, [2, -2], 1e-11),
    ],
    ids=[
        "many",
        "poles",
        "on-bounds",
        "close",
        "tiny",
        "lost-in-rounding",
        "double",
        "triple",
        "tangent",
        "asymptote",
        "dip",
        "hole",
    ],
)
def test_kinds_of_root(fun, bounds, expected, tolerance):
    assert_roots(find_roots(fun, 3.0, bounds=bounds), expected, tolerance)


@pytest.mark.parametrize(
    ("fun", "start"),
    [
        (lambda x: x**2 + 1e-12, 3),
        (lambda x: 1e-30 * (x**2 + 1), 3),
        (lambda x: x**2 + 1, 1e12),
        (lambda x: (x - 1e9) ** 2 + 1, 0),
        (lambda x: [x[0] - 1, x[0] - 1 - 1e-7], 0),
        (lambda x: x + np.where(x > 0, 0.01, -1), 2),
        (lambda x: np.exp(-np.abs(x)), 1),
    ],
    ids=[
        "shallow",
        "tiny-units",
        "far-start",
        "far-origin",
        "inconsistent",
        "jump",
        "underflow",
    ],
)
def test_a_minimum_that_is_not_zero_is_never_a_root(fun, start):
    roots = find_roots(fun, start)
    assert roots == [] and not roots.success
    assert roots.closest.status is Status.STALLED
    assert "no root" in roots.message


def test_a_root_one_round_step_from_another():
    assert_roots(find_roots(lambda x: (x - 1) * (x - 1.001), 0), [1, 1.001])


def test_roots_that_no_walk_leads_to():
    def fifth_power(x):
        excess = complex(*x) ** 5 - 1
        return excess.real, excess.imag

    angles = 0.4 * np.pi * np.arange(5)
    assert_roots(find_roots(fifth_power, [1, 1]), np.c_[np.cos(angles), np.sin(angles)])


@pytest.mark.parametrize(
    "fun", [lambda x: x @ x - 1, lambda x: (x[0] - x[1]) * np.array([1, 2])]
)
def test_a_curve_of_roots_is_sampled_and_named(fun):
    roots = find_roots(fun, [1, 3])
    assert roots.success and roots.nfev < 3000 and "samples" in roots.message
    assert all("curve" in root.message and root.cost < 1e-24 for root in roots)


def test_a_double_root_is_not_taken_for_a_curve():
    roots = find_roots(lambda x: [x @ x - 1, x[1] - 1], [1, 3])
    assert_roots(roots, [(0, 1)], 1e-7)
    assert "curve" not in roots.message


def test_bounds_with_two_readings_go_by_their_spelling():
    assert_roots(find_roots(himmelblau, [1, 1], bounds=[(0, 5), (0, 9)]), [(3, 2)])
    with pytest.raises(ValueError, match="two ways"):
        find_roots(himmelblau, [1, 1], bounds=((0, 5), (0, 9)))


def test_ftol_admits_the_roots_of_a_noisy_function():
    rng = np.random.default_rng(0)
    roots = find_roots(lambda x: x * x - 4 + 1e-7 * rng.normal(), 1, ftol=1e-5)
    assert_roots(roots, [2, -2], 1e-5)


@pytest.mark.parametrize("bounds", [([0, -5], [5, 5]), [(0, 5), (-5, 5)]])
def test_bounds_hold_and_calls_are_counted(bounds):
    spy = Spy(himmelblau)
    roots = find_roots(spy, [1, 1], bounds=bounds)
    assert_roots(roots, [HIMMELBLAU[0], HIMMELBLAU[3]])
    assert roots.nfev == len(spy.points)
    assert (np.abs(np.subtract(spy.points, [2.5, 0])) <= [2.5, 5]).all()


def test_fixed_variables():
    roots = find_roots(
        lambda x, r: x @ x - r**2, [3, 1], (5,), bounds=([3, -9], [3, 9])
    )
    assert_roots(roots, [(3, 4), (3, -4)])
    assert_roots(find_roots(lambda x: x - 1, 1, bounds=(1, 1)), [1])


def test_a_spent_budget_keeps_the_roots():
    roots = find_roots(np.sin, 0.3, max_evals=400)
    assert roots.status is Status.MAX_EVALS and not roots.success
    assert roots.nfev == 400 and len(roots) > 1


def test_max_roots_and_the_callback():
    seen = []
    roots = find_roots(np.sin, 0.3, max_roots=3, callback=seen.append)
    assert roots.success and len(roots) == 3
    assert_array_equal(seen, [root.x for root in roots])


def test_an_interrupted_search_keeps_its_roots_and_resumes(tmp_path):
    def fragile(x):
        if len(spy.points) > 600:
            raise KeyboardInterrupt
        return himmelblau(x)

    journal, spy, rest = tmp_path / "roots.jsonl", Spy(fragile), Spy(himmelblau)
    with pytest.raises(KeyboardInterrupt) as caught:
        find_roots(spy, [0, 0], journal=journal)
    assert caught.value.result.status is Status.INTERRUPTED
    assert_allclose(caught.value.result[0].fun, 0, atol=1e-12)
    roots = find_roots(rest, [0, 0], journal=journal)
    assert_roots(roots, HIMMELBLAU)
    assert len(rest.points) == roots.nfev - 600


def test_hopeless_starts_are_explained():
    assert find_roots(lambda x: np.nan, 1).status is Status.NOT_FINITE
    assert find_roots(lambda x: 1.0, 1).status is Status.NO_CHANGE


@pytest.mark.parametrize(
    "bad", [{"ftol": -1}, {"max_roots": 0}, {"bounds": (2, 1)}, {"callback": 3}]
)
def test_bad_arguments(bad):
    spy = Spy(np.sin)
    with pytest.raises((ValueError, TypeError), match=next(iter(bad))):
        find_roots(spy, 1, **bad)
    assert not spy.points


@pytest.mark.parametrize("root", [-2, -8])
def test_a_root_behind_the_start_of_an_asymptote(root):
    roots = find_roots(lambda x: (x - root) / (1 + x * x), 3.0)
    assert_roots(roots, [root])
    assert roots.nfev < 4000
    assert_roots(find_roots(lambda x: (x - root) * np.exp(-x / 2), 3.0), [root])


def test_endless_false_minima_do_not_keep_the_search_going():
    roots = find_roots(lambda x: 2 + np.sin(x), 1.0, max_evals=10_000)
    assert roots.status is Status.STALLED


@pytest.mark.parametrize(
    ("first", "gap"), [(1.3, 1e-4), (2.9, 1e-2), (4.6, 1e-3), (4.6, 1e-4)]
)
def test_a_cluster_of_roots(first, gap):
    cluster = first + gap * np.arange(3)
    assert_roots(find_roots(lambda x: np.prod(x - cluster), 1.0), cluster, 1e-9)


@pytest.mark.parametrize("power", [3, 4, 5])
def test_a_multiple_root_is_found_once_and_to_many_digits(power):
    roots = find_roots(lambda x: (x - 2.7) ** power * (x + 1.9), 1.0)
    assert_roots(roots, [2.7, -1.9], 1e-9)
    roots = find_roots(lambda x: [(x[0] - 2.7) ** power + x[1] + 2, x[1] + 2], [1, 1])
    assert_roots(roots, [(2.7, -2)], 1e-2)


@pytest.mark.parametrize("seed", range(3))
def test_roots_along_a_curved_valley(seed):
    rng = np.random.default_rng(seed)
    places, curvature = rng.uniform(-5, 5, 5), rng.uniform(0.3, 2)

    def equations(x):
        return [10 * (x[1] - curvature * x[0] ** 2), np.prod(x[0] - places) / 100]

    expected = np.column_stack([places, curvature * places**2])
    assert_roots(find_roots(equations, [1, 1]), expected, 1e-8)
