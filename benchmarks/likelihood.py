"""`fit_likelihood` beside iminuit: calls, and how far the two answers differ."""

import numpy as np
from iminuit import Minuit

import pyport
from benchmarks.likelihood_problems import KINDS, Case
from benchmarks.timing import print_markdown

SEEDS = range(10)
ONE_SIGMA = 0.6826894921370859


def compare(case: Case) -> list[float]:
    """Return the calls of both, without intervals and with, and the differences."""
    plain = pyport.fit_likelihood(case.nll, case.p0, bounds=case.bounds)
    ours = pyport.fit_likelihood(
        case.nll, case.p0, bounds=case.bounds, intervals=ONE_SIGMA
    )
    minuit = Minuit(case.nll, *map(case.p0.get, ours.names), name=ours.names)
    for name, pair in case.bounds.items():
        minuit.limits[name] = pair
    calls = minuit.migrad().hesse().nfcn
    if not (ours.success and minuit.valid):
        raise RuntimeError(f"a fit has failed: {ours.message}\n{minuit.fmin}")
    values, errors = np.array(minuit.values), np.array(minuit.errors)
    found = minuit.minos().merrors.values()
    ends = values[:, None] + [(each.lower, each.upper) for each in found]
    return [
        *(plain.nfev, calls, ours.nfev, minuit.nfcn),
        abs((ours.params - values) / errors).max(),
        abs(ours.stderr / errors - 1).max(),
        abs((ours.intervals - ends) / errors[:, None]).max(),
    ]


def main() -> None:
    rows = {}
    for name, make in KINDS.items():
        with np.errstate(all="ignore"):
            found = np.array([compare(make(np.random.default_rng(s))) for s in SEEDS])
        rows[name] = *geometric_mean(found[:, :4]), *found[:, 4:].max(axis=0)
    calls = ["Calls", "MIGRAD and HESSE", "Calls with intervals", "With MINOS"]
    print_markdown(
        ["Likelihood", *calls, "Values differ", "Errors differ", "Ends differ"],
        (
            [name, *(f"{c:.0f}" for c in row[:4]), *(f"{d:.3f}" for d in row[4:])]
            for name, row in rows.items()
        ),
    )
    ours, theirs, profiled, minos = geometric_mean(np.array([*rows.values()])[:, :4])
    print(f"Calls over iminuit's: {ours / theirs:.2f}")
    print(f"The same with intervals: {profiled / minos:.2f}")


def geometric_mean(rows: np.ndarray) -> np.ndarray:
    return np.exp(np.log(rows).mean(axis=0))
