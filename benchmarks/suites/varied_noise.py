"""More kinds of stochastic problem, scored as those of `loud_noise.py` are."""

import numpy as np

from benchmarks.suites.loud_noise import Problem

# Each has the mean 0, and all but Student's have the variance 1.
NOISES = {
    "normal": lambda rng: rng.standard_normal(),
    "skewed": lambda rng: (rng.lognormal() - np.exp(0.5)) / np.sqrt(np.e**2 - np.e),
    "heavy": lambda rng: rng.standard_t(2.5),
}


def problem(mean, x0, bounds, share, noise="normal", size=None, fails=None, least=0.0):
    """Add noise of this share of the start's gap, times `size(x)` if that is given."""
    x0 = np.array(x0, float)
    sigma = share * (mean(x0) - least)

    def sample(x, rng):
        if fails and fails(x, rng) and (x != x0).any():  # or no run could begin
            return np.nan
        return mean(x) + sigma * (size(x) if size else 1) * NOISES[noise](rng)

    return Problem(mean, sample, x0, bounds and [bounds] * x0.size, least)


def turned(shape, n, condition=10.0):
    """Return x ↦ shape(A(x − x*)), for a matrix A with random singular vectors."""
    rng = np.random.default_rng(100 + n)
    turn = np.linalg.qr(rng.standard_normal((n, n)))[0]
    matrix = np.geomspace(1, np.sqrt(condition), n)[:, None] * turn
    centre = rng.uniform(-1, 1, n)
    return lambda x: float(shape(matrix @ (x - centre)))


def in_units(base, units):
    units = np.array(units, float)
    return Problem(
        lambda x: base.mean(x / units),
        lambda x, rng: base.sample(x / units, rng),
        base.x0 * units,
        base.bounds and (np.array(base.bounds) * units[:, None]).tolist(),
        base.least,
    )


def square(z):
    return z @ z


def lopsided(z):
    return np.sum(np.expm1(np.minimum(z, 200)) - z)


def soft(z):
    return np.sum(np.hypot(1, z) - 1)


def well(z):
    return -np.expm1(-z @ z / 8)


def tilted_kink(z):
    return np.sum(np.maximum(z, -3 * z))


def on_bounds(x):
    return x[0] + (x[1] + 0.5) ** 2 - 0.25 + np.sum((x[2:] - 1 - x[0] / 2) ** 2)


def rosenbrock(x):
    return 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2


def ring(x):
    return 4 * (np.hypot(x[0], x[1]) - 1) ** 2 + (x[0] - 1) ** 2 / 2 + x[2] ** 2


def queue(x):
    """The cost of service at the rate x, and of waiting, for arrivals at rate 1."""
    return x[0] + 2 / (x[0] - 1)


_BOWL = turned(square, 3)
_BOX = (-4, 4)

PROBLEMS = {
    "skewed noise": problem(turned(soft, 3), [2] * 3, _BOX, 0.1, "skewed"),
    "heavy tails": problem(turned(soft, 4), [2] * 4, _BOX, 0.05, "heavy"),
    "noise in proportion": problem(
        _BOWL, [2] * 3, _BOX, 0.02, size=lambda x: 1 + 15 * _BOWL(x) / _BOWL(2)
    ),
    "noise on one side": problem(
        turned(soft, 2), [2, 2], _BOX, 0.05, "skewed", lambda x: np.exp(x[0] / 2)
    ),
    "on two bounds": problem(on_bounds, [2] * 4, (0, 4), 0.05),
    "mixed units": in_units(
        problem(turned(soft, 4), [2] * 4, _BOX, 0.05), [1e-6, 1, 1e3, 1e8]
    ),
    "mixed units, no bounds": in_units(
        problem(turned(soft, 3), [2] * 3, None, 0.05), [1e-6, 1, 1e5]
    ),
    "mixed units, from 0": in_units(
        problem(turned(soft, 3), [0] * 3, None, 0.03), [1e-2, 1, 1e2]
    ),
    "far start": problem(lambda x: _BOWL(x - 300), [1] * 3, None, 0.001),
    "far start, linear": problem(turned(soft, 5), [100] * 5, None, 0.003),
    "lopsided 1": problem(lopsided, [-3], (-6, 6), 0.1),
    "lopsided 3": problem(turned(lopsided, 3, 4), [-1.5] * 3, _BOX, 0.05),
    "lopsided 10": problem(turned(lopsided, 10, 2), [1] * 10, None, 0.02),
    "well, no bounds": problem(turned(well, 3, 3), [1] * 3, None, 0.1),
    "kinks": problem(turned(tilted_kink, 2), [2, 2], _BOX, 0.03),
    "quartic": problem(turned(lambda z: (z @ z) ** 2, 4), [2] * 4, _BOX, 0.01),
    "ring": problem(ring, [-0.3, 1.2, 0.5], (-2, 2), 0.03),
    "queue": problem(
        queue,
        [6],
        (1.05, 10),
        0.1,
        "skewed",
        lambda x: 1 / (x[0] - 1),
        least=1 + 8**0.5,
    ),
    "ill-conditioned": problem(turned(square, 6, 1e4), [2] * 6, None, 0.001),
    "idle variables": problem(lambda x: soft(x[:2]), [2] * 5, None, 0.05),
    "20 variables": problem(turned(soft, 20), [2] * 20, _BOX, 0.02),
    "a fifth fail": problem(
        _BOWL, [2] * 3, _BOX, 0.1, fails=lambda x, rng: rng.random() < 0.2
    ),
    "a wall nearby": problem(
        square, [2] * 3, None, 0.05, fails=lambda x, rng: x[0] + x[1] < -0.5
    ),
    "no noise, valley": problem(rosenbrock, [-1.2, 1], None, 0.0),
    "no noise, lopsided": problem(turned(lopsided, 6), [1] * 6, None, 0.0),
}
