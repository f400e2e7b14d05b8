"""Profile intervals and bands, against closed forms and lmfit."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats

from benchmarks import intervals as benchmark
from pyport import Status, fit, linear_fit
from pyport.fitting.errors.ends import find_end
from pyport.fitting.errors.profile import Profile
from pyport.fitting.errors.quantiles import two_sided_quantile
from pyport.fitting.errors.squares_descent import SquaresDescent
from pyport.methods.protocol import Box, Point, Task
from tests.fitting.test_fit import NOISE, START, Logged, T, Y, decay, decay_slopes
from tests.methods.common.test_compose import drive


def line(x, offset, slope):
    return offset + slope * x


def about(result, factor):
    return result.params[:, None] + np.outer(result.stderr, [-factor, factor])


@pytest.mark.parametrize("dof", [1, 2, 3, 10, 1000, 10**7])
def test_the_quantiles_are_students(dof):
    levels = np.array([0.01, 0.5, 0.95, 0.9999994])
    ours = [two_sided_quantile(level, dof) for level in levels]
    assert_allclose(ours, stats.t.isf((1 - levels) / 2, dof), rtol=1e-5)


@pytest.mark.parametrize("points", [3, 25])
@pytest.mark.parametrize("is_absolute", [False, True])
def test_a_straight_line_gets_students_intervals(points, is_absolute):
    settings = {"sigma": 0.5, "absolute_sigma": is_absolute}
    t, y = T[:points], Y[:points]
    result = fit(line, t, y, intervals=0.95, **settings)
    exact = linear_fit(np.column_stack([t**0, t]), y, **settings)
    factor = stats.norm.ppf(0.975) if is_absolute else stats.t.ppf(0.975, points - 2)
    assert_allclose(result.intervals, about(exact, factor), rtol=1e-6)
    for each in result, exact:
        band = each.band(line, T, 0.95)
        assert_allclose(band, factor * result.band(line, T), rtol=1e-6)


@pytest.mark.parametrize("model", [benchmark.saturation, benchmark.two_decays])
def test_it_agrees_with_lmfit_in_half_the_calls(model):
    ours, theirs, difference = benchmark.beside_lmfit(model)
    assert ours < theirs / 2
    assert difference < 1e-3


@pytest.mark.parametrize(
    "settings",
    [{}, {"jac": lambda t, a, b: np.column_stack([np.exp(a) + 0 * t, 3 * b * b * t])}],
)
def test_intervals_follow_a_change_of_parameters(settings):
    y = line(T, 0.05, 0.03) + 2 * NOISE
    plain = fit(line, T, y, intervals=0.95).intervals
    bent = fit(lambda t, a, b: np.exp(a) + b**3 * t, T, y, intervals=0.95, **settings)
    assert_allclose(
        [np.exp(bent.intervals[0]), bent.intervals[1] ** 3], plain, rtol=1e-4
    )


def test_fixed_parameters_and_a_single_free_one():
    fixed = {"rate": 1.3, "floor": 0.5}
    result = fit(decay, T, Y, START, fixed=fixed, intervals=0.9)
    assert_allclose(result.intervals, about(result, stats.t.ppf(0.95, 24)), rtol=1e-6)
    held = fit(decay, T, Y, START, fixed=fixed | {"height": 2}, intervals=0.9)
    assert_array_equal(held.intervals, about(held, 0))


def test_an_end_that_meets_a_bound_is_that_bound():
    free, model = fit(decay, T, Y, START, intervals=0.95), Logged()
    near = free.params[1] + free.stderr[1]
    bounds = [0, 0, free.params[2] + 0.001], [9, near, 9]
    result = fit(model, T, Y, [1, 1, 1], bounds=bounds, intervals=0.95)
    assert (result.intervals[1, 1], result.intervals[2, 0]) == (near, bounds[0][2])
    assert_array_equal(np.clip(model.calls, *bounds), model.calls)
    assert_allclose(result.intervals[0], free.intervals[0], rtol=5e-3)


@pytest.mark.parametrize("half", [180, 400], ids=["finite-best", "runaway"])
def test_an_end_that_never_closes_is_infinite(half):
    def saturation(t, slope, half):
        return slope * t / (1 + t / half)

    def bent(t, slope, bend):
        return slope * t / (1 + t * bend)

    y = saturation(T, 1, half) + NOISE
    settings = {"sigma": 0.02, "absolute_sigma": True, "intervals": 0.95}
    result = fit(saturation, T, y, [1, 50], bounds=(0.1, np.inf), **settings)
    low, high = fit(bent, T, y, bounds=(0, 9), **settings).intervals[1]
    assert low == 0
    assert_allclose(result.intervals[1], [1 / high, np.inf], rtol=1e-4)


def test_undetermined_parameters_leave_the_others_their_intervals():
    def redundant(t, height, rate, floor, more):
        return decay(t, height, rate, floor + more)

    result = fit(redundant, T, Y, [1, 1, 0, 0], intervals=0.95)
    assert_array_equal(result.params, fit(redundant, T, Y, [1, 1, 0, 0]).params)
    assert_array_equal(result.intervals[2:], [[-np.inf, np.inf]] * 2)
    plain = fit(decay, T, Y, START, intervals=0.95)
    assert_allclose(result.intervals[:2], plain.intervals[:2], rtol=1e-5)


def test_a_profile_does_not_leap_to_the_mirror_image():
    def squared(t, a):
        return np.log(a * a) + 0 * t

    result = fit(squared, T, NOISE, sigma=10, absolute_sigma=True, intervals=0.95)
    ends = np.exp((NOISE.mean() + np.array([-2, 2]) * 1.959964) / 2)
    assert_allclose(result.intervals[0], ends, rtol=1e-4)


def test_an_end_at_a_wall_is_the_wall():
    plain = fit(line, T, Y, intervals=0.95)
    wall = plain.params[1] + plain.stderr[1]

    def walled(t, offset, slope):
        return line(t, offset, slope) if slope < wall else np.nan

    result = fit(walled, T, Y, [2, -1], intervals=0.95)
    assert_allclose(result.intervals[1], [plain.intervals[1, 0], wall], rtol=1e-4)
    bounded = fit(line, T, Y, [2, -1], bounds={"slope": (None, wall)}, intervals=0.95)
    assert_allclose(result.intervals, bounded.intervals, rtol=1e-3)


def test_a_wall_at_zero_is_met_exactly():
    result = fit(
        lambda t, a: np.sqrt(a) + 0 * t, T, NOISE + 0.003, [1e-5], intervals=0.95
    )
    assert result.intervals[0, 0] == 0


def test_a_profile_follows_a_slanting_wall():
    def walled(t, offset, slope):
        return line(t, offset, slope) if offset + slope > 1.6 else np.nan

    def turned(t, offset, end):
        return line(t, offset, end - offset)

    result = fit(walled, T, Y, [2, 0], intervals=0.95)
    bounded = fit(turned, T, Y, [2, 2], bounds={"end": (1.6, None)}, intervals=0.95)
    assert_allclose(result.intervals[0], bounded.intervals[0], rtol=1e-3)


def test_a_fit_that_failed_for_its_start_is_tried_again_from_nearer():
    def corridor(x, a, b):
        gap = b - (a - 5) ** 2
        return np.array([a - 5, 100 * gap]) if abs(gap) < 0.3 else np.nan

    settings = {"absolute_sigma": True, "intervals": 0.95}
    result = fit(corridor, None, [0, 0], [5.1, 0.1], **settings)
    assert_allclose(result.intervals[0], [5 - 1.959964, 5 + 1.959964], rtol=1e-3)


def test_a_straight_profile_crosses_zero_at_once():
    result = fit(line, T, NOISE, intervals=0.95)
    assert_allclose(result.intervals, about(result, stats.t.ppf(0.975, 23)), rtol=1e-6)
    assert result.nfev < 60


def test_a_lower_minimum_on_the_way_takes_over():
    def two_dips(x, a):
        return np.array([a * a - 1, 0.2 * (a - 1)])

    settings = {"sigma": 1, "absolute_sigma": True}
    assert fit(two_dips, None, [0, 0], [-1], **settings).params < 0
    result = fit(two_dips, None, [0, 0], [-1], intervals=0.95, **settings)
    assert "lower minimum" in result.message
    assert_allclose(result.params, 1)
    ends = [
        optimize.brentq(lambda a: np.sum(two_dips(0, a) ** 2) - 3.841459, 0, far)
        for far in (-3, 3)
    ]
    assert_allclose(result.intervals[0], ends, rtol=1e-4)


def test_a_noisy_model():
    rng = np.random.default_rng(0)

    def noisy(t, height, rate):
        return rng.normal(decay(t, height, rate, 0.5), 1e-4)

    result = fit(noisy, T, Y, intervals=0.95)
    plain = fit(decay, T, Y, START, fixed={"floor": 0.5}, intervals=0.95)
    assert "lower minimum" not in result.message
    assert_allclose(result.intervals, plain.intervals[:2], atol=2e-3)


def test_a_model_in_single_precision():
    result = fit(lambda *a: decay(*a, 0.5).astype("f4"), T, Y, [1, 1], intervals=0.95)
    plain = fit(lambda *a: decay(*a, 0.5), T, Y, [1, 1], intervals=0.95)
    assert_allclose(result.intervals, plain.intervals, atol=1e-4)


@pytest.mark.parametrize("noise", [0, 1e-8])
def test_exact_data_get_the_linear_intervals(noise):
    y = decay(T, 2.5, 1.3, 0.5) + noise * NOISE
    result = fit(decay, T, y, START, intervals=0.95)
    assert (np.diff(result.intervals) > 0).all()
    misses = result.intervals - about(result, stats.t.ppf(0.975, 22))
    assert (0.01 * result.stderr + np.spacing(result.params) >= abs(misses).T).all()


def test_no_degree_of_freedom_leaves_only_the_bounds():
    result = fit(line, T[:2], Y[:2], bounds={"offset": (0, 9)}, intervals=0.95)
    assert_array_equal(result.intervals, [[0, 9], [-np.inf, np.inf]])


def test_the_calls_are_counted_and_journalled(tmp_path):
    settings = {"intervals": 0.95, "journal": tmp_path / "fit.jsonl"}
    whole, plain = fit(decay, T, Y, START, intervals=0.95), fit(decay, T, Y, START)
    broken, resumed = Logged(fail_at=whole.nfev - 5), Logged()
    with pytest.raises(KeyboardInterrupt) as caught:
        fit(broken, T, Y, START, **settings)
    assert_array_equal(caught.value.result.intervals[:2], whole.intervals[:2])
    again = fit(resumed, T, Y, START, **settings)
    assert (len(resumed.calls), again.nfev) == (5, whole.nfev)
    assert_array_equal(again.intervals, whole.intervals)
    assert_array_equal(again.covariance, plain.covariance)
    assert (again.nit, again.message) == (plain.nit, plain.message)


def test_a_budget_that_runs_out_midway_is_reported():
    whole, model = fit(decay, T, Y, START, intervals=0.95), Logged()
    result = fit(model, T, Y, START, intervals=0.95, max_evals=whole.nfev - 1)
    assert (result.success, result.nfev) == (True, len(model.calls))
    assert_array_equal(result.intervals.ravel(), [*whole.intervals.flat[:5], np.nan])
    assert "raise max_evals" in result.message
    assert "NOT FOUND" in str(result)


def test_a_fit_that_did_not_converge_has_no_intervals():
    result = fit(decay, T, Y, START, intervals=0.95, max_evals=10)
    assert result.status is Status.MAX_EVALS
    assert np.isnan(result.intervals).all()
    assert fit(decay, T, Y, START, jac=decay_slopes).intervals is None


def test_a_model_that_never_changes_is_no_success_with_intervals_either():
    assert fit(lambda t, a: t, T, Y, intervals=0.95).status is Status.NO_CHANGE


def test_the_table_shows_them_after_a_pickle_too():
    result = fit(decay, T, Y, START, fixed={"floor": 0.5}, intervals=0.95)
    result = pickle.loads(pickle.dumps(result))
    assert str(result).splitlines()[1:5] == [
        "  parameter  value  error    95% interval",
        "  height     2.509  0.013  [2.481, 2.537]",
        "  rate       1.309  0.011  [1.286, 1.332]",
        "  floor        0.5      0                  fixed",
    ]
    assert "<th>95% interval</th>" in result._repr_html_()


@pytest.mark.parametrize("sigma", [None, 0.3, 1 + T])
def test_a_prediction_band_has_its_closed_form(sigma):
    weights = np.broadcast_to(1.0 if sigma is None else sigma**-2.0, T.shape)
    new = {"sigma": 1 + T} if np.ndim(sigma) else {}
    result, design = fit(line, T, Y, sigma=sigma), np.column_stack([T**0, T])
    inverse = np.linalg.inv(design.T * weights @ design)
    variance = result.chi2 / 23 * (np.diag(design @ inverse @ design.T) + 1 / weights)
    band = result.band(line, T, 0.9, prediction=True, **new)
    assert_allclose(band, stats.t.ppf(0.95, 23) * np.sqrt(variance), rtol=1e-6)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"level": 95}, "between 0 and 1"),
        ({"prediction": True}, "needs sigma"),
        ({"sigma": 1}, "needs prediction=True"),
        ({"prediction": True, "sigma": [1, 2]}, "shape"),
        ({"prediction": True, "sigma": 0}, "above 0"),
    ],
)
def test_bad_arguments_of_a_band_are_named(settings, message):
    with pytest.raises(ValueError, match=message):
        fit(line, T, Y, sigma=1 + T).band(line, T, **settings)


@pytest.mark.parametrize("level", [True, 95, 0, "0.95"])
def test_a_bad_level_is_named(level):
    with pytest.raises((ValueError, TypeError), match="intervals must be a level"):
        fit(Logged(fail_at=0), T, Y, intervals=level)


GRID = np.linspace(0.1, 10, 30)


def test_a_peak_that_can_narrow_on_to_one_point_has_no_least_width():
    def peak(x, height, centre, width, floor):
        return height * np.exp(-0.5 * ((x - centre) / width) ** 2) + floor

    truth = [2, 5, 0.5, 0.3]
    y = np.random.default_rng(0).normal(peak(GRID, *truth), 0.7)
    result = fit(peak, GRID, y, truth, bounds=(0, np.inf), intervals=0.95)
    assert result.intervals[2] == pytest.approx([0, 1.353], abs=1e-3)


def test_parameters_that_have_run_away_come_back_along_a_profile():
    def hill(x, top, half, power):
        return top * x**power / (half**power + x**power)

    y = hill(GRID, 8, 5, 2) + 0.7 * np.random.default_rng(154).standard_t(3, 30)
    settings = {"loss": "cauchy", "bounds": (0, np.inf)}
    result = fit(hill, GRID, y, [9.6, 6, 2.4], intervals=0.95, **settings)
    low, high = (
        optimize.least_squares(
            lambda p, power=power: hill(GRID, *p, power) - y, [10, 8], **settings
        ).cost
        for power in result.intervals[2]
    )
    assert result.params[0] > 1e4 and high == pytest.approx(low, abs=0.01)


def noisy_fits(model, params):
    t = np.linspace(0.2, 4, 12)
    for rng in map(np.random.default_rng, range(10)):
        y = model(t, *params) + 0.15 * rng.normal(size=t.size)
        yield fit(model, t, y, params, intervals=0.95)


@pytest.mark.parametrize(
    ("model", "params", "most"),
    [
        (lambda t, a, m, w: a * np.exp(-(((t - m) / w) ** 2)), [0.8, 2, 0.6], 3400),
        (lambda t, a, k: a * np.exp(-t / k), [0.5, 1], 4500),
    ],
)
def test_the_inner_fits_start_well_and_stop_early(model, params, most):
    with np.errstate(all="ignore"):
        assert sum(each.nfev for each in noisy_fits(model, params)) < most


def test_a_bent_profile_does_not_leap_through_a_pole():
    fits = noisy_fits(lambda t, v, k: v * t / (k + t), [2, 4])
    assert all(
        np.isfinite(each.intervals[:, 0]).all() for each in fits if each.x[1] > 0
    )


def test_a_lucky_first_step_is_not_polished_by_a_far_point():
    """The end is at 100, and the first try, a tenth of the best value, just short."""
    x, box = np.array([1000.5]), Box(np.zeros(1), np.full(1, np.inf))
    best = Task(Point.of(x, np.zeros(1)), box, 1e-8)
    profile = Profile(best, SquaresDescent(None, None), 1.0, np.array([[9005.0]]), x, x)
    end, _ = drive(
        find_end(profile, 0, -1), lambda x: Point.of(x, (1000.5 / x - 1) / 9.005)
    )
    assert end.value == pytest.approx(100, rel=1e-4)


def test_every_point_of_every_profile_counts_for_all_the_intervals():
    def two_decays(t, a, fast, b, slow):
        return a * np.exp(-fast * t) + b * np.exp(-slow * t)

    t = np.array([0.25, 0.5, 1, 1.5, 2, 3, 4, 6, 8, 12])
    y = [7.45, 5.7, 4.9, 3.99, 3.31, 2.15, 1.79, 1.13, 1.15, 0.58]
    settings = {"bounds": (0, np.inf), "intervals": 0.95, "history": True}
    result = fit(two_decays, t, y, [6, 1.5, 4, 0.2], **settings)
    limit = result.cost * (1 + 0.99 * stats.f.ppf(0.95, 1, 6) / 6)
    inside = result.history.x[result.history.fun < limit]
    assert_array_equal(np.clip(inside, *result.intervals.T), inside)
    # The fast part can shrink on to the first point, as its rate's profile finds.
    assert_array_equal(result.intervals[:2, 1], np.inf)


def dose_response(dose, low, high, half, slope):
    return low + (high - low) / (1 + (half / dose) ** slope)


def test_an_open_interval_is_cheap():
    dose, y = np.geomspace(1e-9, 1e-5, 8), [7, 10, 8, 2, 26, 47, 71, 95]
    settings = {"bounds": {"half": (0, None), "slope": (0, None)}, "intervals": 0.95}
    with np.errstate(all="ignore"):
        result = fit(dose_response, dose, y, [5, 100, 1e-6, 1], **settings)
    ends = [[-12.53, 14.71], [79.45, np.inf], [4.228e-7, np.inf], [0.2459, 2.007]]
    assert_allclose(result.intervals, ends, rtol=0.01)
    assert result.nfev < 2000


def test_a_refit_does_not_leap_to_the_curve_with_its_ends_exchanged():
    dose = np.linspace(0.05, 10.05, 12)
    y = np.random.default_rng(4).normal(dose_response(dose, 1, 5, 3, 2), 0.3)
    with np.errstate(all="ignore"):
        result = fit(dose_response, dose, y, [1, 5, 3, 2], intervals=0.95)
    assert result.intervals[3, 0] > 0


def test_only_the_named_parameters_are_profiled_each_at_its_level():
    named = fit(decay, T, Y, START, intervals={"floor": 0.5, "rate": 0.95})
    wide, narrow = (fit(decay, T, Y, START, intervals=p) for p in (0.95, 0.5))
    assert np.isnan(named.intervals[0]).all()
    assert_allclose(named.intervals[1:], [wide.intervals[1], narrow.intervals[2]], 1e-4)
    assert named.nfev < wide.nfev
    assert named.message == wide.message
    assert "NOT FOUND" not in str(named)
    assert "50% interval" in str(pickle.loads(pickle.dumps(named)))


@pytest.mark.parametrize("asked", [{"tau": 0.9}, {"rate": 95}])
def test_a_bad_name_or_level_is_refused(asked):
    with pytest.raises(ValueError, match="intervals"):
        fit(decay, T, Y, START, intervals=asked)


@pytest.mark.parametrize("seed", range(3))
def test_an_error_of_a_few_hundred_roundings_of_its_value(seed):
    def pulse(t, height, centre, width):
        return height * np.exp(-(((t - centre) / width) ** 2))

    t = 1.7e9 + np.linspace(-0.01, 0.01, 200)
    y = np.random.default_rng(seed).normal(pulse(t, 1, 1.7e9, 0.002), 0.1)
    result = fit(pulse, t, y, [1, 1.7e9 + 5e-4, 0.002], intervals=0.6827)
    assert_allclose(np.ptp(result.intervals, axis=1) / 2, result.stderr, 0.1)
