"""An equation that is wholly unmet is no root, however small its terms."""

import numpy as np
import pytest

from pyport import least_squares


@pytest.mark.parametrize("method", ["auto", "lm"])
@pytest.mark.parametrize("total", [1, 0.03])
@pytest.mark.parametrize("ions", [1e-7, 0])
@pytest.mark.parametrize("count", [4, 5])
def test_the_ph_of_an_acetate(method, total, ions, count):
    def equations(v):
        acid, base, h, oh = v
        return [
            acid + base - total,
            h + total - oh - base,
            h * oh - 1e-14,
            1.8e-5 * acid - base * h,
            acid + h - oh,  # which follows from the first two
        ][:count]

    x0 = [0, total, ions, ions]
    result = least_squares(equations, x0, method=method, bounds=(0, np.inf))
    if result.success:
        assert result.x[2] == pytest.approx((1.8e-19 / total) ** 0.5, rel=0.02)
    else:
        assert "Divide each equation" in result.message


@pytest.mark.parametrize(
    "second",
    [
        lambda y: y,
        lambda y: y**2,
        lambda y: y**3,
        lambda y: (y + 300.1) + 0.2 - 300.3,
        lambda y: 1e-14 + 0 * y,
    ],
    ids=["simple", "double", "triple", "hidden terms", "constant"],
)
def test_a_root_at_zero_is_met_although_its_terms_vanish_with_it(second):
    for y in 0.7, -1.3, 2.1:
        assert least_squares(lambda x: [x[0] ** 2 - 2, second(x[1])], [1, y]).success


def test_a_restart_from_a_root_whose_zeros_are_not_exact():
    def equations(x):
        return [np.exp(x[0]) + x[1] ** 2 - 3, x[1] ** 2 - 2 - x[0], x[2] + np.sin(x[0])]

    for x0 in np.random.default_rng(0).random((8, 3)):
        assert least_squares(equations, least_squares(equations, x0).x).success
