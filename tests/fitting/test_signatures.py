"""Which arguments of a model are fitted, where they start, and how bounds are read."""

from functools import partial

import lmfit
import numpy as np
import pytest
from numpy.testing import assert_allclose

from pyport import fit
from pyport.optimize import curve_fit

T = np.linspace(0, 4, 30)
Y = 3 * np.exp(-1.5 * T) + 0.5


def decay(t, height, rate, floor):
    return height * np.exp(-rate * t) + floor


def first_call(model, **keywords):
    return fit(model, T, Y, history=True, max_evals=1, **keywords).history.x[0].tolist()


def with_defaults(t, height, rate=2.5, floor=0, kind="exp"):
    assert kind == "exp"
    return decay(t, height, rate, floor)


def test_defaults_are_the_start_and_text_is_a_setting():
    assert first_call(with_defaults) == [1, 2.5, 0]


def test_a_default_outside_the_bounds_is_not_used():
    assert first_call(with_defaults, bounds={"rate": (1, 2)}) == [1, 1.5, 0]


def test_a_parameter_can_be_fixed_at_its_default():
    result = fit(with_defaults, T, Y, fixed="rate")
    assert (result.fixed, result.params[1]) == (("rate",), 2.5)


def test_curve_fit_starts_from_ones_as_scipy_does():
    starts = []

    def model(t, height=3.0, rate=2.5):
        starts.append((height, rate))
        return decay(t, height, rate, 0.5)

    curve_fit(model, T, Y)
    assert starts[0] == (1, 1)


@pytest.mark.parametrize("p0", [None, [2, 1, 0], {"floor": 0, "rate": 1, "height": 2}])
@pytest.mark.parametrize(
    "model",
    [
        lambda t, height, *, rate, floor: decay(t, height, rate, floor),
        lambda t, *, height=2, rate=1, floor=0, log=False: decay(
            t, height, rate, floor
        ),
        lambda t, height, *, rate=1, floor: decay(t, height, rate, floor),
    ],
)
def test_keyword_only_parameters_are_fitted(model, p0):
    result = fit(model, T, Y, p0, sigma=0.1, absolute_sigma=True)
    assert result.params_by_name == pytest.approx(
        {"height": 3, "rate": 1.5, "floor": 0.5}
    )
    assert_allclose(result.band(model, T), result.band(decay, T))


def test_an_optional_keyword_is_a_setting_until_it_is_named():
    def model(t, height, rate, *, floor=0.4):
        return decay(t, height, rate, floor)

    assert (
        fit(model, T, Y).names == fit(model, T, Y, [1, 1]).names == ("height", "rate")
    )
    assert fit(model, T, Y, bounds={"floor": (0, 1)}).params[2] == pytest.approx(0.5)


def test_what_partial_holds_is_not_fitted():
    result = fit(partial(decay, rate=1.5), T, Y)
    assert result.params_by_name == pytest.approx({"height": 3, "floor": 0.5})


def test_jac_may_take_keywords_too():
    def jac(t, *, height, rate):
        return np.column_stack([np.exp(-rate * t), -height * t * np.exp(-rate * t)])

    result = fit(partial(decay, floor=0.5), T, Y, jac=jac)
    assert result.njev and result.params == pytest.approx([3, 1.5])


def test_a_model_must_declare_some_parameter():
    with pytest.raises(TypeError, match="no parameters to fit"):
        fit(lambda t, **p: t, T, Y)


def test_two_pairs_are_read_as_sides_with_a_warning():
    model = partial(decay, floor=0.5)
    with pytest.warns(UserWarning, match=r"height lies in \(0, 1.2\)") as caught:
        result = fit(model, T, Y, [1, 3], bounds=[(0, 2), (1.2, 8)])
    assert (result.params[0], caught[0].filename) == (1.2, __file__)
    for plain in ([0, 2], [1.2, 8]), [(0, 2), (2, 8)], [(0, 0), (5, 5)]:
        fit(model, T, Y, bounds=plain)


@pytest.mark.parametrize("bounds", [((0, 5), (0, 5)), [[0, None], [0, None]]])
def test_any_two_pairs_that_would_fix_a_parameter_get_the_warning(bounds):
    with pytest.warns(UserWarning, match=r"height lies in \(0, 0\)"):
        fit(partial(decay, floor=0.5), T, Y, bounds=bounds)


def test_pairs_that_are_no_sides_are_pointed_to_a_dict():
    with pytest.raises(ValueError, match=r"\{'height': \(low, high\)\}"):
        fit(partial(decay, floor=0.5), T, Y, bounds=[(0, 10), (1, 5)])


def test_arguments_between_the_parameters_keep_their_defaults():
    def model(t, height=3, kind="exp", rate=1, is_log=False, floor=0):
        assert kind == "exp" and is_log is False
        return decay(t, height, rate, floor)

    whole = fit(model, T, Y, sigma=0.1, absolute_sigma=True)
    assert whole.params == pytest.approx([3, 1.5, 0.5])
    assert_allclose(whole.band(model, T), whole.band(decay, T))
    part = fit(model, T, Y, {"rate": 1, "floor": 0})
    assert part.params_by_name == pytest.approx({"rate": 1.5, "floor": 0.5})


def test_lmfits_parameters_keep_their_limits_and_what_is_fixed():
    p0 = lmfit.create_params(
        height={"value": 1, "max": 2}, rate=1, floor={"value": 0.4, "vary": False}
    )
    result = fit(decay, T, Y, p0)
    assert (result.at_bound, result.fixed) == (("height",), ("floor",))
    assert result.params[[0, 2]] == pytest.approx([2, 0.4])
    with pytest.raises(ValueError, match="argument of its own"):
        fit(lambda t, params: t, T, Y, p0)
    p0["floor"].expr = "height / 6"
    with pytest.raises(ValueError, match="ties floor"):
        fit(decay, T, Y, p0)
