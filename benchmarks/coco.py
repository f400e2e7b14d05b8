"""Minimisation from bounds alone: the share of COCO's targets within each budget."""

import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy.optimize

import pyport
from benchmarks.suites import bbob
from benchmarks.timing import print_markdown
from pyport.methods.protocol import Matrix

ROOT = Path(__file__).parents[1]
PICTURE, CACHE = ROOT / "docs" / "coco.png", ROOT / "build" / "coco"
OURS = "pyport global"


def _ours(f: Any, bounds: Any, is_whole: Any, budget: int, seed: int) -> None:
    given: Any = {"bounds": bounds, "max_evals": budget, "options": {"seed": seed}}
    pyport.minimize(f, None, method="global", integrality=is_whole, **given)


def _random_start(bounds: Any, seed: int) -> Any:
    return np.random.default_rng(seed).uniform(*np.transpose(bounds))


def _slsqp(f: Any, bounds: Any, is_whole: Any, budget: int, seed: int) -> None:
    start, options = _random_start(bounds, seed), {"ftol": 1e-12, "maxiter": budget}
    scipy.optimize.minimize(f, start, method="SLSQP", bounds=bounds, options=options)


def _evolution(f: Any, bounds: Any, is_whole: Any, budget: int, seed: int) -> None:
    scipy.optimize.differential_evolution(f, bounds, rng=seed, integrality=is_whole)


def _annealing(f: Any, bounds: Any, is_whole: Any, budget: int, seed: int) -> None:
    scipy.optimize.dual_annealing(f, bounds, rng=seed)


def _cma(f: Any, bounds: Any, is_whole: Any, budget: int, seed: int) -> None:
    import cma

    lower, upper = np.transpose(bounds).astype(float)
    options = {
        "bounds": [list(lower), list(upper)],
        "CMA_stds": upper - lower,
        "integer_variables": np.flatnonzero(is_whole).tolist(),
        "seed": seed,
        "verbose": -9,
    }
    cma.fmin2(f, _random_start(bounds, seed), 0.2, options, restarts=9)


class Suite(NamedTuple):
    name: str
    cases: list[bbob.Case]
    budgets: tuple[int, ...]  # times n
    peers: dict[str, Callable[..., None]]

    @property
    def grid(self) -> Any:
        return np.union1d(np.geomspace(1, self.budgets[-1], 60).round(), self.budgets)


_CMA, _EVOLUTION = {"IPOP-CMA-ES": _cma}, {"SciPy differential_evolution": _evolution}
_SLSQP = {"SciPy SLSQP, restarts": _slsqp}
_ALL = _CMA | _SLSQP | {"SciPy dual_annealing": _annealing} | _EVOLUTION
SUITES = (
    Suite("n = 2, 5, 10", bbob.cases((2, 5, 10)), (30, 100, 300, 1000), _ALL),
    Suite("other instances", bbob.cases((2, 5, 10), (5, 6)), (30, 100, 300, 1000), {}),
    Suite("mixed", bbob.cases([5]), (12, 50), _CMA | _EVOLUTION),
    Suite("n = 20, 40", bbob.cases((20, 40), [3]), (30, 100, 300), _CMA | _SLSQP),
)


def measure(name: str, solve: Callable[..., None], suite: Suite) -> Matrix:
    """Return the scores on the suite's grid, a row for each case. Peers' are kept."""
    path = CACHE / f"{name}, {suite.name}.txt"
    if name == OURS or not path.exists():
        with warnings.catch_warnings(action="ignore"):
            is_mixed = suite.name == "mixed"
            rows = [bbob.run(solve, case, suite.grid, is_mixed) for case in suite.cases]
        CACHE.mkdir(parents=True, exist_ok=True)
        np.savetxt(path, 100 * np.array(rows))
    return np.loadtxt(path)


def draw(suite: Suite, results: dict[str, Matrix]) -> None:
    from matplotlib.figure import Figure

    groups = {"all 24 functions": bbob.FUNCTIONS, **bbob.GROUPS}
    figure = Figure(figsize=(12, 3.6), layout="constrained")
    panels = figure.subplots(1, len(groups), sharey=True)
    for panel, (title, functions) in zip(panels, groups.items(), strict=True):
        chosen = [case.function in functions for case in suite.cases]
        for name, scores in results.items():
            ours = {"color": "black", "linewidth": 2.2, "zorder": 3}
            style = ours if name == OURS else {"linewidth": 1.2}
            panel.plot(suite.grid, scores[chosen].mean(axis=0), label=name, **style)
        panel.set(xscale="log", xlabel="evaluations / n", title=title, ylim=(0, 100))
        panel.set_xlim(1, suite.budgets[-1])
        panel.grid(alpha=0.3)
    panels[0].set_ylabel("per cent of targets reached")
    lines, names = panels[0].get_legend_handles_labels()
    figure.legend(lines, names, loc="outside lower center", ncols=5, frameon=False)
    figure.savefig(PICTURE, dpi=90)


def main() -> None:
    for suite in SUITES:
        solvers = {OURS: _ours} | suite.peers
        results = {name: measure(name, solve, suite) for name, solve in solvers.items()}
        columns = np.isin(suite.grid, suite.budgets)
        print_markdown(
            [suite.name, *(f"{budget}n calls" for budget in suite.budgets)],
            (
                [name, *rows.mean(axis=0)[columns].round(1)]
                for name, rows in results.items()
            ),
        )
        if suite is SUITES[0]:
            draw(suite, results)
    print(f"The curves are drawn in {PICTURE.relative_to(ROOT)}.")
