"""Runs whose journals are kept as a release left them, broken off half way.

To keep a release's, run this on that commit, with a folder named after it:

    python -m tests.promises.stored.journals tests/promises/stored/COMMIT
"""

import sys
from functools import partial
from pathlib import Path

import numpy as np

import pyport

T = np.linspace(0, 6, 12)
Y = 4 * np.exp(-2 * T) + 2 * np.exp(-0.3 * T) + np.cos(9 * T) / 200


def chained(x, bend=10):
    return np.concatenate([bend * (x[1:] - x[:-1] ** 2), 1 - x[:-1]])


def valley(x):
    return chained(x) @ chained(x)


def largest_miss(x):
    return float(abs(x[0] + x[1] * T - Y).max())


def two_decays(t, a, k, b, q):
    return a * np.exp(-k * t) + b * np.exp(-q * t)


RUNS = {
    "minimize": partial(pyport.minimize, valley, [-1.2, 1, 1]),
    "constrained": partial(
        pyport.minimize, valley, [-1.2, 1, 1], constraints=lambda x: 2 - x @ x
    ),
    "least_squares": partial(
        pyport.least_squares, chained, [-1.2, 1, -1.2, 1], args=(np.full(3, 10),)
    ),
    "fit": partial(pyport.fit, two_decays, T, Y, [1, 9, 1, 0.01]),
}
KINKED = partial(pyport.minimize, largest_miss, [1, 1])

if __name__ == "__main__":
    KINKED(journal=Path(sys.argv[1], "kinked.jsonl"), max_evals=170)
    for name, solve in RUNS.items():
        path = Path(sys.argv[1], f"broken_{name}.jsonl")
        made = int(0.6 * solve(journal=path).nfev)
        path.write_text("".join(path.read_text().splitlines(True)[: 1 + made]))
