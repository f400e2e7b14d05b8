"""Roots that lie decades nearer to a bound or to 0 than the interval is wide."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from pyport import find_roots

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def with_roots(x, distances):
    """A function that is level between its roots, so that no slope leads to them."""
    return np.prod((x - distances) / (abs(x) + np.abs(distances)))


def positions(roots):
    assert roots.success
    return np.array(sorted(root.x.tolist() for root in roots))


def test_the_three_volumes_of_an_equation_of_state():
    rt, a, b, p = 8.314462 * 250, 6.46 / 250**0.5, 2.97e-5, 1e5
    roots = find_roots(
        lambda v: rt / (v - b) - a / (v * (v + b)) - p, rt / p, bounds=(b, 1)
    )
    volumes = np.roots([p, -rt, a - rt * b - p * b * b, -a * b])
    assert_allclose(positions(roots)[:, 0], np.sort(volumes), rtol=1e-10)


@pytest.mark.parametrize(
    ("bounds", "edge", "distances"),
    [
        ((0, 1), 0, [2e-21, 3e-14, 4e-5]),
        ((-1, 0), 0, [-0.03, -4e-6, -2e-9]),
        ((-3, 5), 5, [-3e-3, -2e-6, -7e-9]),
        ((-1, 2), 0, [-3e-4, -5e-9, 2e-7]),
        (None, 0, [3e-9, 6e-6, 0.2]),
        ((0, 1), 0, [3.0e-7, 3.6e-7, 4.3e-7]),
        ((0, 1), 0, [4.5e-9, 2.5e-8, 4e-6]),
    ],
    ids=["deep", "negative", "upper-bound", "around-0", "no-bounds", "cluster", "pair"],
)
def test_roots_over_decades(bounds, edge, distances):
    start = 0.6 if bounds is None else np.average(bounds, weights=[0.21, 0.79])
    roots = find_roots(lambda x: with_roots(x - edge, distances), start, bounds=bounds)
    assert_allclose(positions(roots)[:, 0] - edge, distances, rtol=1e-6)


def test_tiny_roots_of_a_polynomial_are_not_taken_for_a_multiple_one():
    expected = [1.4e-13, 2.3e-13, 2.5e-7]
    roots = find_roots(lambda x: np.prod(x - expected), 0.75, bounds=(0, 1))
    assert_allclose(positions(roots)[:, 0], expected, rtol=1e-6)


def test_a_system():
    first, second = [2e-7, 3e-3], [5e-9, 4e-5]
    roots = find_roots(
        lambda x: [with_roots(x[0], first), with_roots(x[1], second)],
        [0.5, 0.5],
        bounds=[(0, 1), (0, 1)],
    )
    found = sorted(np.log(positions(roots)).round(6).tolist())
    assert_allclose(np.exp(found), [(u, v) for u in first for v in second], rtol=1e-5)


@pytest.mark.parametrize(
    ("fun", "root"),
    [
        (lambda x: (np.exp(x) - 1) / x - 1.2, 0.3541992623),
        (lambda x: (1 - np.cos(x)) / x**2 - 0.25, 2.7831147565),
    ],
)
def test_rounding_errors_near_0_give_no_roots(fun, root):
    roots = find_roots(fun, 0.7, bounds=(-0.3, 4))
    assert_allclose(positions(roots), [[root]], rtol=1e-8)
    assert roots.nfev < 600
