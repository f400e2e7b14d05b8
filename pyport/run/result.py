"""What a run returns, and its verdict in plain words."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from pyport.methods.protocol import Matrix, Reason, Status, Vector

_MESSAGES = {
    Status.CONVERGED: "Converged: no nearby point is better, within the tolerance.",
    Status.NOISE_FLOOR: (
        "Converged to the noise floor: what gain remains is lost in the scatter of the "
        "values. Only a less noisy function can give more digits."
    ),
    Status.MAX_EVALS: (
        "The budget of evaluations ran out before convergence. Raise max_evals, or "
        "start again from this x."
    ),
    Status.MAX_ITER: (
        "The limit on iterations was reached before convergence. Raise "
        "options['maxiter'], or start again from this x."
    ),
    Status.UNBOUNDED: (
        "The problem looks unbounded: the value keeps falling without reaching a "
        "minimum. Check the objective's sign, or add bounds or constraints."
    ),
    Status.INFEASIBLE: (
        "No feasible point was found: the constraints may contradict each other or the "
        "bounds. Check their signs (inequalities must be >= 0), or try another start."
    ),
    Status.NOT_FINITE: (
        "The value at the start is not finite (NaN or inf), so there was nothing to "
        "improve on. Check the function at x0, or start where it is defined."
    ),
    Status.NO_CHANGE: (
        "The value never changed: the function is flat around the start. Check that it "
        "depends on x and does not round it, or try another start."
    ),
    Status.STALLED: (
        "The search stalled at a point that may not be a minimum. Try another method "
        "or another start."
    ),
    Status.SINGULAR: (
        "The Jacobian is singular: some combination of the variables has no effect "
        "here. Try another start, or a method that is not Gauss-Newton."
    ),
    Status.NO_DIRECTION: (
        "The search direction is zero or not finite. The point may be stationary, or "
        "the function flat or undefined nearby. Try another start."
    ),
    Status.BREAKDOWN: (
        "The method's arithmetic overflowed, underflowed or lost its directions. The "
        "function may be unbounded or flat, or its values extreme. Check it near this "
        "x, rescale it, or try another method."
    ),
    Status.STOPPED: "The callback stopped the run before convergence.",
    Status.INTERRUPTED: (
        "An exception ended the run. This is the best point up to then; start again "
        "from it to go on."
    ),
    Status.RUNNING: "The run has not ended. This is the best point so far.",
    Status.TARGET_REACHED: (
        "The value has come down to f_target. This need not be a minimum."
    ),
    Status.MAX_TIME: (
        "The time ran out before convergence. Raise options['max_time'], or start "
        "again from this x."
    ),
    Status.OUTAGE: (
        "The function has stopped working: after a streak of failures, it also fails "
        "at a point where it worked before. Look for an outage, such as a lost licence "
        "or a full disk. Then the same call with the same journal goes on from before "
        "it; without a journal, start again from this x."
    ),
}

_AT_WALL = (
    " The point lies against a wall, beyond which the function fails or jumps. A bound "
    "or a constraint in its place would save evaluations."
)
_MOST_NAMED = 10
_STILL_INFEASIBLE = " No feasible point was found yet: this x violates the constraints."
_TIMED_OUT = (
    " {} timed out (call_timeout), and counted as failed. A journal keeps such "
    "failures, even for a longer timeout."
)


def explain(
    reason: Reason,
    is_at_wall: bool = False,
    constraint: str = "",
    feasible: bool = True,
    timeouts: int = 0,
    runaways: Sequence[str] = (),
) -> str:
    """Return the verdict, its reason and a remedy, and what else the run has shown."""
    status = reason.status
    verdict, _, remedy = _MESSAGES[status].removesuffix(".").partition(". ")
    # A success heads every printed fit, and stays one line. The trace has its reason.
    text = "" if status.is_success else reason.text
    if constraint:
        text = text.replace("a constraint", constraint)
    sentences = verdict + ".", text, reason.remedy or (remedy and remedy + ".")
    message = " ".join(filter(None, sentences))
    if runaways and status in (Status.UNBOUNDED, Status.STALLED):
        message += _naming(runaways)
    if is_at_wall and status is not Status.OUTAGE:
        message += _AT_WALL
    if not (feasible or status in (Status.INFEASIBLE, Status.NOT_FINITE)):
        message += _STILL_INFEASIBLE
    if timeouts:
        message += _TIMED_OUT.format(f"{timeouts} call{'s' * (timeouts > 1)}")
    return message


def lowest_found(reached: int, searches: int) -> str:
    """Return what a global search adds to the message of a success."""
    count = f": {reached} of {searches} local searches reached it" if reached else ""
    return f" It is the lowest minimum found{count}."


def _naming(runaways: Sequence[str]) -> str:
    names = list(runaways[:_MOST_NAMED])
    if more := len(runaways) - len(names):
        names.append(f"{more} more")
    if len(names) == 1:
        return f" The variable that runs away is {names[0]}."
    return f" The variables that run away are {', '.join(names[:-1])} and {names[-1]}."


def reworded(message: str, status: Status, verdict: str) -> str:
    """Put other words for the status, and keep the remarks that follow them."""
    return message.replace(_MESSAGES[status], verdict)


@dataclass(frozen=True, eq=False)
class History:
    """Every evaluation of a run, in order."""

    x: Matrix  # one row per evaluation
    fun: Vector  # the objective; for least squares, the cost
    feasible: np.ndarray[Any, np.dtype[np.bool_]]


@dataclass(eq=False, repr=False, kw_only=True)
class Result:
    """The best point of a run, and why the run ended.

    For least squares `fun` is the residual vector and `cost` half its sum of squares.
    `noise` is the scatter of f, or of one residual; under noise `fun` is the luckiest
    value seen. But method "stochastic" gives the mean at `x`, with its standard error
    in `fun_error`. A field that does not apply is None. Fields also read as
    `result["x"]`.
    """

    x: Vector
    fun: Any
    status: Status
    nfev: int
    nit: int
    message: str = ""
    njev: int = 0
    timeouts: int = 0
    methods: tuple[str, ...] = ()
    cost: float | None = None
    maxcv: float | None = None
    noise: float | None = None
    fun_error: Any = None
    hess_inv: Matrix | None = None
    history: History | None = None
    minima: "list[Result] | None" = None
    success: bool = field(init=False)
    _first_objective = math.inf  # f or the cost at the start; for multistart alone

    def __post_init__(self) -> None:
        self.success = self.status.is_success
        self.message = self.message or _MESSAGES[self.status]

    def keys(self) -> list[str]:
        return [f.name for f in fields(self) if getattr(self, f.name) is not None]

    def __iter__(self) -> Iterator[Any]:
        return iter(self.keys())

    def __contains__(self, name: str) -> bool:
        return name in self.keys()

    def __getitem__(self, name: str) -> Any:
        if name not in self:
            raise KeyError(name)
        return getattr(self, name)

    def __repr__(self) -> str:
        verdict = self.message if self.success else f"NOT CONVERGED. {self.message}"
        with np.printoptions(threshold=12, precision=10):
            rows = {
                "x": str(self.x),
                "fun": str(self.fun),
                "fun_error": _to_two_digits(self.fun_error),
                "cost": self.cost,
                "violation": self.maxcv,
                "noise": self.noise and f"{self.noise:.2g}",
                "evaluations": self.nfev,
                "timeouts": self.timeouts or None,
                "minima": self.minima and len(self.minima),
                "iterations": self.nit,
                "method": ", then ".join(self.methods) or None,
                "status": self.status.name,
            }
        shown = [f"{k:>13}: {v}" for k, v in rows.items() if v is not None]
        return "\n".join([verdict, *shown])


def _to_two_digits(values: Any) -> str | None:
    if values is None:
        return None
    return np.array2string(np.asarray(values), formatter={"float": "{:.2g}".format})


def attach_result(error: BaseException, result: object) -> None:
    """Hang the best result so far on an exception that is passing through."""
    # Past any __setattr__, since an exception may be a frozen dataclass.
    vars(error)["result"] = result
