"""Each row gets the answer that `fit` would give, whatever the model's habits."""

import math

import numpy as np
import pandas as pd
import pytest

from pyport import Status, fit, fit_many
from tests.fitting.many.samples import P0, T, assert_agrees, curves, decay, is_batched

YS = curves(12)
CORRELATED = 0.5 ** abs(np.subtract.outer(range(T.size), range(T.size))) / 2500


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"sigma": 0.02, "absolute_sigma": True},
        {"sigma": 1 + T},
        {"sigma": CORRELATED, "absolute_sigma": True},
        {"bounds": {"lifetime": (2, 2)}},
        {"bounds": ([0, 1.9, 0.5], [4.1, 2.2, 9])},
    ],
)
def test_rows_agree_with_fit(settings):
    fits = fit_many(decay, T, YS, P0, **settings)
    assert fits.names == ("height", "lifetime", "background")
    for row in range(0, len(YS), 3):
        assert_agrees(fits, row, decay, T, YS[row], P0, **settings)


@pytest.mark.parametrize(("wide", "high"), [(1e-12, 1e20), (1e9, 1e-20), (1, 1e-100)])
def test_no_scale_is_assumed(wide, high):
    p0 = [4 * high, 2 * wide, 0]
    fits = fit_many(decay, T * wide, YS * high, p0)
    assert_agrees(fits, 0, decay, T * wide, YS[0] * high, p0)


@pytest.mark.parametrize("p0", [None, [0, 2, 0], [1e-6, 2, 1e-14]])
def test_linear_parameters_may_start_anywhere(p0):
    assert_agrees(fit_many(decay, T, YS, p0), 0, decay, T, YS[0], P0)


def test_a_step_does_not_jump_a_pole():
    def rate(c, v, k):
        return v * c / (k + c)

    c = T / 10 + 0.02
    ys = np.random.default_rng(0).normal(rate(c, 212, 0.064), 10, (12, c.size))
    assert (abs(fit_many(rate, c, ys).params[:, 1] - 0.064) < 0.03).all()


def test_a_saddle_is_not_taken_for_a_minimum():
    def peak(x, height, centre):
        return height * np.exp(-((x - centre) ** 2))

    x = np.linspace(-5, 5, 41)
    ys = [peak(x, 1, -1.5) + peak(x, 1, 1.5)]
    fits = fit_many(peak, x, ys, [1, 0])
    assert fits.chi2[0] <= fit(peak, x, ys[0], [1, 0]).chi2 * (1 + 1e-6)
    assert not is_batched(fits, 0)


def test_exact_data_and_a_start_on_the_spot_need_no_second_try():
    exact = fit_many(decay, T, curves(4, noise=0), P0)
    again = fit_many(decay, T, YS, fit_many(decay, T, YS, P0).params)
    assert all(is_batched(fits, row) for fits in (exact, again) for row in range(4))
    assert exact.stderr.max() < 1e-13


def normalised(t, height, lifetime, background):
    shape = np.exp(-t / lifetime)
    return 5 * height * shape / shape.sum() + background


def topped(t, height, lifetime, background):
    shape = height * np.exp(-t / lifetime)
    return shape / shape.max() * height + background


def mixes_late(t, height, lifetime, background):
    return decay(t, height, lifetime, background) + 1e-3 * (np.ptp(lifetime) > 0.1)


def scalar(t, height, lifetime, background):
    return [height * math.exp(-each / lifetime) + background for each in t]


def destructive(t, height, lifetime, background):
    t *= -1
    height *= 2
    return height / 2 * np.exp(t / lifetime) + background


@pytest.mark.parametrize("model", [normalised, topped, mixes_late, scalar, destructive])
def test_a_model_need_not_broadcast_or_leave_its_arguments_alone(model):
    ys = curves(12, model)
    fits = fit_many(model, T, ys, P0)
    for row in range(3):
        assert_agrees(fits, row, model, T, ys[row], P0)


def test_the_calls_take_columns_stay_inside_the_bounds_and_are_few():
    seen = []

    def watched(t, height, lifetime, background):
        seen.append(lifetime)
        return decay(t, height, lifetime, background)

    with pytest.warns(UserWarning, match="outside the bounds"):
        fits = fit_many(watched, T, curves(800), P0, bounds={"lifetime": (2.1, 2.3)})
    assert fits.success.all()
    assert len(seen) < 200
    assert (200, 1) in map(np.shape, seen)
    assert all(np.all((each >= 2.1) & (each <= 2.3)) for each in seen)


def test_each_row_may_have_its_own_start_and_sigma_even_if_they_are_square():
    ys = curves(T.size)
    sigma = np.random.default_rng(1).uniform(1, 3, ys.shape)
    by_name = {"lifetime": 2, "background": ys[:, -1], "height": ys[:, 0]}
    table = np.column_stack([ys[:, 0], np.full(len(ys), 2), ys[:, -1]])
    for p0, errors in [(by_name, sigma), (table, sigma[:, :1])]:
        fits = fit_many(decay, T, ys, p0, sigma=errors, absolute_sigma=True)
        known = {"sigma": errors[-1], "absolute_sigma": True}
        assert_agrees(fits, len(ys) - 1, decay, T, ys[-1], table[-1], **known)


