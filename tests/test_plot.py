import math
import subprocess
import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.collections import QuadMesh
from matplotlib.contour import ContourSet
from numpy.testing import assert_allclose, assert_array_equal

from pyport import classic, expand, fit, least_squares, minimize, plot
from tests.fitting.test_fit import NOISE, START, T, Y, decay
from tests.fitting.test_forms_of_data import Z, impedance


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def bowl(x):
    return (x[0] - 1) ** 2 + (x[1] - 1) ** 2


def half_plane(x):
    return 1 - x[0] - x[1]


def line(axes, label):
    return next(drawn for drawn in axes.lines if drawn.get_label() == label)


def contour_sets(axes, filled):
    found = [c for c in axes.collections if isinstance(c, ContourSet)]
    return [c for c in found if c.filled == filled]


def test_convergence_from_a_history_and_from_a_journal(tmp_path):
    path = tmp_path / "run.jsonl"
    result = minimize(bowl, [3, 5], method="simplex", history=True, journal=path)
    axes = plot.convergence(result, label="kept")
    assert plot.convergence(path, label="read", axes=axes) is axes
    for label in "kept", "read":
        best = line(axes, label).get_ydata()
        assert_array_equal(best, np.minimum.accumulate(result.history.fun))
    assert axes.get_yscale() == "log"
    axes.figure.canvas.draw()


def test_convergence_follows_feasible_points_and_negative_values():
    result = minimize(
        lambda x: bowl(x) - 9, [2, 2], constraints=half_plane, history=True
    )
    axes = plot.convergence(result)
    best = axes.lines[0].get_ydata()
    assert math.isnan(best[0]) and best[-1] == pytest.approx(result.fun, abs=1e-9)
    assert axes.get_yscale() == "linear"


@pytest.mark.parametrize(("minimum", "scale"), [(0, "linear"), (99, "log")])
def test_the_scale_is_logarithmic_only_over_a_wide_range(minimum, scale):
    result = minimize(lambda x: 99 + bowl(x), [2, 2], history=True, max_evals=20)
    assert plot.convergence(result, minimum=minimum).get_yscale() == scale


@pytest.mark.parametrize("value", [0.0, math.nan])
def test_a_run_with_nothing_to_show_still_draws(value):
    result = minimize(lambda x: value, [1, 2], history=True)
    for axes in (
        plot.convergence(result),
        plot.search_path(result, lambda x: value, resolution=4),
    ):
        axes.figure.canvas.draw()
        assert axes.lines


def test_the_stages_of_rotax_over_the_feasible_region():
    result = classic.rotax(bowl, [0, 0], constraints=half_plane, stages=3)
    axes = plot.search_path(
        result, bowl, constraints=half_plane, window=((-1, 2), (-1, 2)), resolution=12
    )
    ends = [stage.x for stage in result.stages]
    assert_array_equal(line(axes, "path").get_xydata(), [[0, 0], *ends])
    ((region,),) = (c.get_paths() for c in contour_sets(axes, filled=True))
    assert region.contains_points([(0.4, 0.4), (0.6, 0.6)]).tolist() == [True, False]
    contours = contour_sets(axes, filled=False)[0]
    heights = bowl(contours.get_paths()[-1].vertices.T)
    assert_allclose(heights, contours.levels[-1], rtol=0.02)


def test_a_slice_of_a_least_squares_path_stays_inside_the_bounds():
    def residuals(x):
        assert x[2] <= 2
        return x - [1, 2, 3]

    result = least_squares(residuals, [0, 0, 0], bounds=(-9, 2), history=True)
    settings = {"bounds": [(-9, 2)], "window": ((0, 3), (0, 2)), "resolution": 7}
    axes = plot.search_path(result, residuals, variables=(2, 0), **settings)
    assert_allclose(
        line(axes, "path").get_xydata()[[0, -1]], [[0, 0], [2, 1]], atol=1e-6
    )


def test_a_function_may_be_undefined_in_part_of_the_picture_but_not_all_of_it():
    path = [[0.1, 0.1], [1, 1]]
    axes = plot.search_path(path, lambda x: math.log(x[0]), resolution=9)
    assert contour_sets(axes, filled=False)
    with pytest.raises(ZeroDivisionError):
        plot.search_path(path, lambda x: 1 / 0, resolution=3)


