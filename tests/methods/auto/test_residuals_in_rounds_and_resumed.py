"""Least squares in rounds, and from stored points. Many runs, so luck evens out."""

from functools import partial
from statistics import geometric_mean

import numpy as np
import pytest

from benchmarks import mid_size_problems
from benchmarks.least_squares_curves import T, curve_fits
from benchmarks.resume import KINDS, resumptions
from benchmarks.suites import more_wild
from pyport import fit, least_squares
from tests.promises.generated import TRAITS, Generated
from tests.promises.solvers import Solver
from tests.promises.spoiling import make_foreign

pytestmark = pytest.mark.usefixtures("no_waiting_for_the_disk")
quietly = pytest.mark.filterwarnings("ignore::RuntimeWarning")

PROBLEMS = {problem.name: problem for problem in more_wild.PROBLEMS}
CURVES = [partial(least_squares, c.residuals, c.start) for c in curve_fits(2, 0.7)]
FITS = [solve for _, solve in KINDS["`fit`"][0]()]
LARGER = [
    partial(least_squares, *family(n, np.random.default_rng(n))[:2])
    for family in mid_size_problems.RESIDUALS
    for n in (6, 14)
]


def with_noise(solve):
    def solve_noisy(**settings):
        (residuals, x0), rng = solve.args, np.random.default_rng(0)

        def noisy(x):
            return (r := residuals(x)) + 1e-4 * rng.normal(size=r.size)

        return least_squares(noisy, x0, **settings)

    return solve_noisy


def share_of_serial(solvers, batch):
    """Return the geometric mean of the rounds over the serial calls."""
    shares = []
    for solve in solvers:
        rounds = []

        def each(call, points, rounds=rounds):
            rounds.append(len(points))
            return map(call, points)

        serial, result = solve(), solve(workers=each, batch=batch)
        assert result.success and max(rounds) <= batch
        assert result.cost < 1.01 * serial.cost + 1e-6
        shares.append(len(rounds) / serial.nfev)
    return np.exp(np.log(shares).mean())


def share_of_unbroken(solvers, folder):
    """Return the mean of all calls over the unbroken run's, after a change of batch."""
    runs = []
    for i, solve in enumerate(solvers):
        solve(journal=(path := folder / f"{i}.jsonl"), batch=3)
        runs += resumptions("", solve, path)
    return geometric_mean(run.ratio for run in runs), runs


@quietly
@pytest.mark.parametrize(
    ("solvers", "batch", "most"),
    [
        (CURVES, 4, 0.44),
        (CURVES, 16, 0.38),
        (LARGER, 8, 0.29),
        (FITS, 8, 0.42),
        ([*map(with_noise, LARGER)], 8, 0.44),
    ],
)
def test_rounds_are_filled(solvers, batch, most):
    assert share_of_serial(solvers, batch) < most


@quietly
@pytest.mark.parametrize("solvers", [CURVES[::2], FITS[::2]])
def test_a_restart_at_the_best_point_costs_little(solvers, tmp_path):
    share, runs = share_of_unbroken(solvers, tmp_path)
    assert all(run.is_as_good for run in runs)
    assert share < 1.3


def test_nor_does_one_at_the_noise_floor(tmp_path):
    assert share_of_unbroken(map(with_noise, LARGER[2::2]), tmp_path)[0] < 1.3


def test_nor_does_one_after_a_symmetric_start(tmp_path):
    symmetric = PROBLEMS["chebyquad_n8_x1"], PROBLEMS["chebyquad_n11_x1"]
    solvers = [partial(least_squares, p.residuals, p.x0) for p in symmetric]
    assert share_of_unbroken(solvers, tmp_path)[0] < 1.5


def test_a_slope_that_has_vanished_does_not_enlarge_its_variable(tmp_path):
    problem, solvers = PROBLEMS["bdqrtic_n10_x1"], []
    for rng in map(np.random.default_rng, [1, 3]):
        units, origin = 10 ** rng.uniform(-4, 4, 10), rng.uniform(-3, 3, 10)

        def residuals(x, units=units, origin=origin):
            return problem.residuals(x / units - origin)

        solvers.append(partial(least_squares, residuals, (problem.x0 + origin) * units))
    share, runs = share_of_unbroken(solvers, tmp_path)
    assert all(run.is_as_good for run in runs)
    assert share < 1.5


def test_nor_does_one_that_the_user_gives(tmp_path):
    rng = np.random.default_rng(2)
    units, origin = 10 ** rng.uniform(-4, 4, 10), rng.uniform(-3, 3, 10)
    problem, path = PROBLEMS["bdqrtic_n10_x1"], tmp_path / "run.jsonl"

    def residuals(x):
        return problem.residuals(x / units - origin)

    def jac(x):
        rises = [residuals(x + e) - residuals(x - e) for e in np.diag(units)]
        return np.transpose(rises) / (2 * units)  # exact, since they are quadratics

    x0 = (problem.x0 + origin) * units
    solve = partial(least_squares, residuals, x0, jac=jac, journal=path, max_evals=999)
    make_foreign(path, round(0.7 * (whole := solve()).nfev))
    result = solve()
    assert result.success and result.nfev < 3 * whole.nfev


def test_a_fit_that_was_on_an_asymptote_still_succeeds(tmp_path):
    y = 2 * T + 0.01 * T**2 + 0.05 * np.cos(9 * T)
    solvers = [
        partial(fit, lambda t, v, k: v * t / (k + t), T, y, [10 * k, k])
        for k in (1, 3, 10)
    ]
    share, runs = share_of_unbroken(solvers, tmp_path)
    assert all(run.is_as_good for run in runs)
    assert share < 1.5


@pytest.mark.parametrize("method", ["auto", "lm"])
@pytest.mark.parametrize("trait", sorted(set(TRAITS) - {"constraints"}))
def test_every_trait_of_real_problems_is_met_in_rounds(trait, method):
    problem = Generated(2, 3, {trait})
    result = problem.solve(Solver(method, True), batch=5)
    assert result.success and problem.excess(result.x) < 1e-6 + 50 * problem.noise


@quietly
def test_rounds_are_filled_from_poor_starts_too():
    curves = [partial(least_squares, c.residuals, c.start) for c in curve_fits(3, 1.0)]
    rounds = []
    for solve in curves:
        solve(workers=lambda *job: rounds.append(1) or map(*job), batch=4)
    assert len(rounds) < 2000
