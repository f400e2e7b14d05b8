"""Sixteen fits to measured muon, neutron and X-ray data.

The data are from FitBenchmarking (github.com/fitbenchmarking/fitbenchmarking at
84430e19, under examples/benchmark_problems; BSD-3-Clause, copyright 2019 the
FitBenchmarking developers). Each is read from NAME.txt, in columns x, y and any sigma.

`good` is the published start, or else one read off a plot. `careless` is all ones, or
has sizes and widths off by a factor of ten. BEST is the least chi-square that any
solver found from 22 starts.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.signal import lfilter
from scipy.special import erfcx

TAU = 2 * np.pi
PEAK_PLACES = {"x0", "c", "m1", "m2", "m3"}


@dataclass
class Problem:
    model: object
    x: np.ndarray
    y: np.ndarray
    sigma: object
    good: list
    careless: list

    def residuals(self, p):
        r = self.model(self.x, *p) - self.y
        return r if self.sigma is None else r / self.sigma

    @property
    def is_place(self):
        """Whether each parameter is the place of a peak."""
        code, count = self.model.__code__, len(self.good)
        names = (code.co_varnames[1 : code.co_argcount] + ("",) * count)[:count]
        return [name in PEAK_PLACES for name in names]

    def scattered(self, rng):
        """Each parameter off by up to a factor of ten, except the places of peaks."""
        good = np.array(self.good, float)
        return np.where(self.is_place, good, good * 10 ** rng.uniform(-1, 1, good.size))


def three_oscillations(t, bg, a1, l1, f1, p1, a2, l2, f2, p2, a3, l3, f3, p3):
    terms = (a1, l1, f1, p1), (a2, l2, f2, p2), (a3, l3, f3, p3)
    return bg + sum(
        a * np.exp(-k * t) * np.cos(TAU * f * t + p) for a, k, f, p in terms
    )


def static_kt(t, delta):
    u = (delta * t) ** 2
    return 1 / 3 + 2 / 3 * (1 - u) * np.exp(-u / 2)


def kt_and_stretched(t, a, delta, b, rate, beta):
    return a * static_kt(t, delta) + b * np.exp(-((rate * t) ** beta))


def dynamic_kt(t, bg, a, delta, nu):
    """Strong collisions: G = f + nu (f * G), f = static(t) exp(-nu t), by trapezia."""
    h = 0.05
    grid = h * np.arange(322)
    f = static_kt(grid, delta) * np.exp(-nu * grid)
    kernel = -nu * h * f
    kernel[0] = 1 - nu * h / 2
    if not np.isfinite(kernel).all() or kernel[0] == 0:
        return np.full(t.shape, np.nan)
    return bg + a * np.interp(t, grid, lfilter([1.0], kernel, f * (1 - nu * h / 2)))


def gauss_osc(t, bg, a, width, freq, phase):
    return bg + a * np.exp(-((width * t) ** 2)) * np.cos(TAU * freq * t + phase)


def gauss_osc_shared(x, width, freq, b0, a0, p0, b1, a1, p1, b2, a2, p2, b3, a3, p3):
    bg, a, phase = np.array([[b0, b1, b2, b3], [a0, a1, a2, a3], [p0, p1, p2, p3]])[
        :, x[1].astype(int)
    ]
    return gauss_osc(x[0], bg, a, width, freq, phase)


def decay(t, n, tau, bg):
    return n * np.exp(-t / tau) + bg


def back_to_back(x, c0, c1, area, a, b, x0, s):
    s = abs(s)

    def tail(rate, d):
        """An exponential smeared by a Gaussian, with no cancellation at large rates."""
        z = (rate * s + d / s) / np.sqrt(2)
        far = np.exp(-0.5 * (d / s) ** 2) * erfcx(np.abs(z))
        return (
            np.where(
                z > 0,
                far,
                2 * np.exp(np.minimum(rate * (rate * s * s / 2 + d), 700)) - far,
            )
            / 2
        )

    return c0 + c1 * x + area * a * b / (a + b) * (tail(a, x - x0) + tail(b, x0 - x))


def gauss(x, h, c, s):
    return h * np.exp(-0.5 * ((x - c) / s) ** 2)


def lorentz(x, h, c, w):
    return h / (1 + ((x - c) / w) ** 2)


def gauss_on_line(x, c0, c1, h, c, s):
    return c0 + c1 * x + gauss(x, h, c, s)


def two_gauss(x, c0, c1, h1, m1, s1, h2, m2, s2):
    return c0 + c1 * x + gauss(x, h1, m1, s1) + gauss(x, h2, m2, s2)


def split_voigt(x, bg, h, c, left, right, eta):
    w = np.where(x < c, left, right)
    return (
        bg
        + eta * lorentz(x, h, c, w)
        + (1 - eta) * gauss(x, h, c, w / np.sqrt(np.log(4)))
    )


def quasielastic(x, bg, c, h1, s, h2, w):
    return bg + gauss(x, h1, c, s) + lorentz(x, h2, c, w)


def three_lorentz(x, c0, c1, h1, m1, w1, h2, m2, w2, h3, m3, w3):
    return (
        c0
        + c1 * x
        + lorentz(x, h1, m1, w1)
        + lorentz(x, h2, m2, w2)
        + lorentz(x, h3, m3, w3)
    )


NODES = np.linspace(-3, 3, 21)


def spheres(q, scale, radius, spread, bg):
    r = 1 + spread * NODES
    weight = np.exp(-(NODES**2) / 2) * r**6
    u = np.outer(q, radius * r)
    return (
        bg
        + scale * (3 * (np.sin(u) - u * np.cos(u)) / u**3) ** 2 @ weight / weight.sum()
    )


def load(folder):
    """Return the problems by name."""
    problems = {}

    def read(name):
        return np.loadtxt(Path(folder, f"{name}.txt")).T.copy()

    def add(name, model, good, careless=None, data=None):
        x, y, *sigma = read(name) if data is None else data
        careless = careless or [1] * len(good)
        problems[name] = Problem(
            model, x, y, sigma[0] if sigma else None, good, careless
        )

    add(
        "emu_67068",
        three_oscillations,
        [0.05, 0.2, 0.2, 0.1, 0, 0.2, 0.2, 1, 0, 0.2, 0.2, 5, 0],
        [0.5, 2, 2, 0.1, 0, 2, 2, 1, 0, 2, 2, 5, 0],
    )
    add("emu_73673", kt_and_stretched, [0.2] * 5)
    add("hifi_113856", dynamic_kt, [0, 0.2, 0.2, 0.1])
    add("hifi_116891", dynamic_kt, [0, 0.2, 0.2, 0.1])
    add("musr_fwd", gauss_osc, [0, 0.2, 0.2, 1, 0])
    banks = [read("musr_" + k) for k in ("bkwd", "bottom", "fwd", "top")]
    t, y, sigma = np.hstack(banks)
    bank = np.repeat(np.arange(4.0), [b.shape[1] for b in banks])
    add(
        "musr_shared",
        gauss_osc_shared,
        [0.2, 1] + [0, 0.2, 0] * 4,
        data=(np.array([t, bank]), y, sigma),
    )
    add("hifi_counts", decay, [60000, 1.5, 0])
    add(
        "enginx_5",
        back_to_back,
        [0, 0, 15.1595, 1, 0.05, 13072.9, 0.854238],
        [0, 0, 151.595, 1, 0.5, 13072.9, 8.54238],
    )
    add(
        "enginx_19",
        back_to_back,
        [0, 0, 597.076, 1, 0.05, 24027.5, 22.9096],
        [1, 1, 1, 1, 1, 24027.5, 1],
    )
    add(
        "enginx_23",
        back_to_back,
        [0, 0, 26061.4, 1, 0.05, 37027.1, 38.7105],
        [0, 0, 2606.14, 1, 0.5, 37027.1, 3.87105],
    )
    add(
        "vesuvio",
        two_gauss,
        [0, 0, 0.0271028, 3.71946e-4, 1e-5, 0.0979798, 1.67e-4, 1.7267e-5],
        [0, 0, 1, 3.7e-4, 1e-4, 1, 1.67e-4, 1e-4],
    )
    add("wish_1", gauss_on_line, [5986, 0, 22701, 58.953, 1], [1, 1, 1, 58.953, 1])
    add("gem", split_voigt, [0.0567, 2, 8850, 60, 70, 0.2], [1, 1, 8850, 600, 700, 1])
    add("osiris", quasielastic, [0, 0, 2, 0.01, 0.8, 0.02])
    add(
        "ndos2al10",
        three_lorentz,
        [10, 0, 30, 7.4, 0.5, 50, 12.3, 0.5, 70, 17.6, 0.5],
        [1, 1, 1, 7, 5, 1, 12, 5, 1, 18, 5],
    )
    add("saxs_100nm", spheres, [400, 600, 0.05, 0.02], [40, 500, 0.5, 0.2])
    return problems


BEST = {
    "emu_67068": 806.1273518,
    "emu_73673": 1044.26564,
    "hifi_113856": 2702.210433,
    "hifi_116891": 921.9806062,
    "musr_fwd": 1176.054157,
    "musr_shared": 4503.367397,
    "hifi_counts": 2758.095842,
    "enginx_5": 14.58162029,
    "enginx_19": 54.39786105,
    "enginx_23": 76.09344932,
    "vesuvio": 991.4100029,
    "wish_1": 22833351.31,
    "gem": 684.961201,
    "osiris": 603.0299905,
    "ndos2al10": 261.9273074,
    "saxs_100nm": 14805.12415,
}