def test_a_fit_with_its_band_and_residuals():
    result, given = fit(decay, T, Y, START, sigma=0.02), plt.subplots(2)[1]
    top, bottom = plot.fit(result, decay, T, Y, sigma=0.02, axes=given)
    assert [top, bottom] == list(given)
    x, curve = line(top, "fit").get_data()
    assert_allclose(curve, decay(x, *result.params))
    band = next(c for c in top.collections if c.get_label() == "±1σ").get_paths()[0]
    assert_allclose(band.vertices[:, 1].max(), curve[0] + result.band(decay, 0.0))
    assert_allclose(bottom.containers[0].lines[0].get_ydata(), -result.fun)


def test_an_expansion_on_one_axes_that_is_split():
    result, given = expand(Y, T, 3, (1, 3), scan=4), plt.subplots()[1]
    top, bottom = plot.fit(result, result.model, T, Y, axes=given)
    x, curve = line(top, "fit").get_data()
    assert top is given
    assert bottom.get_position().y1 < top.get_position().y0
    assert_allclose(curve, result(x))


def test_several_predictors_are_drawn_by_row():
    def plane(x, a, b):
        return a * x[0] + b * x[1]

    top, _ = plot.fit(fit(plane, (T, T**2), Y), plane, (T, T**2), Y)
    assert_array_equal(line(top, "fit").get_xdata(), range(T.size))


def test_the_curve_is_smooth_on_a_logarithmic_axis_too():
    def saturation(dose, half):
        return dose / (half + dose)

    dose = pd.Series(np.geomspace(1e-9, 1e-3, T.size), name="dose")
    y = saturation(dose, 1e-7) + NOISE
    top, bottom = plot.fit(fit(saturation, dose, y, [1e-7]), saturation, dose, y)
    assert np.diff(line(top, "fit").get_ydata()).max() < 0.02
    assert bottom.get_xlabel() == "dose"


@pytest.mark.parametrize(
    ("model", "x"),
    [
        (lambda t, a: a * t + Y, T),
        (lambda t, a: a * np.cumsum(t), T),
        (lambda t, a: a * (t - t.min()).astype(float), np.arange(25).astype("M8[D]")),
    ],
    ids=["holds-an-array", "sums-over-the-points", "dates"],
)
def test_a_model_with_no_values_between_the_points_is_drawn_at_them(model, x):
    result = fit(model, x, Y + T)
    across, curve = line(plot.fit(result, model, x, Y + T)[0], "fit").get_data()
    assert_array_equal(across, x)
    assert_allclose(curve, model(x, *result.params))


def test_a_predictor_in_a_column_is_still_one_predictor():
    def slope(x, *, a):
        return a * x[:, 0]

    top, _ = plot.fit(fit(slope, T[:, None], Y), slope, T[:, None], Y)
    assert line(top, "fit").get_xdata()[-1] == T[-1]


def test_dropped_points_are_shown_but_do_not_set_the_range():
    y, sigma = np.ma.array(Y.copy()), np.where(T == 1, np.inf, 0.02)
    y[2], y[3] = np.nan, 1e6
    y[3] = y[4] = np.ma.masked
    result = fit(decay, T, y, START, sigma=sigma, nan_policy="omit")
    top, bottom = plot.fit(result, decay, T, y, sigma=sigma)
    assert_array_equal(line(top, "dropped").get_data(), [T[[4, 6]], Y[[4, 6]]])
    assert_array_equal(line(top, "_dropped").get_xdata(), T[[2, 3]])
    assert_allclose(bottom.containers[0].lines[0].get_ydata(), -result.fun)
    assert top.get_ylim()[1] < 4


def test_counts_are_drawn_with_their_deviances():
    y = np.random.default_rng(0).poisson(3 * Y)
    result = fit(decay, T, y, [5, 1, 1], loss="poisson")
    _, bottom = plot.fit(result, decay, T, y)
    assert_allclose(bottom.containers[0].lines[0].get_ydata(), -result.fun)


def test_complex_data_are_drawn_as_two_parts():
    result = fit(impedance, T, Z)
    top, bottom = plot.fit(result, impedance, T, Z)
    x, curve = line(top, "imaginary fit").get_data()
    assert x.size > T.size
    assert_allclose(curve, impedance(x, *result.params).imag)
    drawn = [each.lines[0].get_ydata() for each in bottom.containers]
    assert_allclose(np.concatenate(drawn), -result.fun)


def spot(across, up, height, centre):
    return height * np.exp(-((across - centre) ** 2) - (up - 11) ** 2)


def meshes(axes):
    found = (c for each in axes.figure.axes for c in each.collections)
    return [c for c in found if isinstance(c, QuadMesh)]


