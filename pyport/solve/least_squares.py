"""`least_squares`: the front door for a vector of residuals."""

import os
from collections.abc import Callable, Mapping
from typing import Any

from numpy.typing import ArrayLike

from pyport.run.bounds import Form
from pyport.run.loss import read_loss
from pyport.run.problem import Problem
from pyport.run.result import Result
from pyport.run.variables import start_and_bounds, with_variables
from pyport.run.workers.dispatch import Workers
from pyport.solve.catalogue import LEAST_SQUARES, method_name
from pyport.solve.options import read_options


def least_squares(
    residuals: Callable[..., Any],
    x0: ArrayLike | None,
    args: Any = (),
    method: str | None = "auto",
    *,
    jac: Callable[..., Any] | bool | str | None = None,
    bounds: Any = None,
    loss: str | Callable[..., Any] = "linear",
    f_scale: float = 1.0,
    log: ArrayLike | None = None,
    tol: float | None = None,
    max_evals: int | None = None,
    callback: Callable[..., Any] | None = None,
    options: Mapping[str, Any] | None = None,
    journal: str | os.PathLike[str] | None = None,
    progress: bool = False,
    history: bool = False,
    workers: Workers = 1,
    batch: int | None = None,
) -> Result:
    """Find a minimum of the sum of squares of `residuals(x, *args)`.

    The arguments not listed here are those of `minimize`.

    Args:
        residuals: returns a vector, of the same length at every point. A NaN or inf in
            it marks a failed trial.
        method: auto; global; stochastic, which averages noisy residuals; lm, which
            takes less time on cheap smooth residuals; or a paper's: fltsq, fltsq1,
            fltsq2, pwlsq, ntngs, fltpl or steepest-descent.
        jac: the Jacobian, one row per residual, or True if `residuals` returns
            (residuals, Jacobian). fltpl needs it; auto, global, lm and
            steepest-descent use it.
        bounds: (lower, upper), each a number or one number per variable, or SciPy's
            Bounds.
        loss: linear; or, to give outliers less weight, soft_l1, huber, cauchy or
            arctan, or a function, all as in SciPy.
        f_scale: the size of residual at which a loss begins to lower the weight.

    Returns:
        The best point seen and the verdict. `fun` holds the residuals there, and `cost`
        half their sum of squares, or of their losses.
    """
    name = method_name(method, LEAST_SQUARES)
    chosen = LEAST_SQUARES[name]
    setup = read_options(options, chosen, tol, max_evals)
    start, bounds = start_and_bounds(x0, bounds, Form.SIDES)
    problem = Problem.residual(
        residuals, start, args, jac=jac, bounds=bounds, loss=read_loss(loss, f_scale)
    )
    problem = with_variables(
        problem, log, is_global=chosen.is_global, has_start=x0 is not None
    )
    if name == "fltpl" and not problem.jac:
        raise ValueError(
            "method 'fltpl' needs jac; 'fltsq2' is the same on differences"
        )
    watching = {"callback": callback, "progress": progress, "history": history}
    return setup.run(problem, journal=journal, workers=workers, batch=batch, **watching)
