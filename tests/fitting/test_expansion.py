from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose

from pyport import Status, expand, principal_axes
from pyport.fitting.expansion.basis import orthonormalise, oscillator, oscillator_slopes

NORM = 78.73487  # (O, O) of the Fermi distribution
R = np.linspace(0.1, 12, 60)


def fermi(r, radius=6.62, diffuseness=0.546):
    return 1 / (1 + np.exp((r - radius) / diffuseness))


def expand_fermi(terms, bounds=(1, 6), target=fermi, **settings):
    return expand(target, (0, 15), terms, bounds, weight=np.square, **settings)


def powers(r, terms, p):
    """The oscillator basis as the lecture notes print it."""
    t = (r / p) ** 2
    return [t**i * np.exp(-t) for i in range(terms)]


def power_slopes(r, terms, p):
    return [2 * ((r / p) ** 2 - i) * b / p for i, b in enumerate(powers(r, terms, p))]


def shifted(x, terms, centre, width):
    t = (x - centre) / width
    return [t**i * np.exp(-t * t) for i in range(terms)]


@pytest.mark.parametrize(
    ("terms", "by_radius", "informed", "tuned", "p"),
    [
        (6, 3.2430e-3, 8.8595e-4, 2.3670e-4, 2.27610),
        (8, 2.0214e-3, 1.6087e-4, 5.8863e-5, 2.05267),
        (10, 5.5229e-4, 2.2337e-5, 6.8510e-6, 2.20978),
    ],
)
def test_the_fermi_distribution(terms, by_radius, informed, tuned, p):
    result = expand_fermi(terms)
    assert result.success
    assert_allclose(result.p, p, atol=1e-5)
    assert_allclose(result.relative_chi2, tuned, rtol=1e-4)
    assert_allclose(result.profile(4.50287)[0] / NORM, by_radius, rtol=1e-4)
    assert_allclose(
        expand_fermi(terms, (2.43413,) * 2).chi2 / NORM, informed, rtol=1e-4
    )


def test_the_scan_sees_five_minima():
    slopes = expand_fermi(10).scan.gradient[:, 0]
    assert np.sum((slopes[:-1] < 0) & (slopes[1:] > 0)) == 5


def test_a_lighter_nucleus():
    result = expand_fermi(10, target=partial(fermi, radius=3.6, diffuseness=0.52))
    assert_allclose([*result.p, result.relative_chi2], [1.70201, 8.9419e-8], rtol=1e-4)
    assert_allclose(result.profile(2.77033)[0] / result.chi2, 761, atol=1)


@pytest.mark.parametrize("terms", [1, 14])
def test_gram_schmidt_keeps_the_functions_and_their_derivatives_orthonormal(terms):
    plain, slopes, _ = orthonormalise(
        R * powers(R, terms, 2.0), R * np.array([power_slopes(R, terms, 2.0)])
    )
    assert_allclose(plain @ plain.T, np.eye(terms), atol=1e-14)
    assert_allclose(slopes[0] @ plain.T + plain @ slopes[0].T, 0, atol=1e-13)
    shipped = orthonormalise(
        R * oscillator(R, terms, 2.0), R * oscillator_slopes(R, terms, 2.0)[None]
    )
    assert_allclose(shipped.functions, plain, atol=1e-8)
    assert_allclose(shipped.slopes, slopes, atol=1e-7)


def test_the_derivative_of_chi_squared():
    result = expand_fermi(8, scan=2)
    (slope,) = result.profile(3)[1]
    assert_allclose(slope / NORM, -4.155592e-4, rtol=1e-6)
    rise = result.profile(3 + 1e-5)[0] - result.profile(3 - 1e-5)[0]
    assert_allclose(slope, rise / 2e-5, rtol=1e-6)
    last, following = expand_fermi(9, (3, 3)).coefficients[-2:]
    assert_allclose(slope, -2 * last * following * np.sqrt(8 * 8.5) / 3, rtol=1e-4)


@pytest.mark.parametrize("derivative", [power_slopes, None])
@pytest.mark.parametrize("unit", [1e-15, 1.0])
def test_a_basis_of_ones_own_in_any_unit(derivative, unit):
    calls = []

    def basis(r, terms, length):
        calls.append(length)
        return powers(r, terms, length)

    settings = {"basis": basis, "derivative": derivative}
    result = expand(fermi(R) / unit, R * unit, 6, (unit, 6 * unit), **settings)
    shipped = expand(fermi(R), R, 6, (1, 6))
    units = [1 / unit] * 6 + [unit]
    assert result.success
    assert (result.names[-1], result.nfev) == ("length", len(calls))
    assert unit <= min(calls) < max(calls) <= 6 * unit
    assert_allclose(result.params / units, shipped.params, rtol=1e-5, atol=1e-7)
    assert_allclose(result.stderr / units, shipped.stderr, rtol=1e-3)


def test_two_basis_parameters_with_the_errors_of_the_whole_hessian():
    y = np.random.default_rng(0).normal(1 / np.cosh(R - 5) * (1 + R / 9), 0.01)
    settings = {"basis": shifted, "sigma": 0.01, "absolute_sigma": True, "scan": 9}
    result = expand(y, R, 3, ([2, 0.5], [9, 4]), **settings)
    assert result.success
    assert result.chi2 < result.scan.chi2.min()
    assert_allclose(result.profile(*result.p)[1] * result.stderr[-2:], 0, atol=1e-4)
    axes = principal_axes(
        lambda params: np.sum((result.model(R, *params) - y) ** 2) / 1e-4, result.params
    )
    expected = np.sqrt(np.diag(2 * np.linalg.inv(axes.hessian)))
    assert_allclose(result.stderr, expected, rtol=1e-3)