U, V = np.linspace(-2, 2, 5), np.linspace(10, 14, 5)
GRIDS = np.meshgrid(U, V[:4])
IMAGES = {
    "grids": (GRIDS, lambda x: x),
    "last": (np.stack(GRIDS, -1), lambda x: (x[..., 0], x[..., 1])),
    "matrix-order": (np.meshgrid(U, V, indexing="ij"), lambda x: x),
    "sparse": (np.meshgrid(U, V, sparse=True), lambda x: x),
    "axes": ((U, V[:4]), lambda x: np.meshgrid(*x)),
    "square": ((U, V), lambda x: np.meshgrid(*x)),
    "square-transposed": ((U, V), lambda x: np.meshgrid(*x, indexing="ij")),
    "shuffled": ({"u": U[[3, 0, 4, 1, 2]], "v": V}, lambda x: np.ix_(*x.values())),
    "edges": (
        (np.arange(-2.5, 3), np.arange(9.5, 15)),
        lambda x: np.ix_(*((each[1:] + each[:-1]) / 2 for each in x)),
    ),
}


@pytest.mark.parametrize(("x", "grids"), IMAGES.values(), ids=IMAGES)
def test_an_image_is_drawn_at_its_coordinates(x, grids):
    def model(x, height, centre):
        return spot(*grids(x), height, centre)

    y = model(x, 3, 0.7) + 0.01
    result = fit(model, x, y, [3, 0.5])
    first, last = plot.fit(result, model, x, y)
    data, fitted, misses = meshes(first)
    corners = data.get_coordinates()
    centres = np.moveaxis(corners[1:, 1:] + corners[:-1, :-1], -1, 0) / 2
    assert_allclose(data.get_array(), spot(*centres, 3, 0.7) + 0.01)
    assert_allclose(fitted.get_array(), spot(*centres, *result.params))
    assert_allclose(misses.get_array(), data.get_array() - fitted.get_array())
    assert (data.axes, misses.axes) == (first, last)
    assert data.get_clim() == fitted.get_clim()


@pytest.mark.parametrize("count", [1, 2, 3])
def test_an_image_with_a_gap_goes_on_the_axes_that_are_given(count):
    def model(_, height):
        return height * spot(*GRIDS, 1, 0)

    y = np.ma.masked_greater(model(None, 3), 2.9)
    figure = plt.figure()
    given = [figure.add_axes((0.1, 0.3 * row, 0.8, 0.2)) for row in range(count)]
    first, last = plot.fit(fit(model, None, y), model, None, y, axes=given)
    assert first is given[0] and (count == 1 or last is given[-1])
    assert_array_equal(meshes(first)[0].get_array().mask, y.mask)
    boxes = [mesh.axes.get_position() for mesh in meshes(first)]
    assert [box.count_overlaps(boxes) for box in boxes] == [1, 1, 1]


def test_a_few_curves_that_share_x_are_no_image():
    def kinetics(t, rate):
        return np.column_stack([np.exp(-rate * t), 1 - np.exp(-rate * t)])

    y = pd.DataFrame(kinetics(T, 0.7) + NOISE[:, None], columns=["_A", "B"])
    result = fit(kinetics, T, y)
    top, _ = plot.fit(result, kinetics, T, y)
    assert [text.get_text() for text in top.get_legend().get_texts()] == ["_A", "B"]
    assert_array_equal(top.containers[1].lines[0].get_data(), [T, y["B"]])
    x, curve = top.lines[-1].get_data()
    assert x.size > T.size
    assert_allclose(curve, kinetics(x, *result.params)[:, 1])


@pytest.mark.parametrize("in_columns", [False, True])
def test_replicates_are_points_about_one_curve(in_columns):
    x, y = T[None, :], Y + NOISE[:, None]  # square, so only x tells the way
    if in_columns:
        x, y = x.T, y.T
    result = fit(decay, x, y, START)
    top, _ = plot.fit(result, decay, x, y)
    (dots,) = top.containers
    assert_array_equal(dots.lines[0].get_xdata(), np.tile(T, T.size))
    assert_array_equal(dots.lines[0].get_ydata(), (Y + NOISE[:, None]).ravel())
    grid, curve = line(top, "fit").get_data()
    assert grid.size > T.size
    assert_allclose(curve, decay(grid, *result.params))


def test_errors_in_x_are_drawn_with_the_distances():
    y, errors = np.ma.masked_where(T == 1, Y), {"sigma": 0.02, "sigma_x": 0.05}
    result = fit(decay, T, y, START, **errors)
    top, bottom = plot.fit(result, decay, T, y, **errors)
    bars = np.array(top.containers[0].lines[2][0].get_segments())
    assert_allclose(bars[:, :, 0], T[T != 1, None] + [-0.05, 0.05], atol=1e-12)
    assert_allclose(bottom.containers[0].lines[0].get_ydata(), -result.fun)


