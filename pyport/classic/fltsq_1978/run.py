"""`classic.fltsq`: checks the arguments, runs an engine and words the verdict."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from pyport.classic.comparison import untrace
from pyport.classic.compiled.extension import ENGINES, MOST_EVALS
from pyport.classic.fltsq_1978.engines import Outcome, run_fortran, run_python
from pyport.classic.fltsq_1978.functions import Functions
from pyport.methods.papers.fltsq import CHORDS, VARIANTS, Settings
from pyport.methods.protocol import Status
from pyport.run.checks import as_choice, as_count, as_flag, as_number, as_start
from pyport.run.result import Result, attach_result

_EVALS_PER_VARIABLE = 2000  # ten times what the paper's slowest run takes

_REACHED_TARGET = "Converged: the sum of squares is at most the target, {:g}."
_PAPER_STALL = (
    "A search lowered the sum of squares by at most {:g}, which is the paper's rule "
    "for stopping. It also fires away from a minimum; go on from this x with "
    "guarded=True to find out."
)
_GUARDED_STALL = (
    "The search ended against points where the residuals are not finite, so this may "
    "not be a minimum. Give pyport.least_squares bounds, or try another start."
)


@dataclass(eq=False, repr=False, kw_only=True)
class FltsqResult(Result):
    """A `Result` with the figures of the paper's tables.

    `sum_of_squares` is the paper's F, twice `cost`. `directions` equals `nit`. `calls`
    is `nfev` less the calls that only took differences. `freezes` counts the steps
    that kept the basis and measured the whole Jacobian again.
    """

    sum_of_squares: float
    directions: int
    calls: int
    freezes: int


def fltsq(
    residuals: Any,
    x0: Any,
    *,
    variant: str = "fltsq",
    kairyo: Iterable[int] = (),
    chord: str = Settings.chord,
    jac: Any = None,
    step: float = Settings.step,
    diff_step: float = Settings.diff_step,
    kairyo_threshold: float = Settings.kairyo_threshold,
    target: float = Settings.target,
    stall: float | None = None,
    guarded: bool = False,
    engine: str = "python",
    max_evals: int | None = None,
    m: int | None = None,
) -> FltsqResult:
    """Minimise F, a sum of squares, by one of the six algorithms of Yoshida 1978.

    Parameters
    ----------
    residuals
        `residuals(x)` returns at least as many values as there are unknowns. It may
        also be the result of `load_residuals`, or a numba cfunc or ctypes function
        `void fcn(int *m, int *n, double *x, double *f, int *iflag)`.
    x0
        The start.
    variant
        fltsq, fltsq1, fltsq2, pwlsq, ntngs or fltpl.
    kairyo
        Which of the paper's two rules for freezing the basis to use: a subset of
        (1, 2). They apply to fltsq, fltsq1 and pwlsq.
    chord
        Where those three variants take the slope along a line: "lowest", between the
        two lowest points of its search, or "printed", between its start and its lowest
        point, as in the paper's section 3.2(3).
    jac
        The Jacobian, one row per residual, in Python or compiled like `residuals`
        (column by column). fltpl needs it and the other variants never call it.
    step
        The first trial step of the line search, a distance in x.
    diff_step
        The step of the forward differences, in units of max(1, largest |x|).
    kairyo_threshold
        Rule 2 freezes after a step longer than this along an axis that is kept.
    target
        Stop once F is at most this. Lower it if your F is small, or use 0.
    stall
        A search that lowers F by at most this has stalled. In paper mode it is absolute
        (default 1e-9) and ends the run; guarded, it is a share of F (default 1e-8).
    guarded
        Use both rules and further safeguards, and check a stall before stopping.
    engine
        "python" for the port or "fortran" for the reference. Their results have equal
        bits. With compiled functions the Fortran never calls Python and releases the
        GIL.
    max_evals
        The most calls of `residuals`; by default 2,000·(n + 1).
    m
        The number of residuals of a numba cfunc or ctypes function.

    Returns
    -------
    An `FltsqResult` for the best point of the line searches; `fun` holds the residuals
    there. An exception from the user's code, or Ctrl-C, passes through with the result
    so far as `.result`.
    """
    residuals, trace = untrace(residuals)
    x = as_start(x0)
    settings = Settings(
        variant=as_choice(variant, "variant", VARIANTS),
        guarded=as_flag(guarded, "guarded"),
        kairyo=_as_rules(kairyo),
        chord=as_choice(chord, "chord", CHORDS),
        step=as_number(step, "step", above=0),
        diff_step=as_number(diff_step, "diff_step", above=0),
        kairyo_threshold=as_number(kairyo_threshold, "kairyo_threshold", above=0),
        target=as_number(target, "target", at_least=0),
        stall=None if stall is None else as_number(stall, "stall", at_least=0),
    )
    if max_evals is None:
        budget = _EVALS_PER_VARIABLE * (x.size + 1)
    else:
        budget = min(as_count(max_evals, "max_evals"), MOST_EVALS)
    in_fortran = as_choice(engine, "engine", ENGINES) == "fortran"
    functions = Functions(residuals, m, x.size, trace)
    if settings.variant == "fltpl":
        functions.use_jacobian(jac)

    run = run_fortran if in_fortran else run_python
    outcome = run(functions, x, settings, budget)
    result = _result(outcome, settings)
    if outcome.error is not None:
        attach_result(outcome.error, result)
        raise outcome.error
    return result


def _as_rules(kairyo: Any) -> tuple[int, ...]:
    if isinstance(kairyo, str) or not isinstance(kairyo, Iterable):
        raise TypeError(f"kairyo must be (), (1,), (2,) or (1, 2), not {kairyo!r}")
    rules = tuple(as_count(rule, "each rule in kairyo") for rule in kairyo)
    if not set(rules) <= {1, 2}:
        raise ValueError(f"kairyo must be a subset of (1, 2), not {rules}")
    return rules


def _result(outcome: Outcome, settings: Settings) -> FltsqResult:
    return FltsqResult(
        x=outcome.x,
        fun=outcome.residuals,
        cost=outcome.value / 2,
        status=outcome.status,
        message=_message(outcome, settings),
        nfev=outcome.nfev,
        njev=outcome.njev,
        nit=outcome.directions,
        methods=(settings.variant,),
        sum_of_squares=outcome.value,
        directions=outcome.directions,
        calls=outcome.calls,
        freezes=outcome.freezes,
    )


def _message(outcome: Outcome, settings: Settings) -> str:
    """Return the reason for stopping, unless the status's own message will do."""
    if outcome.status is Status.CONVERGED and outcome.value <= settings.target:
        return _REACHED_TARGET.format(settings.target)
    if outcome.status is not Status.STALLED:
        return ""
    if settings.guarded:
        return _GUARDED_STALL
    return _PAPER_STALL.format(settings.stall_threshold)
