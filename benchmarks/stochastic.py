"""Stochastic simulations: regret, the coverage of `fun_error`, rounds and own time.

PyBADS is slow, so it runs only at the short budget, and not on the varied problems.
"""

import warnings
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np

import pyport
from benchmarks.suites import loud_noise, varied_noise
from benchmarks.suites.loud_noise import BUDGETS, SEEDS, Problem, regret
from benchmarks.timing import own_time, print_markdown
from pyport.methods.protocol import Vector

Function = Callable[[Vector], float]
SUITES = {"loud noise": loud_noise.PROBLEMS, "varied noise": varied_noise.PROBLEMS}
WORKERS = 8
COVERAGE_SEEDS = range(20)


def stochastic(
    f: Function, x0: Vector, bounds: Any, budget: int, seed: int, **more: Any
) -> pyport.Result:
    more |= {"bounds": bounds, "max_evals": budget, "options": {"seed": seed}}
    return pyport.minimize(f, x0, method="stochastic", **more)


def ours(*arguments: Any, **more: Any) -> Vector:
    return stochastic(*arguments, **more).x


def auto(f: Function, x0: Vector, bounds: Any, budget: int, seed: int) -> Vector:
    return pyport.minimize(f, x0, bounds=bounds, max_evals=budget).x


def spsa(f: Function, x0: Vector, bounds: Any, budget: int, seed: int) -> Vector:
    """Spall's gains (1998), in units of the box. The first step is about 0.05."""
    rng, (lower, upper) = np.random.default_rng(seed), np.transpose(bounds)
    width, trials = upper - lower, 5

    def slope(x: Vector, c: float) -> Vector:
        signs = rng.choice([-1.0, 1.0], x.size)
        ahead, behind = (np.clip(x + t * signs * width, lower, upper) for t in (c, -c))
        return (f(ahead) - f(behind)) / (2 * c) * signs

    steps, c, x = budget // 2 - trials, 0.1, x0
    stability = 0.1 * steps
    typical = np.mean([abs(slope(x0, c)) for _ in range(trials)])
    a = 0.05 * (stability + 1) ** 0.602 / typical
    for k in range(1, steps + 1):
        move = a / (k + stability) ** 0.602 * slope(x, c / k**0.101)
        x = np.clip(x - move * width, lower, upper)
    return x


def cma_es(f: Function, x0: Vector, bounds: Any, budget: int, seed: int) -> Vector:
    """Return the mean of its distribution. It needs two variables, so pad with one."""
    import cma

    lower, upper = np.transpose(bounds)
    start = np.resize((x0 - lower) / (upper - lower), max(x0.size, 2))
    options = {"bounds": [0, 1], "seed": seed + 1, "verbose": -9}
    strategy = cma.CMAEvolutionStrategy(start, 0.2, options)
    for _ in range(budget // strategy.popsize):
        units = strategy.ask()
        strategy.tell(units, [f(lower + u[: x0.size] * (upper - lower)) for u in units])
    return lower + strategy.result.xfavorite[: x0.size] * (upper - lower)


def bads(f: Function, x0: Vector, bounds: Any, budget: int, seed: int) -> Vector:
    from pybads import BADS

    lower, upper = np.transpose(bounds).astype(float)
    margin = 0.05 * (upper - lower)
    options = {"uncertainty_handling": True, "max_fun_evals": budget}
    options |= {"random_seed": seed, "display": "off"}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        limits = lower, upper, lower + margin, upper - margin
        search = BADS(lambda x: f(x.ravel()), x0, *limits, options=options)
        return np.ravel(search.optimize()["x"])


def geometric_mean(values: Iterable[float]) -> float:
    return float(np.exp(np.mean(np.log(list(values)))))


def regret_row(
    name: str, solve: Any, problems: dict[str, Problem], budgets: Any = BUDGETS
) -> list[str]:
    """Return the mean regret at each budget, and the worst problem's at the last."""
    table = [
        [
            geometric_mean(regret(solve, p, b, s) for s in SEEDS)
            for p in problems.values()
        ]
        for b in budgets
    ]
    figures = [*map(geometric_mean, table), max(table[-1])]
    cells = [f"{figure:.2g}" for figure in figures]
    return [name, *(cells if budgets == BUDGETS else [cells[0], "", ""])]


def print_regrets() -> None:
    loud, varied = SUITES.values()
    rows = [
        regret_row("stochastic", ours, loud),
        regret_row(f"stochastic, batch {WORKERS}", partial(ours, batch=WORKERS), loud),
        regret_row("auto", auto, loud),
        regret_row("SPSA", spsa, loud),
        regret_row("CMA-ES", cma_es, loud),
        regret_row("PyBADS", bads, loud, BUDGETS[:1]),
        regret_row("stochastic, varied noise", ours, varied),
    ]
    budgets = [f"{budget}(n + 1) calls" for budget in BUDGETS]
    print_markdown(["Solver", *budgets, "Worst problem"], rows)


def is_covered(problem: Problem, seed: int) -> bool:
    f = partial(problem.sample, rng=np.random.default_rng(seed))
    budget = BUDGETS[0] * (problem.x0.size + 1)
    result = stochastic(f, problem.x0, problem.bounds, budget, seed)
    return abs(result.fun - problem.mean(result.x)) <= 2 * result.fun_error


def print_coverage() -> None:
    rows = []
    for name, problems in SUITES.items():
        noisy = [p for title, p in problems.items() if not title.startswith("no noise")]
        hits = [is_covered(p, seed) for p in noisy for seed in COVERAGE_SEEDS]
        rows.append([name, len(hits), f"{np.mean(hits):.0%}"])
    print_markdown(["Suite", "Runs", "Within two errors"], rows)


def speed_up(problem: Problem, budget: int) -> float:
    """Return the calls for each round, where a round is one `ask` for all workers."""
    rng, calls, rounds = np.random.default_rng(0), budget * (problem.x0.size + 1), 0
    settings = {"bounds": problem.bounds, "max_evals": calls, "batch": WORKERS}
    optimizer = pyport.Optimizer(problem.x0, "stochastic", **settings)
    while not optimizer.done:
        rounds += 1
        for x in optimizer.ask(WORKERS):
            optimizer.tell(problem.sample(x, rng), x=x)
    return calls / rounds


def print_rounds() -> None:
    problems = loud_noise.PROBLEMS.values()
    least = [f"{min(speed_up(p, b) for p in problems):.1f}" for b in BUDGETS]
    budgets = [f"{budget}(n + 1) calls" for budget in BUDGETS]
    print_markdown(["Workers", *budgets], [[WORKERS, *least]])


def print_own_time() -> None:
    rows = []
    for n in 2, 5, 10, 20:
        p, cells = loud_noise.bowl(n, 0.03), []
        for budget in BUDGETS:
            f = partial(p.sample, rng=np.random.default_rng(0))
            settings = {"x0": p.x0, "bounds": p.bounds, "max_evals": budget * (n + 1)}
            solve = partial(pyport.minimize, method="stochastic", **settings)
            cells.append(f"{1e3 * own_time(solve, f, repeats=2):.2f}")
        rows.append([n, *cells])
    print_markdown(["n", *(f"ms a call, of {b}(n + 1)" for b in BUDGETS)], rows)


def main() -> None:
    print_regrets()
    print_coverage()
    print_rounds()
    print_own_time()
