"""Fits from bounds alone."""

import numpy as np
import pytest

import pyport
from tests.methods.global_search.problems import (
    SCATTER,
    TIMES,
    WAVE_BOUNDS,
    WAVE_DATA,
    wave,
)


def from_bounds(model, y, bounds, max_evals=1500, **keywords):
    given = {"bounds": bounds, "method": "global", "max_evals": max_evals}
    return pyport.fit(model, TIMES, y, **given, **keywords)


@pytest.mark.parametrize("loss", ["linear", "soft_l1"])
def test_errors_and_intervals_are_those_of_a_fit_from_a_good_start(loss):
    found = from_bounds(wave, WAVE_DATA, WAVE_BOUNDS, loss=loss, intervals=0.95)
    local = pyport.fit(wave, TIMES, WAVE_DATA, [2, 7.3, 0.2], loss=loss, intervals=0.95)
    assert found.success and found.nfev <= 1500
    assert found.params == pytest.approx(local.params, rel=1e-5)
    assert found.stderr == pytest.approx(local.stderr, rel=1e-3)
    assert found.intervals == pytest.approx(local.intervals, rel=1e-3)
    assert "lowest minimum found" in found.message and "Another" not in found.message


def test_it_says_if_another_minimum_fits_as_well():
    def peak(t, height, width):
        return height * np.exp(-(((t - 5) / width) ** 2))

    found = from_bounds(peak, peak(TIMES, 2, 1.5) + SCATTER, ([0, -4], [9, 5]), 600)
    assert "Another minimum fits about as well" in found.message
    assert sorted(m.x[1] for m in found.minima[:2]) == pytest.approx(
        [-1.5, 1.5], abs=0.1
    )


def test_a_redundant_parameter_makes_no_other_minimum():
    def line(t, a, b):
        return a * b * t

    found = from_bounds(line, 2 * TIMES + SCATTER, (0.2, 5), 600)
    assert found.success and found.undetermined == ("a", "b")
    assert len(found.minima) == 1 and "Another" not in found.message


def test_the_minima_of_counts_have_their_deviance():
    def peak(t, height, place):
        return 0.2 + height * np.exp(-((t - place) ** 2))

    means = peak(TIMES, 30, 2) + peak(TIMES, 20, 8) - 0.2
    counts = np.random.default_rng(0).poisson(means)
    found = from_bounds(peak, counts, ([1, 0], [99, 10]), loss="poisson")
    second = found.minima[1]
    local = pyport.fit(peak, TIMES, counts, second.x, loss="poisson")
    assert (found.params[1], second.x[1]) == pytest.approx((2, 8), abs=0.2)
    assert second.cost == pytest.approx(local.cost)


def test_names_fixed_parameters_and_a_model_of_many_arguments():
    bounds = {"height": (1e-2, 1e2), "frequency": (0.1, 20)}
    with pytest.raises(ValueError, match=r"finite bounds.* rate"):
        from_bounds(wave, WAVE_DATA, bounds)
    held = from_bounds(wave, WAVE_DATA, bounds, 600, fixed={"rate": 0.2})
    assert held.params == pytest.approx([2, 7.3, 0.2], rel=0.02)
    starred = from_bounds(lambda t, *p: wave(t, *p), WAVE_DATA, WAVE_BOUNDS)
    assert starred.params == pytest.approx([2, 7.3, 0.2], rel=0.05)


def test_a_nested_circuit_is_solved_from_its_ranges():
    def circuit(w, r0, q1, n1, r1, q2, n2, r2):
        inner = r1 + 1 / (q2 * (1j * w) ** n2 + 1 / r2)
        return r0 + 1 / (q1 * (1j * w) ** n1 + 1 / inner)

    w, true = (
        2 * np.pi * np.geomspace(0.01, 1e5, 50),
        [38, 3e-5, 0.87, 144, 3e-3, 0.8, 600],
    )
    z = circuit(w, *true) * (1 + 0.01 * np.random.default_rng(2).normal(size=50))
    best = pyport.fit(circuit, w, z, true).chi2
    found = pyport.fit(
        circuit,
        w,
        z,
        bounds=([1, 1e-7, 0.3, 1, 1e-7, 0.3, 1], [1e4, 0.1, 1, 1e4, 0.1, 1, 1e4]),
        method="global",
        max_evals=5000,
        options={"f_target": 1.001 * best / 2},
    )
    assert found.chi2 <= 1.001 * best
