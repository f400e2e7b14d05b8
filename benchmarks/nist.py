"""NIST's 27 nonlinear regressions, from both starts, through `pyport.fit` and peers."""

import os
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import lmfit
import numpy as np
import scipy.optimize

import pyport
from benchmarks.suites import nist
from benchmarks.timing import print_markdown
from pyport.methods.protocol import Vector

HOW_TO_GET = (
    "Not run: set PYPORT_NIST to a folder that holds NIST's 27 .dat files, from "
    "https://www.itl.nist.gov/div898/strd/nls/nls_main.shtml"
)

Model = Callable[..., Vector]


class Answer(NamedTuple):
    params: Any
    stderr: Any
    success: bool


def _ours(model: Model, problem: nist.Problem, p0: Vector) -> Answer:
    fit = pyport.fit(model, problem.x, problem.y, p0)
    return Answer(fit.params, fit.stderr, fit.success)


def _as_residuals(model: Model, problem: nist.Problem, p0: Vector) -> Answer:
    fit = pyport.fit_residuals(lambda *b: model(problem.x, *b) - problem.y, p0)
    return Answer(fit.params, fit.stderr, fit.success)


def _curve_fit(model: Model, problem: nist.Problem, p0: Vector) -> Answer:
    try:
        params, covariance = scipy.optimize.curve_fit(model, problem.x, problem.y, p0)
    except RuntimeError:
        return Answer(np.nan, np.nan, False)
    return Answer(params, np.sqrt(np.diag(covariance)), True)


def _lmfit(model: Model, problem: nist.Problem, p0: Vector) -> Answer:
    start = lmfit.create_params(**{f"b{i}": value for i, value in enumerate(p0)})
    try:
        result = lmfit.minimize(
            lambda p: model(problem.x, *p.valuesdict().values()) - problem.y, start
        )
    except ValueError:
        return Answer(np.nan, np.nan, False)
    rows = [(p.value, p.stderr or np.nan) for p in result.params.values()]
    return Answer(*np.transpose(rows), result.success)


def _tuned_trf(model: Model, problem: nist.Problem, p0: Vector) -> Answer:
    result = scipy.optimize.least_squares(
        lambda b: model(problem.x, *b) - problem.y,
        p0,
        diff_step=1.5e-8,
        max_nfev=10_000,
        **dict.fromkeys(("ftol", "xtol", "gtol"), 1e-15),
    )
    variance = 2 * result.cost / (problem.y.size - p0.size)
    stderr = np.sqrt(variance) * np.linalg.norm(np.linalg.pinv(result.jac), axis=1)
    return Answer(result.x, stderr, result.success)


FITTERS = {
    "pyport `fit`, defaults": _ours,
    "pyport `fit_residuals`, defaults": _as_residuals,
    "SciPy `curve_fit`, defaults": _curve_fit,
    "lmfit, defaults": _lmfit,
    "SciPy trf, tolerances 1e-15, relative step 1.5e-8": _tuned_trf,
}


def _score(
    fitter: Callable[..., Answer], problem: nist.Problem, p0: Vector
) -> list[int]:
    calls = 0

    def model(x: Any, *params: float) -> Vector:
        nonlocal calls
        calls += 1
        return problem.model(x, *params)

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        answer = fitter(model, problem, p0.copy())
    digits = nist.log_relative_error(answer.params, problem.certified)
    error_digits = nist.log_relative_error(answer.stderr, problem.certified_std)
    is_false = answer.success and digits < 2
    return [digits >= 4, digits >= 6, error_digits >= 3, calls, is_false]


def main() -> None:
    if not (folder := os.environ.get("PYPORT_NIST")):
        print(HOW_TO_GET)
        return
    runs = [(problem, p0) for problem in nist.load(folder) for p0 in problem.starts]
    print_markdown(
        [
            f"Of {len(runs)} fits",
            "Parameters to 4 digits",
            "To 6",
            "Errors to 3",
            "Calls",
            "Success claimed with under 2 digits",
        ],
        (
            [name, *np.sum([_score(fitter, *run) for run in runs], axis=0)]
            for name, fitter in FITTERS.items()
        ),
    )
