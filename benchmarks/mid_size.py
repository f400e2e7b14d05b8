"""The defaults from 2 to 150 variables: calls against the peers, and own time.

It prints the tables and draws docs/sizes.png.
"""

import contextlib
import inspect
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import nlopt
import numpy as np
import scipy.optimize

import pyport
from benchmarks import least_squares, minimize
from benchmarks import mid_size_problems as ours
from benchmarks.profiles import ROOT, Solver, cached
from benchmarks.suites import mid_size
from benchmarks.timing import Function, own_times, print_markdown
from pyport.methods.protocol import Matrix, Vector

PICTURE = ROOT / "docs" / "sizes.png"
SIZES = np.array([2, 3, 4, 6, 8, 10, 12, 13, 16, 21, 32, 48, 64, 100, 150])
TIMED_SIZES = 3, 6, 12, 30, 150
BUDGET, NOISE = 200, 1e-5  # times n + 1; and as a share of the gap
SLSQP = {"ftol": 1e-10, "maxiter": 2000}

# The calls of each solver by its name: a row for each family, a column for each size.
Calls = dict[str, Matrix]


def _calls(
    peers: Sequence[Solver], families: Sequence[Any], noise: float = 0.0
) -> Calls:
    """Count the calls until each is solved, ours first; inf if it is not."""
    is_scalar = peers[0] in minimize.SOLVERS
    count = partial(mid_size.calls_needed, budget=BUDGET, noise=noise)

    def row(solve: Callable[..., Any], family: Any) -> Vector:
        return np.array([count(solve, family, n) for n in SIZES.tolist()], dtype=float)

    def peer_row(peer: Solver, family: Any) -> Vector:
        key = [inspect.getsource(family), noise, SIZES.tolist(), BUDGET]
        measure = partial(row, partial(_run_peer, peer), family)
        return cached(peer, family.__name__, key, measure).ravel()

    solve = pyport.minimize if is_scalar else pyport.least_squares
    return {
        "pyport": np.array([row(solve, family) for family in families]),
        **{p.name: np.array([peer_row(p, f) for f in families]) for p in peers},
    }


def _run_peer(peer: Solver, fun: Function, x0: Vector) -> None:
    with contextlib.suppress(nlopt.RoundoffLimited):
        peer.run(fun, x0, BUDGET * (x0.size + 1))


def _capped(calls: Matrix) -> Matrix:
    return np.minimum(calls, BUDGET * (SIZES + 1))


def _mean(values: Matrix, axis: int | None = None) -> Any:
    return np.exp(np.log(values).mean(axis=axis))


def _print_ratios(title: str, calls: Calls, rows: slice = slice(None)) -> None:
    """Print the calls over the better peer's, at 16 to 100 variables."""
    chosen = np.isin(SIZES, mid_size.SIZES)
    best = np.min([_capped(c) for name, c in calls.items() if name != "pyport"], axis=0)
    table = []
    for name, counts in calls.items():
        ratios = (_capped(counts) / best)[rows, chosen]
        unsolved = np.isinf(counts[rows, chosen]).sum()
        table.append([name, f"{_mean(ratios):.2f}", f"{ratios.max():.1f}", unsolved])
    print_markdown([title, "Geometric mean", "Worst", "Unsolved"], table)


