"""Data profiles of the default methods and their peers on the Moré-Wild problems.

A problem is solved once some evaluated point has true f ≤ fL + τ(f₀ − fL), where fL is
the least value known. Every call counts, differencing included. A data profile is the
number of problems solved within α(n + 1) calls (Moré and Wild, 2009).

`benchmarks.least_squares` and `benchmarks.minimize` each list their `SOLVERS` and
`SUITES`; `main` runs both, prints the tables and draws docs/profiles.png.
"""

import hashlib
import importlib
import json
import math
import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any, Literal, TypeAlias

import numpy as np

from benchmarks.suites import more_wild
from pyport.methods.protocol import Matrix, Vector

ROOT = Path(__file__).parent.parent
CACHE = ROOT / "build" / "profiles"
PICTURE = ROOT / "docs" / "profiles.png"
BEST_KNOWN = json.loads(
    (ROOT / "benchmarks" / "suites" / "more_wild_best.json").read_text("utf-8")
)

BUDGETS = (5, 10, 25, 100)  # in units of n + 1 calls
TAU = {"smooth": 1e-5, "noisy": 1e-3, "nonsmooth": 1e-3}
NOISE = 1e-3  # relative, on each residual
PERTURBATION = 0.1  # relative, of the start in the second form


@dataclass(frozen=True)
class Solver:
    """`run(fun, x0, max_evals)` minimises with tight tolerances and no other hint.

    A peer names its distribution as `package`, and its results are cached under its
    name and that package's version: rename it when its settings change.
    """

    name: str
    run: Callable[[Callable[[Vector], Any], Vector, int], object]
    package: str | None = None


@dataclass(frozen=True)
class Suite:
    """One form of the 53 problems.

    With `residuals` the solver is given the residual vector, else the objective. The
    second form, `moved`, perturbs each start, moves the origin and permutes the
    variables. Counts are means over `seeds`, where anything is random.
    """

    kind: Literal["smooth", "noisy", "nonsmooth"]
    residuals: bool = False
    moved: bool = False
    seeds: Sequence[int] = (0, 1, 2)

    @property
    def title(self) -> str:
        return f"{self.kind}, moved" if self.moved else self.kind

    def trials(self) -> Iterator["Trial"]:
        """Yield a fresh trial of every problem, seed by seed."""
        is_random = self.moved or self.kind == "noisy"
        for seed in self.seeds if is_random else self.seeds[:1]:
            for index, problem in enumerate(more_wild.PROBLEMS):
                yield Trial(self, problem, np.random.default_rng([seed, index]))


class _TrialOver(Exception):
    """Raised through the solver once the problem is solved or the budget is spent."""


class Trial:
    """One problem as a solver sees it: a function that counts and scores its calls."""

    def __init__(
        self, suite: Suite, problem: more_wild.Problem, rng: np.random.Generator
    ) -> None:
        self.suite, self.problem, self._rng = suite, problem, rng
        n, start = problem.n, problem.x0
        self._origin, self._order = np.zeros(n), np.arange(n)
        if suite.moved:
            size = np.where(start == 0, 1.0, np.abs(start))
            start = start + PERTURBATION * size * rng.uniform(-1, 1, n)
            self._origin = np.maximum(size, 1) * rng.standard_normal(n)
            self._order = rng.permutation(n)
        self.x0 = (start - self._origin)[np.argsort(self._order)]
        form = "nonsmooth" if suite.kind == "nonsmooth" else "smooth"
        least = BEST_KNOWN[problem.name][form]["fL"]
        self.target = least + TAU[suite.kind] * (getattr(problem, form)(start) - least)
        self.max_evals = BUDGETS[-1] * (n + 1)
        self.calls = 0
        self.solved = False

    def __call__(self, z: Vector) -> Any:
        # Some solvers make a few more calls before an exception stops them.
        if self.solved or self.calls == self.max_evals:
            raise _TrialOver
        self.calls += 1
        true, seen = self._values(np.asarray(z)[self._order] + self._origin)
        if true <= self.target:
            self.solved = True
            raise _TrialOver
        return seen

    def _values(self, x: Vector) -> tuple[float, Any]:
        """Return the true objective, and what the solver is told."""
        if self.suite.kind == "nonsmooth":
            value = self.problem.nonsmooth(x)
            return value, value
        r = self.problem.residuals(x)
        true = float(r @ r)
        if self.suite.kind == "noisy":
            r = r * (1 + NOISE * self._rng.standard_normal(r.size))
        return true, r if self.suite.residuals else float(r @ r)

    def cost(self, solver: Solver) -> float:
        """Run the solver; return its calls over n + 1, or inf if it did not solve."""
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            try:
                solver.run(self, self.x0.copy(), self.max_evals)
            except _TrialOver:
                pass
            except Exception:
                # A peer that gives up by raising has not solved it. Ours may not.
                if solver.package is None or self.calls == 0:
                    raise
        return self.calls / (self.problem.n + 1) if self.solved else math.inf


# The costs of each solver, by its name: a row for each seed, a column for each problem.
Profiles: TypeAlias = dict[str, Matrix]


