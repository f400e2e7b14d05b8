"""The verdicts and the calls of `minimize` on 1,000 rough convex problems."""

import numpy as np

import pyport
from benchmarks.suites.rough import ROUGHNESS, Rough
from benchmarks.timing import print_markdown

SEEDS = range(1000)
SHORT, FALSE = 1, 10  # of `Rough.shortfall`


def row(name: str, runs: list[tuple[Rough, pyport.Result]]) -> list[str]:
    shortfalls = np.array([p.shortfall(r.x) for p, r in runs if r.success])
    calls = [result.nfev for _, result in runs]
    figures = (
        len(runs),
        len(runs) - shortfalls.size,
        np.sum(shortfalls > FALSE),
        np.sum((shortfalls > SHORT) & (shortfalls <= FALSE)),
        round(np.median(calls)),
        max(calls),
        sum(calls),
    )
    return [name, *(f"{figure:,}" for figure in figures)]


def main() -> None:
    runs = [(p, pyport.minimize(**p.arguments())) for p in map(Rough, SEEDS)]
    rows = [
        row(kind, [run for run in runs if run[0].roughness == kind])
        for kind in ROUGHNESS
    ]
    head = "Roughness, Problems, No success, False successes, A little short"
    head += ", Median calls, Most calls, All calls"
    print_markdown(head.split(", "), [*rows, row("all", runs)])
