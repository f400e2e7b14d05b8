"""Seeded problems that mix the traits of real ones, round a minimum that is known.

In variables u of size 1 the residuals are nearly linear. The limits that hold at the
solution are drawn first, and then what is left of the residuals there, so that its
gradient is what those limits push back.
"""

import zlib

import numpy as np

import pyport

TRAITS = (
    "units",
    "small start",
    "symmetric",
    "bounds",
    "failing bounds",
    "wall",
    "scattered",
    "noise",
    "constraints",
)


class Generated:
    def __init__(self, seed, n, traits):
        rng = self._rng = np.random.default_rng(seed)
        self.traits = traits
        self._a = np.vstack([np.eye(n), rng.normal(size=(n + 2, n)) / np.sqrt(n)])
        self._solution = rng.uniform(0.5, 2, n) * rng.choice([-1, 1], n)
        self._bad = rng.choice([np.nan, np.inf, 1e10, 1e300])
        self._units = 10.0 ** (rng.integers(-12, 9, n) * ("units" in traits))
        self.noise = 10.0 ** rng.integers(-7, -3) * ("noise" in traits)

        start = self._solution * rng.uniform(0.2, 2, n)
        if "small start" in traits:
            start[::2] *= 10.0 ** rng.integers(-12, -2, start[::2].size)
        self._lower, self._upper = np.full(n, -np.inf), np.full(n, np.inf)
        push = np.zeros(n)
        if {"bounds", "failing bounds"} & {*traits}:
            self._lower, self._upper = self._solution - 9, self._solution + 9
            for i in range(1, n, 3):
                side = np.sign(start[i] - self._solution[i])
                (self._lower if side > 0 else self._upper)[i] = self._solution[i]
                push[i] = side * rng.uniform(0.3, 1)
        # Each limit is a ball, or nearly a plane, that holds the start.
        self._balls = {}
        for trait in sorted({"wall", "constraints"} & {*traits}):
            away = start - self._solution
            inward = away / np.linalg.norm(away) + rng.normal(size=n) / np.sqrt(9 * n)
            inward /= np.linalg.norm(inward)
            self._balls[trait] = inward, rng.choice([0, 0.4]) / np.linalg.norm(away) / 2
            push += rng.uniform(0.3, 1) * inward
        self._rest = self._a @ np.linalg.solve(self._a.T @ self._a, push)
        # Two more variables, which start where their product has no slope.
        extra = 2 * ("symmetric" in traits)
        self.x0 = np.append(start * self._units, np.zeros(extra))
        self.lower = np.append(self._lower * self._units, np.full(extra, -np.inf))
        self.upper = np.append(self._upper * self._units, np.full(extra, np.inf))
        self.least = self._rest @ self._rest + 1

    def exact(self, x):
        n = self._units.size
        z = self._a @ (x[:n] / self._units - self._solution)
        pair = [x[n] * x[n + 1] - 1, x[n] - x[n + 1]] if x.size > n else []
        return np.concatenate([z + z**3 / (10 + 10 * z**2) + self._rest, pair, [1]])

    def jacobian(self, x):
        steps = 1e-40 * np.append(self._units, np.ones(x.size - self._units.size))
        return np.imag([self.exact(z) for z in x + 1j * np.diag(steps)]).T / steps

    def room(self, trait, x):
        inward, curvature = self._balls[trait]
        move = x[: self._units.size] / self._units - self._solution
        return inward @ move - curvature * move @ move

    def fails(self, x):
        traits, is_start = self.traits, (x == self.x0).all()
        is_on_bound = ((x == self.lower) | (x == self.upper)).any()
        return not is_start and (
            ("wall" in traits and self.room("wall", x) < 0)
            or ("failing bounds" in traits and is_on_bound)
            or ("scattered" in traits and zlib.crc32(x.tobytes()) % 7 == 0)
        )

    def residuals(self, x):
        r = self.exact(x)
        r = r + self.noise * self._rng.normal(size=r.size)
        return np.full(r.size, self._bad) if self.fails(x) else r

    def objective(self, x):
        r = self.exact(x)
        return self._bad if self.fails(x) else r @ r + self.noise * self._rng.normal()

    def excess(self, x):
        return np.sum(self.exact(x) ** 2) - self.least

    def solve(self, solver, x0=None, *, has_jac=False, **keywords):
        x0, bounds = self.x0 if x0 is None else x0, (self.lower, self.upper)
        with np.errstate(all="ignore"):
            if solver.is_least_squares:
                jac = self.jacobian if has_jac or solver.method == "fltpl" else None
                return pyport.least_squares(
                    self.residuals,
                    x0,
                    (),
                    solver.method,
                    jac=jac,
                    bounds=bounds,
                    **keywords,
                )
            if "constraints" in self.traits:
                keywords["constraints"] = lambda x: self.room("constraints", x)
            if has_jac:
                keywords["jac"] = lambda x: 2 * self.exact(x) @ self.jacobian(x)
            pairs = np.transpose(bounds)
            return pyport.minimize(
                self.objective, x0, (), solver.method, bounds=pairs, **keywords
            )