def measure(solver: Solver, suite: Suite) -> Matrix:
    """Return the cost of every trial, from the cache if the solver is a peer."""
    trials = list(suite.trials())

    def costs() -> Matrix:
        each = np.array([trial.cost(solver) for trial in trials])
        return each.reshape(-1, len(more_wild.PROBLEMS))

    if not solver.package:
        return costs()
    problems = [(t.x0.tolist(), t.target, t.max_evals) for t in trials]
    return cached(solver, suite.title, [suite.residuals, NOISE, problems], costs)


def cached(
    peer: Solver, title: str, key: list[object], compute: Callable[[], Matrix]
) -> Matrix:
    """Return a peer's counts, which are kept until the key or its version changes."""
    versions = [version(name) for name in (str(peer.package), "numpy", "scipy")]
    digest = hashlib.sha256(repr([peer.name, versions, title, *key]).encode())
    label = re.sub(r"\W+", "-", f"{peer.name} {title}").strip("-")
    if not (path := CACHE / f"{label}-{digest.hexdigest()[:12]}.txt").exists():
        counts = compute()
        CACHE.mkdir(parents=True, exist_ok=True)
        np.savetxt(path, counts)
    return np.loadtxt(path, ndmin=2)


def compare(
    solvers: Sequence[Solver], suites: Sequence[Suite]
) -> dict[Suite, Profiles]:
    """Run every solver on every suite."""
    return {
        suite: {solver.name: measure(solver, suite) for solver in solvers}
        for suite in suites
    }


def solved_within(costs: Matrix, budgets: Sequence[float] | Vector = BUDGETS) -> Vector:
    """Return the number of problems solved within each budget, as a mean over seeds."""
    return np.array([np.sum(costs <= budget) / len(costs) for budget in budgets])


def markdown_table(header: Sequence[str], rows: Sequence[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)


def table(results: dict[Suite, Profiles]) -> str:
    """Return the counts at 5/10/25/100(n + 1) calls, a column for each suite."""

    def cell(costs: Matrix) -> str:
        return "/".join(f"{count:.0f}" for count in solved_within(costs))

    names = next(iter(results.values()))
    return markdown_table(
        ["Solver", *(suite.title for suite in results)],
        [[name, *(cell(each[name]) for each in results.values())] for name in names],
    )


def draw(results: dict[str, dict[Suite, Profiles]], path: Path = PICTURE) -> None:
    """Draw one panel for each task and suite, with the second form below the first."""
    from matplotlib.figure import Figure

    widths = [sum(not suite.moved for suite in each) for each in results.values()]
    figure = Figure(figsize=(3.1 * sum(widths), 7.4), layout="constrained")
    parts = figure.subfigures(1, len(results), width_ratios=widths, squeeze=False)[0]
    for part, (task, suites) in zip(parts, results.items(), strict=True):
        kinds = list(dict.fromkeys(suite.kind for suite in suites))
        axes = part.subplots(2, len(kinds), sharex=True, sharey=True, squeeze=False)
        for suite, profiles in suites.items():
            _draw_panel(
                axes[int(suite.moved), kinds.index(suite.kind)], suite, profiles
            )
        for panel in axes[-1]:
            panel.set_xlabel("evaluations / (n + 1)")
        for panel in axes[:, 0]:
            panel.set_ylabel(f"problems solved, of {len(more_wild.PROBLEMS)}")
        part.suptitle(task, fontweight="bold")
        lines, names = axes[0, 0].get_legend_handles_labels()
        part.legend(
            lines, names, loc="outside lower center", ncols=len(kinds), frameon=False
        )
    path.parent.mkdir(exist_ok=True)
    figure.savefig(path, dpi=100)


def _draw_panel(panel: Any, suite: Suite, profiles: Profiles) -> None:
    budgets = np.geomspace(1, BUDGETS[-1], 200)
    for name, costs in profiles.items():
        ours = {"color": "black", "linewidth": 2.2, "zorder": 3}
        style = ours if name.startswith("pyport") else {"linewidth": 1.2}
        panel.step(
            budgets, solved_within(costs, budgets), where="post", label=name, **style
        )
    panel.set(
        xscale="log", xlim=(1, BUDGETS[-1]), ylim=(-1, len(more_wild.PROBLEMS) + 1)
    )
    panel.set_title(f"{suite.title} (τ = {TAU[suite.kind]:g})", fontsize=10)
    panel.set_xticks([1, *BUDGETS], labels=[1, *BUDGETS])
    panel.grid(alpha=0.3)


def main() -> None:
    results = {}
    for task in ("least_squares", "minimize"):
        module = importlib.import_module(f"benchmarks.{task}")
        results[task] = compare(module.SOLVERS, module.SUITES)
        print(f"`{task}`: problems solved of 53 within 5/10/25/100(n + 1) calls\n")
        print(table(results[task]), end="\n\n", flush=True)
    draw(results)
    print(f"The profiles are drawn in {PICTURE.relative_to(ROOT)}.")