def _constrained() -> Calls:
    """Count the calls until each run stops, and print ours against SLSQP's."""
    calls, table = np.zeros((2, len(ours.CONSTRAINED), SIZES.size)), []
    for i, family in enumerate(ours.CONSTRAINED):
        long, short, excess, successes = [], [], [], []
        for j, n in enumerate(SIZES.tolist()):
            fun, x0, limits = family(n, np.random.default_rng([1978, n]))
            result = pyport.minimize(fun, x0, **limits)
            peer = scipy.optimize.minimize(
                fun, x0, method="SLSQP", options=SLSQP, **limits
            )
            calls[:, i, j] = (
                np.array([result.nfev, peer.nfev]) * (n + 1) / (x0.size + 1)
            )
            if n >= 20:
                if peer.nit > 10:
                    long.append(result.nfev / peer.nfev)
                else:
                    short.append(result.nfev / (x0.size + 1))
                excess.append((result.fun - peer.fun) / abs(peer.fun))
                successes.append(result.success)
        worst = [f"{max(each):.1f}" if each else "" for each in (long, short)]
        solved = f"{sum(successes)} of {len(successes)}"
        table.append([family.__name__, *worst, solved, f"{max(excess):.0e}"])
    header = [
        "Constrained, n = 21 to 150; the worst",
        "Calls over SLSQP's, if it takes over 10 iterations",
        "Otherwise, calls over n + 1",
        "Successes",
        "Relative excess over SLSQP's value",
    ]
    print_markdown(header, table)
    return {"pyport": calls[0], "SciPy SLSQP": calls[1]}


def _print_own_times() -> None:
    """Time whole steps of both. The constraints' own time counts as theirs."""
    table, cobyqa = [], partial(scipy.optimize.minimize, method="COBYQA")
    for family in ours.rosenbrock, ours.pendulum, ours.portfolio:
        row = [family.__name__]
        for n in TIMED_SIZES:
            fun, x0, *rest = family(n, np.random.default_rng([1978, n]))
            solves = [
                partial(solve, x0=x0, options={"maxfev": calls}, **dict(*rest))
                for solve, calls in (
                    (pyport.minimize, 10 * n + 60),
                    (cobyqa, 2 * n + 60),
                )
            ]
            own, peer = own_times(solves, fun, rounds=max(20 // n, 1))
            row.append(f"{own / peer:.3f} ({own * 1e6:.0f} µs)")
        table.append(row)
    print_markdown(
        ["Own time over COBYQA's", *(f"n = {n}" for n in TIMED_SIZES)], table
    )


def _draw(panels: dict[str, Calls]) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(3.4 * len(panels), 6.4), layout="constrained")
    axes = figure.subplots(2, len(panels), sharex=True)
    ticks = [2, 4, 8, 16, 32, 64, 150]
    for (top, bottom), (title, calls) in zip(axes.T, panels.items(), strict=True):
        for name, counts in calls.items():
            style = {"color": "black", "zorder": 3} if name == "pyport" else {}
            typical = _mean(np.where(np.isinf(counts), _capped(counts), counts), axis=0)
            top.loglog(SIZES, typical, ".-", label=name, **style)
            bottom.semilogx(SIZES, typical / (SIZES + 1), ".-", **style)
        top.set_title(title, fontsize=10)
        top.legend(frameon=False)
        bottom.set(xlabel="variables, n", ylim=(0, None))
        bottom.set_xticks(ticks, labels=ticks)
        for panel in top, bottom:
            panel.grid(alpha=0.3)
    axes[0, 0].set_ylabel("calls")
    axes[1, 0].set_ylabel("calls / (n + 1)")
    figure.savefig(PICTURE, dpi=100)


def _named(solvers: Sequence[Solver], *names: str) -> list[Solver]:
    return [solver for solver in solvers if solver.name in names]


def main() -> None:
    warnings.simplefilter("ignore")
    peers = _named(minimize.SOLVERS, "NLopt NEWUOA", "SciPy L-BFGS-B")
    smooth = _calls(peers, [*mid_size.FAMILIES, *ours.SMOOTH])
    _print_ratios("The 20 standard cases", smooth, slice(len(mid_size.FAMILIES)))
    _print_ratios("20 further cases", smooth, slice(len(mid_size.FAMILIES), None))
    noisy = _calls(peers, mid_size.FAMILIES, NOISE)
    _print_ratios("The standard cases in noise", noisy)
    squares = _calls(
        _named(least_squares.SOLVERS, "DFO-LS", "SciPy trf"), ours.RESIDUALS
    )
    _print_ratios("20 cases of least squares", squares)
    _draw(
        {
            "smooth, until solved": smooth,
            "noisy, until solved": noisy,
            "constrained, until the run stops": _constrained(),
            "least squares, until solved": squares,
        }
    )
    _print_own_times()
