"""Likelihoods of the kinds that iminuit's users fit, each drawn anew from a seed."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from iminuit import cost
from scipy import special


class Case(NamedTuple):
    nll: Any
    p0: dict[str, float]
    bounds: dict[str, tuple[float | None, float | None]]


POSITIVE = (1e-9, None)
KINDS: dict[str, Callable[[np.random.Generator], Case]] = {}


def kind(make):
    KINDS[make.__name__.replace("_", " ")] = make
    return make


def normal(x, mu, sigma):
    return np.exp(-0.5 * ((x - mu) / sigma) ** 2) / (sigma * np.sqrt(2 * np.pi))


def normal_cdf(x, mu, sigma):
    return special.ndtr((x - mu) / sigma)


def decay(x, tau):
    """The exponential density on [0, 2]."""
    return np.exp(-x / tau) / (-tau * np.expm1(-2 / tau))


def peak_on_decay(rng, signal=400, background=1500):
    x = np.append(rng.normal(1, 0.1, signal), rng.exponential(1, background))
    return x[(x > 0) & (x < 2)]


def of_vector(function, start):
    """Return a case whose parameters are b0, b1, ..."""

    def nll(*b):
        return function(np.array(b))

    nll.errordef = 0.5
    return Case(nll, {f"b{i}": value for i, value in enumerate(start)}, {})


@kind
def lifetime(rng):
    t = rng.exponential(2.2e-6, 30)
    nll = cost.UnbinnedNLL(t, lambda t, tau: -t / tau - np.log(tau), log=True)
    return Case(nll, {"tau": 1e-6}, {"tau": (1e-12, None)})


@kind
def normal_sample(rng):
    nll = cost.UnbinnedNLL(rng.normal(0.3, 1.7, 200), normal)
    return Case(nll, {"mu": 0, "sigma": 1}, {"sigma": POSITIVE})


@kind
def gamma_sample(rng):
    def log_density(x, shape, rate):
        logs = shape * np.log(rate * x) - np.log(x)
        return logs - rate * x - special.gammaln(shape)

    nll = cost.UnbinnedNLL(rng.gamma(8, 0.5, 40), log_density, log=True)
    return Case(nll, {"shape": 2, "rate": 1}, {"shape": POSITIVE, "rate": POSITIVE})


@kind
def censored_weibull(rng):
    t = 900 * rng.weibull(1.6, 60)
    seen, t = t < 1000, np.minimum(t, 1000)

    def nll(shape, scale):
        hazards = np.log(shape / scale) + (shape - 1) * np.log(t[seen] / scale)
        return np.sum((t / scale) ** shape) - hazards.sum()

    nll.errordef = 0.5
    return Case(nll, {"shape": 1, "scale": 500}, {"shape": POSITIVE, "scale": POSITIVE})


PEAK = {"mu": 0.95, "sigma": 0.15, "tau": 1.5}
PEAK_BOUNDS = {"mu": (0, 2), "sigma": POSITIVE, "tau": POSITIVE}
YIELDS = {"s": (0, None), "b": (0, None)}


@kind
def mixture(rng):
    def density(x, z, mu, sigma, tau):
        return z * normal(x, mu, sigma) + (1 - z) * decay(x, tau)

    nll = cost.UnbinnedNLL(peak_on_decay(rng), density)
    return Case(nll, {"z": 0.4} | PEAK, {"z": (0, 1)} | PEAK_BOUNDS)


def intensity(x, s, b, mu, sigma, tau):
    return s + b, s * normal(x, mu, sigma) + b * decay(x, tau)


@kind
def extended(rng):
    nll = cost.ExtendedUnbinnedNLL(peak_on_decay(rng), intensity)
    return Case(nll, {"s": 300, "b": 1500} | PEAK, YIELDS | PEAK_BOUNDS)


@kind
def weak_signal_with_priors(rng):
    nll = cost.ExtendedUnbinnedNLL(peak_on_decay(rng, 25, 150), intensity)
    nll += cost.NormalConstraint(["mu", "sigma"], [1, 0.1], [0.02, 0.01])
    return Case(nll, {"s": 10, "b": 100} | PEAK, YIELDS | PEAK_BOUNDS)


@kind
def binned(rng):
    def integral(x, s, b, mu, sigma, tau):
        tail = np.expm1(-x / tau) / np.expm1(-2 / tau)
        return s * normal_cdf(x, mu, sigma) + b * tail

    nll = cost.ExtendedBinnedNLL(
        *np.histogram(peak_on_decay(rng), 40, (0, 2)), integral
    )
    return Case(nll, {"s": 300, "b": 1500} | PEAK, YIELDS | PEAK_BOUNDS)


@kind
def templates(rng):
    edges = np.linspace(0, 2, 21)
    counts = np.histogram(peak_on_decay(rng), edges)[0]
    samples = rng.normal(1, 0.1, 1000), rng.exponential(1, 2000)
    shapes = [np.histogram(sample, edges)[0] for sample in samples]
    nll = cost.Template(counts, edges, shapes, name=("s", "b"))
    return Case(nll, {"s": 800, "b": 800}, {})


@kind
def simultaneous(rng):
    first = cost.UnbinnedNLL(rng.normal(-1, 2, 100), lambda x, a, w: normal(x, a, w))
    second = cost.UnbinnedNLL(rng.normal(2, 2, 300), lambda x, b, w: normal(x, b, w))
    return Case(first + second, {"a": 0, "w": 1, "b": 1}, {"w": POSITIVE})


@kind
def damped_cosine(rng):
    def model(t, height, tau, omega, phase):
        return height * np.exp(-t / tau) * np.cos(omega * t + phase)

    t = np.linspace(0, 5, 60)
    nll = cost.LeastSquares(t, rng.normal(model(t, 3, 2, 2, 0.4), 0.2), 0.2, model)
    return Case(nll, {"height": 2, "tau": 1, "omega": 2.2, "phase": 0}, {})


def logistic(rng, size):
    design = rng.normal(size=(60 * size, size)) + rng.normal(size=(60 * size, 1))
    slopes = rng.normal(size=size) / np.sqrt(size)
    signs = np.where(rng.random(len(design)) < special.expit(design @ slopes), 1, -1)
    return of_vector(
        lambda b: np.logaddexp(0, -signs * (design @ b)).sum(), np.zeros(size)
    )


KINDS["logistic regression, 8"] = lambda rng: logistic(rng, 8)
KINDS["logistic regression, 20"] = lambda rng: logistic(rng, 20)


@kind
def poisson_regression(rng):
    design = np.vander(np.linspace(0, 2, 80), 4)
    counts = rng.poisson(np.exp(design @ [-0.1, 0.2, 0.5, 1]))
    return of_vector(
        lambda b: np.sum(np.exp(design @ b) - counts * (design @ b)), np.zeros(4)
    )
