"""Seeded convex problems that are rough as simulators are, round a known minimum.

Each draws a shape, a kind of roughness, units, limits and a batch. In variables u of
size 1, it is a convex function of A(u − u*), plus the slope that its limits push back.
"""

import zlib

import numpy as np

SHAPES = {
    "bowl": lambda z: z @ z,
    "soft": lambda z: np.sum(np.logaddexp(z, -z) - np.log(2)),
    "sum of kinks": lambda z: abs(z).sum(),
    "largest kink": lambda z: abs(z).max(),
    "bowl and kink": lambda z: z @ z + abs(z[0]),
}
ROUGHNESS = (
    "exact",
    "rounded output",
    "fixed decimals",
    "rounded input",
    "noise",
    "jitter",
)
_SIZES = 1, 2, 2, 3, 3, 4, 5, 6, 8


def rounded(values, digits: int):
    """Return the values as a program prints them, to so many significant digits."""
    return np.vectorize(lambda value: float(f"{value:.{digits}g}"))(values)[()]


class Rough:
    """`shape` and `roughness` are drawn unless they are given."""

    def __init__(self, seed: int, shape=None, roughness=None, n=None) -> None:
        rng = self._rng = np.random.default_rng(seed)
        drawn = [rng.choice(each).item() for each in (list(SHAPES), ROUGHNESS, _SIZES)]
        self.shape, self.roughness = shape or drawn[0], roughness or drawn[1]
        self.n = n = n or drawn[2]
        self.batch = int(rng.choice([1, 1, 1, 4]))
        self.digits = int(rng.integers(4, 8))
        rotation = np.linalg.qr(rng.normal(size=(n, n)))[0]
        self._a = np.geomspace(1, 10 ** -rng.uniform(0, 1.5), n)[:, None] * rotation
        self._solution = rng.uniform(0.5, 2, n) * rng.choice([-1, 1], n)
        self._units = 10.0 ** (rng.integers(-6, 7, n) * (rng.random() < 0.4))
        self._offset = rng.choice([0, 0.3, 1, 5])
        self._height = 10.0 ** (rng.integers(-6, 7) * (rng.random() < 0.3))
        start = self._solution + rng.uniform(-2, 2, n)
        self.x0 = start * self._units

        self.limits = rng.choice(["none", "none", "bounds", "constraint"]).item()
        self._push = np.zeros(n)
        self.bounds, self.constraints = None, ()
        inward = (start - self._solution) / np.linalg.norm(start - self._solution)
        if self.limits == "bounds":
            ends = self._solution[:, None] + [-4.0, 4.0]
            for i in range(1, n, 3):
                ends[i, int(inward[i] < 0)] = self._solution[i]
                self._push[i] = np.sign(inward[i]) * rng.uniform(0.1, 1)
            self.bounds = ends * self._units[:, None]
        elif self.limits == "constraint":
            self._push = rng.uniform(0.1, 1) * inward
            self.constraints = lambda x: inward @ (x / self._units - self._solution)

    def __str__(self) -> str:
        traits = self.shape, self.roughness, f"{self.digits} digits", self.limits
        return ", ".join([*traits, f"n = {self.n}", f"batch {self.batch}"])

    def excess(self, x) -> float:
        """Return how far the exact function is above its minimum."""
        move = x / self._units - self._solution
        return float(SHAPES[self.shape](self._a @ move) + self._push @ move)

    def objective(self, x) -> float:
        kind, size = self.roughness, 10.0**-self.digits
        f = self._offset + self.excess(
            rounded(x, self.digits) if kind == "rounded input" else x
        )
        if kind == "noise":
            f += 10 * size * self._rng.normal()
        elif kind == "jitter":  # the same x always gives the same error
            f += 10 * size * (zlib.crc32(x.tobytes()) / 2**31 - 1)
        elif kind == "fixed decimals":
            f = round(f, self.digits - 1)
        f *= self._height
        return rounded(f, self.digits) if kind == "rounded output" else f

    @property
    def error(self) -> float:
        """The size of the error in a value near the minimum, in units of `excess`."""
        size = 10.0 ** (1 - self.digits)
        if self.roughness == "rounded output":
            return size * self._offset
        if self.roughness == "rounded input":
            moves = size * np.diag(self._solution * self._units)
            centre = self._solution * self._units
            return sum(
                max(self.excess(centre + move), self.excess(centre - move))
                for move in moves
            )
        return 0.0 if self.roughness == "exact" else size

    def shortfall(self, x) -> float:
        """Return the excess in units of 10 errors plus 1e-6 of the start's excess."""
        return self.excess(x) / (10 * self.error + 1e-6 * self.excess(self.x0))

    def arguments(self) -> dict:
        """Return the keywords of `pyport.minimize`."""
        return {
            "fun": self.objective,
            "x0": self.x0,
            "bounds": self.bounds,
            "constraints": self.constraints,
            "batch": self.batch,
        }
