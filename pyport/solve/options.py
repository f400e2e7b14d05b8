"""The `options` dictionary, split between the driver and the method."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from pyport.methods.protocol import Plan
from pyport.run.best import CONSTRAINT_TOL
from pyport.run.checks import as_choice, as_count, as_number
from pyport.run.limits import LIMIT_OPTIONS, read_limits
from pyport.run.problem import Problem
from pyport.run.result import Result
from pyport.run.session import DEFAULT_TOL, Session
from pyport.solve.catalogue import Method

# SciPy's names. There is one tolerance here, on x: its own names set it, and those of
# the tolerances on f and the gradient can only tighten it.
_BUDGETS = "maxfev", "max_nfev", "maxfun"
_X_TOLERANCES = "xtol", "xatol"
_OTHER_TOLERANCES = "ftol", "fatol", "gtol"
COMMON = (
    "maxiter",
    "disp",
    "constraint_tol",
    *LIMIT_OPTIONS,
    *_BUDGETS,
    *_X_TOLERANCES,
    *_OTHER_TOLERANCES,
)


class Options(NamedTuple):
    plan: Plan
    limits: dict[str, Any]  # keywords for the Session
    display: bool

    def run(self, problem: Problem, **running: Any) -> Result:
        settings = self.limits | running
        result = Session(problem, self.plan, resumes=True, **settings).run()
        if self.display:
            print(result)
        return result


def read_options(options: Any, method: Method, tol: Any, max_evals: Any) -> Options:
    """Check the options. Where two budgets are given, the smaller holds."""
    if not isinstance(options, Mapping | None):
        raise TypeError(f"options must be a dict, not {type(options).__name__}")
    known = [*method.options, *COMMON]
    named = {as_choice(k, "option", known): v for k, v in (options or {}).items()}
    given = {name: value for name, value in named.items() if value is not None}

    budgets = [_limit(given[name], name) for name in _BUDGETS if name in given]
    budgets.append(None if max_evals is None else as_count(max_evals, "max_evals"))
    tol = DEFAULT_TOL if tol is None else as_number(tol, "tol", at_least=0)
    tol = min(_tolerances(given, _X_TOLERANCES), default=tol)
    limits = {
        "tol": min([tol, *_tolerances(given, _OTHER_TOLERANCES)]),
        "max_evals": min(filter(None, budgets), default=None),
        "max_iter": _limit(given["maxiter"], "maxiter") if "maxiter" in given else None,
        "constraint_tol": given.get("constraint_tol", CONSTRAINT_TOL),
        "limits": read_limits(given),
        "averages": method.averages,
    }
    if method.needs_budget and limits["max_evals"] is None:
        name = "global" if method.is_global else "stochastic"
        raise ValueError(f"method {name!r} needs max_evals, the calls for it to spend")
    own = {name: value for name, value in given.items() if name not in COMMON}
    return Options(method.configured(own), limits, bool(given.get("disp")))


def _limit(value: Any, name: str) -> int | None:
    return None if value == float("inf") else as_count(value, f"options[{name!r}]")


def _tolerances(given: Mapping[str, Any], names: tuple[str, ...]) -> list[float]:
    return [
        as_number(given[n], f"options[{n!r}]", at_least=0) for n in names if n in given
    ]
