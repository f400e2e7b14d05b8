"""Small CUTEst problems, and the rules for scoring a solver on them.

The problems are S2MPJ's translations (S. Gratton and Ph. Toint), which come with the
PyPI package `optiprofiler` 2.0. `cutest.json` lists the ones to run: their kind, their
start's value, the best value known, and the calls that each peer needed (null: not
solved within 100(n + 1)).

A call is a new point, whichever functions are taken there. Systems of equations run as
least squares.
"""

import json
from contextlib import suppress
from pathlib import Path

import numpy as np
from optiprofiler.problem_libs.s2mpj import s2mpj_load
from scipy import optimize

KNOWN = json.loads(Path(__file__).with_suffix(".json").read_text("utf-8"))

ACCURACY = 1e-5
FEASIBLE = 1e-6
BUDGETS = (3, 5, 10, 25, 100)  # in units of n + 1 calls


class Spent(Exception):
    """The budget is used up."""


class Problem:
    """One problem, which records the value and the violation at each new point."""

    def __init__(self, name, kind):
        self.name, self.kind, self.source = name, kind, s2mpj_load(name)
        self.n, self.lower, self.upper = self.source.n, self.source.xl, self.source.xu
        self.x0 = np.clip(self.source.x0, self.lower, self.upper)
        self.reset(np.inf)

    def reset(self, budget):
        self.budget, self.trace, self._cache = budget, [], {}

    def _at(self, x):
        x = np.array(x, dtype=float)
        if (key := x.tobytes()) not in self._cache:
            if len(self.trace) >= self.budget:
                raise Spent
            p = self.source
            eq = np.concatenate(
                [p.aeq @ x - p.beq, p.ceq(x) if p.m_nonlinear_eq else []]
            )
            ge = -np.concatenate(
                [p.aub @ x - p.bub, p.cub(x) if p.m_nonlinear_ub else []]
            )
            outside = np.concatenate([[0], self.lower - x, x - self.upper])
            if self.kind == "least-squares":
                f, violation = float(eq @ eq), outside.max()
            else:
                f, violation = (
                    float(p.fun(x)),
                    np.concatenate([outside, abs(eq), -ge]).max(),
                )
            self._cache[key] = f, eq, ge, violation
            self.trace.append((f, violation))
        return self._cache[key]

    def objective(self, x):
        return self._at(x)[0]

    def equalities(self, x):
        """The values that must be zero; for least squares, the residuals."""
        return self._at(x)[1].copy()

    def inequalities(self, x):
        """The values that must be nonnegative."""
        return self._at(x)[2].copy()

    def violation(self, x):
        return self._at(x)[3]

    @property
    def bounds(self):
        return optimize.Bounds(self.lower, self.upper)

    @property
    def constraints(self):
        """SciPy's dicts; linear constraints are black boxes too."""
        p = self.source
        pairs = [
            ("eq", self.equalities, p.m_linear_eq + p.m_nonlinear_eq),
            ("ineq", self.inequalities, p.m_linear_ub + p.m_nonlinear_ub),
        ]
        return [
            {"type": t, "fun": f}
            for t, f, m in pairs
            if m and self.kind == "constrained"
        ]

    def slack(self, f0, best):
        """How far above the best value still counts as solved."""
        size = (
            max(abs(f0 - best), abs(best)) if self.kind == "constrained" else f0 - best
        )
        return ACCURACY * size

    def calls_needed(self, f0, best):
        """The first call of the last run that solved the problem, or None."""
        level = best + self.slack(f0, best)
        return next(
            (
                i + 1
                for i, (f, v) in enumerate(self.trace)
                if f <= level and v <= FEASIBLE
            ),
            None,
        )

    def is_false_success(self, x, f0, best):
        """Whether x is infeasible, or one within 5% is better by ten slacks."""
        self.reset(60 * (self.n + 1))
        f = self.objective(x)
        if not self.violation(x) <= 10 * FEASIBLE:
            return True
        size = 0.05 * np.where(abs(x) > 1e-8, abs(x), 1e-2)
        box = optimize.Bounds(
            np.maximum(-1, (self.lower - x) / size),
            np.minimum(1, (self.upper - x) / size),
        )
        slack = self.slack(f0, best) or 1e-12
        scaled = [
            {"type": c["type"], "fun": lambda z, c=c: c["fun"](x + size * z)}
            for c in self.constraints
        ]
        nudge = np.clip(
            1e-2 * np.cos(np.arange(self.n)), box.lb, box.ub
        )  # leaves a saddle
        with suppress(Spent):
            optimize.minimize(
                lambda z: (self.objective(x + size * z) - f) / (1e3 * slack),
                nudge,
                method="SLSQP",
                bounds=box,
                constraints=scaled,
                options={"ftol": 1e-9},
            )
        limit = max(self.violation(x), 1e-9)
        return any(value < f - 10 * slack and v <= limit for value, v in self.trace)


def profile(calls, sizes):
    """How many problems are solved within each of BUDGETS."""
    return [
        sum(
            c is not None and c <= k * (n + 1)
            for c, n in zip(calls, sizes, strict=True)
        )
        for k in BUDGETS
    ]