def single_precision(t, height, lifetime, background):
    return decay(t, height, lifetime, background).astype(np.float32)


def single_inside(t, height, lifetime, background):
    return height * np.exp(-np.float32(t) / np.float32(lifetime)) + background


@pytest.mark.parametrize("model", [single_precision, single_inside])
@pytest.mark.parametrize("p0", [P0, [0, 2, 0]])
def test_a_single_precision_model_gets_the_answers_of_a_double_one(model, p0):
    ys = np.vstack([YS, 0 * T])
    fits, exact = fit_many(model, T, ys, p0), fit_many(decay, T, YS, P0)
    assert all(is_batched(fits, row) for row in range(len(ys)))
    assert (abs(fits.params[:-1] - exact.params) < 0.02 * exact.stderr).all()
    np.testing.assert_allclose(fits.stderr[:-1], exact.stderr, rtol=5e-3)
    assert [each.undetermined for each in fits] == [()] * len(YS) + [("lifetime",)]


def test_a_single_precision_model_with_a_robust_loss():
    robust = {"loss": "soft_l1", "f_scale": 0.02}
    fits = fit_many(single_precision, T, YS, P0, **robust)
    exact = fit_many(decay, T, YS, P0, **robust)
    assert all(is_batched(fits, row) for row in range(len(YS)))
    assert (abs(fits.params - exact.params) < 0.05 * exact.stderr).all()


@pytest.mark.parametrize("centre", [3e2, 1e4, 1e5])
def test_a_sharp_feature_is_not_taken_for_single_precision(centre):
    def line(x, height, place):
        return height * np.exp(-((x - place) ** 2))

    x = centre - 5 + T
    ys = np.random.default_rng(0).normal(line(x, 2, centre + 0.2), 1e-9, (1, T.size))
    fits, alone = fit_many(line, x, ys, [1, centre]), fit(line, x, ys[0], [1, centre])
    np.testing.assert_allclose(fits.stderr[0], alone.stderr, rtol=0.01)


def rippled(t, height, lifetime, background):
    return decay(t, height, lifetime, background) + 1e-4 * np.sin(1e11 * lifetime + t)


def redundant(t, height, lifetime, gain):
    return decay(t, height * gain, lifetime, 0.5)


@pytest.mark.parametrize("model", [rippled, redundant])
def test_what_cannot_be_proved_is_left_to_fit(model):
    fits, alone = fit_many(model, T, YS[:1], P0), fit(model, T, YS[0], P0)
    np.testing.assert_array_equal(fits.params[0], alone.params)
    np.testing.assert_array_equal(fits.stderr[0], alone.stderr)
    np.testing.assert_allclose(fits[0].fun, alone.fun)
    assert (fits[0].message, fits[0].names) == (alone.message, alone.names)
    assert ("UNDETERMINED" in repr(fits)) == (model is redundant)


@pytest.mark.parametrize("fixed", ["lifetime", ["height"], {"background": 0.4}])
def test_fixed(fixed):
    fits = fit_many(decay, T, YS, P0, fixed=fixed)
    assert_agrees(fits, 5, decay, T, YS[5], P0, fixed=fixed)


@pytest.mark.parametrize("model", [decay, scalar])
def test_each_row_may_be_fixed_at_its_own_value(model):
    own = np.linspace(1.5, 2.5, len(YS))
    own[1] = np.nan
    ys = np.ma.array(YS, mask=np.outer(np.arange(len(YS)) == 2, T > 0.5))
    table = np.column_stack([4 + 0 * own, own, 0.5 + 0 * own])
    for p0, fixed in [
        (table, iter(["lifetime"])),
        ({"height": 4, "lifetime": own, "background": 0.5}, "lifetime"),
        ({"height": 4, "background": 0.5}, {"lifetime": own}),
        (table + 1, {"lifetime": own}),
        (P0, pd.DataFrame({"lifetime": own})),
    ]:
        fits = fit_many(model, T, ys, p0, fixed=fixed)
        np.testing.assert_array_equal(fits.params[:, 1], own)
        assert fits.status[1] == Status.NOT_FINITE
        assert (fits[2].dof, fits[2].fixed) == (0, ("lifetime",))  # left to `fit`
        assert_agrees(fits, 10, model, T, YS[10], P0, fixed={"lifetime": own[10]})


def test_defaults_are_the_start_and_keywords_are_parameters():
    def wave(t, height=2.0, *, frequency=3.0, phase):
        return height * np.sin(frequency * t + phase)

    ys = np.random.default_rng(0).normal(wave(T, phase=0.8), 0.1, (3, T.size))
    ys = np.ma.array(ys, mask=[T < 0, T < 0, T > 1])  # the last is left to `fit`
    fits = fit_many(wave, T, ys)
    assert fits.names == ("height", "frequency", "phase")
    assert fits.success.all()
    assert fits.params[0] == pytest.approx([2, 3, 0.8], abs=0.1)
    assert_agrees(fits, 0, wave, T, ys[0], None)


def test_nothing_free_and_no_freedom_left():
    held = fit_many(decay, T, YS[:1], P0, bounds=(P0, P0))
    assert held.params.tolist() == [P0]
    tight = fit_many(decay, T[::8], YS[:1, ::8], P0)
    assert tight.status[0] == Status.CONVERGED
    assert np.isinf(tight.stderr).all()