def test_weighted_counts_are_drawn_with_their_own_errors():
    counts, weights = np.random.default_rng(0).poisson(3 * Y), 1 + T / 9
    y, sigma = weights * counts, weights * np.sqrt(counts)
    result = fit(decay, T, y, [5, 1, 1], sigma=sigma, loss="poisson")
    top, bottom = plot.fit(result, decay, T, y, sigma=sigma)
    bars = np.array(top.containers[0].lines[2][0].get_segments())
    assert_allclose(bars[:, 1, 1], y + sigma)
    assert_allclose(bottom.containers[0].lines[0].get_ydata(), -result.fun)
    with pytest.raises(ValueError, match="weighted"):
        plot.fit(result, decay, T, y)


def test_a_histogram_is_drawn_against_its_edges():
    def logistic(edges, total, centre):
        return total * np.diff(np.tanh(edges - centre)) / 2

    edges, counts = [-np.inf, -1, 0, 3, np.inf], np.array([9, 40, 52, 0])
    result = fit(logistic, edges, counts, [100, 0], loss="poisson")
    top, bottom = plot.fit(result, logistic, edges, counts)
    x, steps = line(top, "fit").get_data()
    assert_array_equal(x, [-3, -1, -1, 0, 0, 3, 3, 5])
    assert_allclose(steps[::2], logistic(np.array(edges), *result.params))
    dots = bottom.containers[0].lines[0]
    assert_allclose(dots.get_data(), [[-2, -0.5, 1.5, 4], -result.fun])
    assert {"<", ">"} <= {drawn.get_marker() for drawn in top.lines}


@pytest.mark.parametrize("size", [(6.4, 4.8), (2.8, 2.2), (1.6, 1.4)])
def test_the_legend_is_clear_of_data_that_fill_the_picture(size):
    def wave(t, rate):
        return np.exp(1j * rate * t)

    y, given = wave(T, 9) + NOISE, plt.subplots(figsize=size)[1]
    top, _ = plot.fit(fit(wave, T, y, [9]), wave, T, y, sigma=0.2, axes=given)
    top.figure.draw_without_rendering()
    everything = top.dataLim.transformed(top.transData)
    assert not top.get_legend().get_window_extent().overlaps(everything)


@pytest.mark.parametrize(
    ("usetex", "escaped"),
    [
        (False, r"_Sales (\$) as % of GDP (\$)"),
        (True, r"\_Sales (\$) as \% of GDP (\$)"),
    ],
)
def test_text_stays_text(usetex, escaped):
    name = "_Sales ($) as % of GDP ($)"
    x, y = pd.Series(T, name="τ ($) %^ ($)"), pd.Series(Y, name=name)
    with plt.rc_context({"text.usetex": usetex}):
        top, bottom = plot.fit(fit(decay, x, y, START), decay, x, y)
        axes = plot.convergence(minimize(bowl, [3, 5], history=True), label=name)
    (entry,) = axes.get_legend().get_texts()
    for text in entry, top.yaxis.label:
        assert (text.get_text(), text.get_usetex()) == (escaped, usetex)
    assert bottom.xaxis.label.get_window_extent().width  # TeX has no τ, and is not used
    assert top.set_ylabel(r"$\alpha$").get_parse_math()


def test_bad_input_is_named():
    with pytest.raises(ValueError, match="history=True"):
        plot.convergence(minimize(bowl, [0, 0]))
    with pytest.raises(ValueError, match="two different indices"):
        plot.search_path([[0], [1]], bowl)
    with pytest.raises(ValueError, match="window must be"):
        plot.search_path([[0, 0]], bowl, window=(0, 1))
    with pytest.raises(TypeError, match="must be a Fit"):
        plot.fit(START, decay, T, Y)
    with pytest.raises(TypeError, match=r"no curve to draw.*\(x, a\)"):
        plot.fit(fit(lambda t, a: a * t, T, Y), lambda a: a * T - Y, T, Y)
    with pytest.raises(ValueError, match="axes must be"):
        plot.fit(fit(decay, T, Y, START), decay, T, Y, axes=plt.subplots(3)[1])


def test_a_missing_matplotlib_names_the_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match="pip install matplotlib"):
        plot.search_path([[0, 0], [1, 1]], bowl)


def test_importing_loads_no_matplotlib():
    code = "import sys, pyport.plot; sys.exit('matplotlib' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
