"""Fits of a model that is a stochastic simulation."""

import numpy as np
import pytest

from pyport import fit

T = np.linspace(0, 4, 15)
TRUE = np.array([2.0, 1.3])


def decay(t, height, rate):
    return height * np.exp(-rate * t)


def simulated(noise, seed, shared=False):
    rng = np.random.default_rng(seed)

    def model(t, height, rate):
        draws = rng.standard_normal(1 if shared else t.size)
        return decay(t, height, rate) + noise * draws

    return model


def data(sigma, seed=100):
    return decay(T, *TRUE) + sigma * np.random.default_rng(seed).standard_normal(T.size)


def stochastic(model, y, **keywords):
    return fit(model, T, y, [1, 1], method="stochastic", max_evals=150, **keywords)


@pytest.mark.parametrize("log", [None, True])
def test_with_little_noise_it_is_the_ordinary_fit(log):
    exact = fit(decay, T, data(0.1), [1, 1])
    found = stochastic(simulated(1e-3, 0), data(0.1), log=log, bounds=(1e-3, 1e3))
    assert found.params == pytest.approx(exact.params, abs=0.1 * exact.stderr.min())
    assert found.covariance == pytest.approx(exact.covariance, rel=0.1)
    assert found.success and found.nfev == 150 and found.dof == exact.dof


@pytest.mark.parametrize("shared", [False, True], ids=["independent", "shared"])
def test_the_errors_include_the_noise_of_the_model(shared):
    known = {"sigma": 0.002, "absolute_sigma": True}
    fits = [
        stochastic(simulated(0.2, seed, shared), data(0.002, 100 + seed), **known)
        for seed in range(20)
    ]
    scores = np.array([(each.params - TRUE) / each.stderr for each in fits])
    assert 0.5 < np.sqrt(np.mean(scores**2)) < 1.6
    from_data = fit(decay, T, data(0.002), [1, 1], **known).stderr
    assert (np.median([each.stderr for each in fits], axis=0) > 3 * from_data).all()


def test_a_parameter_without_effect_is_undetermined():
    model = simulated(0.05, 0)
    found = stochastic(lambda t, height, idle: model(t, height, 1.3), data(0.1))
    assert found.undetermined == ("idle",) and found.stderr[0] < 0.2


@pytest.mark.parametrize("effect", [0, 1], ids=["idle", "redundant"])
def test_an_undetermined_parameter_leaves_the_other_errors_as_they_are(effect):
    model, y = simulated(0.01, 0), data(0.1)
    found = fit(
        lambda t, height, rate, more: model(t, height + effect * more, rate),
        T,
        y,
        [1, 1, 1],
        method="stochastic",
        max_evals=200,
    )
    assert "more" in found.undetermined
    exact = fit(decay, T, y, [1, 1])
    assert found.stderr[1] == pytest.approx(exact.stderr[1], rel=0.3)


def test_the_intervals_follow_from_the_errors():
    known = {"sigma": 0.1, "absolute_sigma": True}
    found = stochastic(simulated(0.1, 0), data(0.1), intervals=0.95, **known)
    expected = found.params[:, None] + np.outer(found.stderr, [-1.96, 1.96])
    assert found.intervals == pytest.approx(expected, rel=1e-3)


def test_counts_have_their_deviance_in_empty_bins_too():
    counts = np.random.default_rng(0).poisson(decay(T, 40, 1.3))
    assert not counts.all()
    exact, rng = (
        fit(decay, T, counts, [30, 1], loss="poisson"),
        np.random.default_rng(1),
    )

    def model(t, height, rate):
        return decay(t, height, rate) * rng.gamma(400, 1 / 400, t.size)

    found = fit(
        model, T, counts, [30, 1], loss="poisson", method="stochastic", max_evals=300
    )
    assert (abs(found.params - exact.params) < exact.stderr / 2).all()
    assert found.chi2 == pytest.approx(exact.chi2, abs=0.7)
    assert found.stderr == pytest.approx(exact.stderr, rel=0.3)