def test_the_result_is_callable():
    result = expand_fermi(10)
    assert_allclose(result(R[20:]), fermi(R[20:]), atol=0.01)
    assert_allclose(result(7.0), result([[7.0]])[0, 0])
    assert_allclose(result.model(R, *result.params), result(R))
    r = np.linspace(0, 15, 3001)
    rows = r * result.functions(r)
    assert_allclose(rows @ rows.T * r[1], np.eye(10), atol=1e-3)


def test_the_errors_for_a_function_double_chi_squared_whatever_the_nodes():
    coarse, fine = expand_fermi(6, nodes=80), expand_fermi(6)
    assert_allclose(coarse.stderr, fine.stderr, rtol=1e-4)
    assert_allclose(fine.covariance, fine.principal_axes.doubling_covariance, atol=1e-9)


def test_the_error_of_p_matches_its_scatter():
    rng, settings = np.random.default_rng(0), {"sigma": 0.01, "absolute_sigma": True}
    centre = expand(fermi(R), R, 6, (1, 6)).p[0]
    bounds = centre - 0.06, centre + 0.06
    results = [
        expand(rng.normal(fermi(R), 0.01), R, 6, bounds, scan=3, **settings)
        for _ in range(60)
    ]
    scatter = np.std([result.params for result in results], axis=0)
    predicted = np.median([result.stderr for result in results], axis=0)
    assert_allclose(predicted, scatter, rtol=0.3)


def test_a_parameter_that_leaves_the_span_unchanged_is_undetermined():
    def polynomials(x, terms, origin):
        return [(x - origin) ** i for i in range(terms)]

    result = expand(fermi(R), R, 3, (-1, 1), basis=polynomials, scan=5)
    assert result.undetermined == ("origin",)
    assert np.isfinite(result.stderr[:3]).all()


def test_a_repeated_function_is_dropped():
    def repeating(r, terms, p):
        return [*powers(r, terms - 1, p), 3 * powers(r, 1, p)[0]]

    result = expand(fermi(R), R, 4, (1, 6), basis=repeating, scan=20)
    assert result.undetermined == ("a3",)
    assert_allclose(result.chi2, expand(fermi(R), R, 3, (1, 6)).chi2)


def test_a_minimum_at_a_bound_is_flagged():
    result = expand_fermi(6, (1, 1.5))
    assert (result.p[0], result.at_bound) == (1.5, ("p",))


def test_a_basis_may_be_undefined_in_part_of_the_range():
    def patchy(r, terms, p):
        return oscillator(r, terms, p if p < 3 else np.nan)

    assert_allclose(expand_fermi(6, basis=patchy).p, 2.27610, atol=1e-5)


def test_a_constant_term_and_a_kink_at_a_data_point():
    def hinge(x, terms, knot):
        return [1, np.maximum(x - knot, 0)]

    def slopes(x, terms, knot):
        return [0, -1.0 * (x > knot)]

    x = np.arange(9.0)
    y = 2 + np.maximum(x - 5, 0)
    result = expand(y, x, 2, (0, 7), basis=hinge, derivative=slopes, scan=8)
    assert_allclose(result(x), y)


def test_generous_bounds_do_not_lose_the_best_dip():
    result = expand_fermi(9, (0.1, 50), partial(fermi, radius=3), nodes=80)
    assert_allclose(result.p, 1.68656, atol=1e-5)


def test_the_scan_is_fine_at_both_ends_of_a_wide_range():
    (values,) = expand(fermi(R), R, 1, (1e-3, 10), scan=41).scan.p
    assert np.diff(values).max() < 2.1 * 10 / 40
    assert np.diff(np.log10(values)).max() < 2.1 * 4 / 40


@pytest.mark.parametrize("budget", [1, 70])
def test_a_spent_budget_leaves_the_best_expansion_so_far(budget):
    result = expand_fermi(6, max_evals=budget)
    assert (result.status, result.nfev) == (Status.MAX_EVALS, budget)
    assert_allclose(result.profile(*result.p)[0], result.chi2)


def test_an_exception_carries_the_best_expansion():
    def failing(r, terms, p):
        if p > 3:
            raise KeyboardInterrupt
        return oscillator(r, terms, p)

    with pytest.raises(KeyboardInterrupt) as caught:
        expand_fermi(6, basis=failing)
    assert caught.value.result.status is Status.INTERRUPTED
    assert caught.value.result.relative_chi2 < 4e-4


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"x": R}, "finite interval"),
        ({"terms": 0}, "terms"),
        ({"nodes": 3}, "only 3 points"),
        ({"bounds": (1, np.inf)}, "bounds must be finite"),
        ({"bounds": (0, 1)}, "above 0"),
        ({"bounds": ([1, 1], [2, 2])}, "2 parameters"),
        ({"basis": "oscilator"}, "Did you mean 'oscillator'"),
        ({"basis": lambda r, terms, p: r}, "must give 4 rows"),
        ({"basis": lambda r, terms, p: [r * np.nan] * terms}, "not finite for any p"),
        (
            {"basis": powers, "derivative": lambda r, terms, p: r},
            "derivative must give",
        ),
        (
            {"basis": powers, "derivative": lambda *a: np.negative(power_slopes(*a))},
            "derivative does not match",
        ),
        ({"basis": powers, "max_evals": 1}, "max_evals ran out"),
        ({"weight": np.negative}, "weight must be 0 or more"),
        ({"sigma": 0.1}, "sigma does not apply"),
        ({"target": lambda r: r * np.nan}, "not finite at x"),
        ({"target": [1, 2, np.nan, 4, 5], "x": R[:5]}, "row 2"),
        ({"target": R, "x": R, "weight": np.square}, "weight does not apply"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(ValueError, match=message):
        expand(**{"target": fermi, "x": (0, 15), "terms": 4, "bounds": (1, 6)} | change)
