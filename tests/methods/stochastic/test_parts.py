"""The stochastic method's sites, model and region, each by itself."""

import numpy as np
import pytest

from pyport.methods.protocol import Box, Point, Task
from pyport.methods.stochastic.centres import Centres
from pyport.methods.stochastic.design import antithetic_pairs
from pyport.methods.stochastic.kernel import Kernel, signal_terms
from pyport.methods.stochastic.model import Model
from pyport.methods.stochastic.region import Region
from pyport.methods.stochastic.sites import Site, usable


def site_with(values, x=0.0):
    site = Site(np.array([x]))
    for value in values:
        site.add(Point.of(site.x, float(value)))
    return site


def fitted(function, noise, seed, count=4, size=60, outlier=0.0):
    rng = np.random.default_rng(seed)
    S = rng.uniform(-1, 1, (size, 2))
    calls = function(S)[:, None] + noise * rng.standard_normal((size, count))
    calls[0] += outlier
    data = np.full(size, count), calls.mean(1, keepdims=True), count * calls.var(1)
    kernel = Kernel.first(data[1])
    for _ in range(4):
        model = Model(S, *data, kernel)
        kernel = model.next_kernel
    return model


def lopsided(S):
    return np.exp(S[:, 0]) + 3 * S[:, 1] + S[:, 1] ** 2


def test_a_site_keeps_the_mean_and_scatter_of_the_calls_that_work():
    site = site_with([1e9 + 1, np.inf, 1e9 + 2, 1e9 + 6])
    assert (site.count, site.mean[0], site.scatter[0]) == (3, 1e9 + 3, 14)


def test_a_huge_value_counts_as_a_failure():
    design = [site_with([value]) for value in (1.0, 1e30, -40.0, np.inf, 1e30, 300.0)]
    assert [site.level for site in usable(design, site_with([0]), [])] == [1, -40, 300]


def test_only_a_centre_that_is_worse_beyond_the_noise_is_refused():
    centres = Centres(site_with([0]))
    centres.add(site_with([-1, 1] * 8))
    assert centres.admit(site_with([1, 2], x=1.0))
    assert not centres.admit(site_with([4, 5], x=1.0))
    assert not centres.admit(site_with([np.inf], x=1.0))


def test_calls_that_all_agree_do_not_hide_the_noise_seen_before():
    centres = Centres(site_with([0]))
    centres.add(site_with([0, 1, 0, 1]))
    for _ in range(20):
        centres.add(site_with([0, 0]))
    assert centres.estimate().error > 0


def test_each_term_of_the_kernel_is_a_covariance():
    S = np.random.default_rng(0).standard_normal((40, 3))
    for term in signal_terms(S, S):
        values = np.linalg.eigvalsh(term)
        assert values[0] > -1e-12 * values[-1]


def test_the_slopes_are_those_of_the_predictions():
    model = fitted(lambda S: lopsided(S) + abs(S[:, 0] - 0.2), 0.01, 0)
    t, moves = np.array([0.3, -0.4]), 1e-5 * np.eye(2)
    differences = (model.changes(t + moves) - model.changes(t - moves))[:, 0] / 2e-5
    assert model.slopes(t[None], np.ones((1, 1)))[0] == pytest.approx(differences, 1e-4)


def test_the_model_finds_the_noise_and_knows_the_error_of_its_slope():
    models = [fitted(lopsided, 0.2, seed) for seed in range(30)]
    assert np.median([m.kernel.noise for m in models]) == pytest.approx(0.2, rel=0.2)
    scores = [
        (m.gradients[:, 0] - [1, 3]) / np.sqrt(m.trend_covariance.diagonal()[1:])
        for m in models
    ]
    assert 0.4 < np.sqrt(np.mean(np.square(scores))) < 1.3


def test_one_wild_site_hardly_moves_the_slope():
    model = fitted(lopsided, 0.2, 1, outlier=50.0)
    assert model.gradients[:, 0] == pytest.approx([1, 3], abs=0.3)


def test_wide_sites_tell_most_on_a_bowl_and_narrow_ones_at_a_kink():
    pairs = antithetic_pairs(np.random.default_rng(0), 2)
    goals = 0.03 * np.vstack([np.zeros(2), np.eye(2), -np.eye(2)])

    def best_radius(function, noise):
        model = fitted(function, noise, 2)
        return max((0.2, 1.0), key=lambda r: model.information(r * pairs, 20, goals))

    assert best_radius(lambda S: np.sum(S**2, axis=1), 0.5) == 1.0
    assert best_radius(lambda S: np.maximum(S, -3 * S).sum(axis=1), 0.01) == 0.2


def test_a_thin_region_keeps_its_sites_inside_itself_and_the_box():
    box, start = Box(np.zeros(2), np.ones(2)), Point.of(np.array([0.0, 0.5]), 0.0)
    turned = np.array([[1.0, 1e-3], [1.0, -1e-3]])
    region = Region.first(Task(start, box, 1e-8)).stretched(turned)
    points = region.points(antithetic_pairs(np.random.default_rng(0), 2))
    assert (points == box.clip(points)).all()
    assert np.linalg.norm(region.offsets(points), axis=1).max() < 1 + 1e-9
