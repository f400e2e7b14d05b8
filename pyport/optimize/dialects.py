"""How SciPy's methods of `minimize` differ: in their options, fields and statuses."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from pyport.methods.protocol import Status, Vector
from pyport.optimize.result import warn
from pyport.run.checks import as_floats, as_number
from pyport.run.limits import LIMIT_OPTIONS, read_limits
from pyport.run.session import DEFAULT_TOL


class Statuses(NamedTuple):
    """SciPy's number for each kind of ending."""

    success: int = 0
    evaluations: int = 1
    iterations: int = 1
    not_finite: int = 3
    infeasible: int = 2
    other: int = 2
    stopped: int = 99
    at_target: int = 1  # as in COBYLA and COBYQA

    def of(self, status: Status) -> int:
        special = {
            Status.MAX_EVALS: self.evaluations,
            Status.MAX_ITER: self.iterations,
            Status.NOT_FINITE: self.not_finite,
            Status.INFEASIBLE: self.infeasible,
            Status.STOPPED: self.stopped,
            Status.TARGET_REACHED: self.at_target,
        }
        return special.get(status, self.success if status.is_success else self.other)


class Dialect(NamedTuple):
    statuses: Statuses = Statuses()
    has_gradient: bool = True  # and so `jac`, and n + 1 calls to an iteration
    sweep: int = 0  # without one, the calls for each variable in an iteration
    x_tolerance: str = ""  # the option that can end a run by itself, if it is on x
    has_hessian: bool = False

    def iteration_cost(self, n: int, gradient_cost: int, is_newton: bool) -> int:
        """Return the calls that one iteration is worth. A Hessian is n gradients."""
        if self.has_gradient:
            return gradient_cost * (n if is_newton else 1)
        return self.sweep * n


_DIRECT = Statuses(iterations=2, infeasible=4, other=3)
DIALECTS = {
    "nelder-mead": Dialect(_DIRECT, has_gradient=False),
    "powell": Dialect(_DIRECT, has_gradient=False, sweep=10),
    "cg": Dialect(),
    "bfgs": Dialect(x_tolerance="xrtol"),
    "newton-cg": Dialect(x_tolerance="xtol", has_hessian=True),
    "l-bfgs-b": Dialect(Statuses(not_finite=2)),
    "tnc": Dialect(Statuses(2, 3, 3, 4, -1, 6), x_tolerance="xtol"),
    "cobyla": Dialect(Statuses(0, 3, 20, -2, 2, 7, 30), False, x_tolerance="tol"),
    "cobyqa": Dialect(Statuses(0, 5, 6, -2, -1, -2), False, 0, "final_tr_radius"),
    "slsqp": Dialect(Statuses(0, 9, 9, 8, 4, 8)),
    "trust-constr": Dialect(
        Statuses(2, 0, 0, 4, 4, 4, 3), x_tolerance="xtol", has_hessian=True
    ),
    **dict.fromkeys(
        ("dogleg", "trust-ncg", "trust-krylov", "trust-exact"),
        Dialect(has_hessian=True),
    ),
}

_CORNER = 0.05  # of a variable: how far the corners of a first simplex lie
_GROWTH = 2  # x may end larger than its start, and must still be within the tolerance
_X_TOLERANCES = "xatol", "xtol", "xrtol", "tol", "final_tr_radius"
_OTHER_TOLERANCES = "fatol", "ftol", "gtol", "barrier_tol"
HONOURED = {
    *_X_TOLERANCES,
    *_OTHER_TOLERANCES,
    *("maxiter", "maxfev", "maxfun", "catol", "feasibility_tol"),
    *LIMIT_OPTIONS,
    *("disp", "verbose", "return_all", "workers", "initial_simplex"),
}
HINTS = {
    *("adaptive", "direc", "norm", "eps", "finite_diff_rel_step", "c1", "c2"),
    *("hess_inv0", "maxcor", "maxls", "iprint", "scale", "offset", "mesg_num"),
    *("maxCGit", "eta", "stepmx", "accuracy", "minfev", "rescale", "rhobeg"),
    *("initial_tr_radius", "initial_trust_radius", "max_trust_radius", "inexact"),
    *("subproblem_maxiter", "sparse_jacobian", "factorization_method"),
    *("initial_constr_penalty", "initial_barrier_parameter"),
    "initial_barrier_tolerance",
}


class Options:
    """SciPy's `options` and `tol`, read for one of its methods."""

    def __init__(self, method: str, options: Any, tol: Any) -> None:
        if not isinstance(options, Mapping | None):
            raise TypeError(f"options must be a dict, not {type(options).__name__}")
        self._method, self._own = method, DIALECTS[method].x_tolerance
        given = {k: v for k, v in (options or {}).items() if v is not None}
        if unknown := sorted(map(str, given.keys() - HONOURED - HINTS)):
            warn(f"no method has these options: {', '.join(unknown)}", stacklevel=3)
        if tol is not None:
            name = "ftol" if self._own in ("", "xrtol") else self._own
            given = {name: as_number(tol, "tol", at_least=0)} | given
        self.get, self.limits = given.get, read_limits(given)

    def starts(self, x0: Vector) -> list[Vector]:
        """Return those to try, in turn, while the value there is not finite.

        The direct methods look around such a start. A given simplex overrides it.
        """
        n = x0.size
        if (directions := self.get("direc")) is not None:
            directions = np.atleast_2d(as_floats(directions, "options['direc']"))
            if directions.shape[1:] != (n,) or np.linalg.matrix_rank(directions) < n:
                raise ValueError(
                    f"options['direc'] must span all {n} variables: a search in a "
                    "subspace cannot be honoured. Fix variables by equal bounds instead"
                )
        if (corners := self.get("initial_simplex")) is None:
            moves = np.diag(np.where(x0, _CORNER * x0, _CORNER**2))
            is_direct = not DIALECTS[self._method].has_gradient
            return [x0, *(x0 + moves), *(x0 - moves)] if is_direct else [x0]
        corners = as_floats(corners, "options['initial_simplex']")
        if corners.shape != (n + 1, n):
            raise ValueError(
                f"options['initial_simplex'] must have the shape {n + 1, n}, not "
                f"{corners.shape}"
            )
        return list(corners)

    def tol(self, x0: Vector) -> float:
        """SciPy's tolerances are absolute. Only the method's own on x loosens ours."""
        size = _GROWTH * max(1.0, float(abs(x0).max()))
        on_x = {name: value / size for name, value in self._positive(_X_TOLERANCES)}
        others = [value for _, value in self._positive(_OTHER_TOLERANCES)]
        return min(
            [on_x.get(self._own, DEFAULT_TOL / _GROWTH), *on_x.values(), *others]
        )

    def constraint_tol(self) -> float | None:
        names = "catol", "feasibility_tol"
        return min((value for _, value in self._positive(names)), default=None)

    def max_evals(self, gradient_cost: int) -> float:
        """TNC's limit is on gradients, and COBYLA's `maxiter` is on calls."""
        each = gradient_cost if self._method == "tnc" else 1
        as_calls = self._limit("maxiter") if self._method == "cobyla" else math.inf
        limits = self._limit("maxfev"), each * self._limit("maxfun"), as_calls
        return max(min(limits), 1)

    def max_iter(self) -> float:
        return math.inf if self._method == "cobyla" else self._limit("maxiter")

    def _limit(self, name: str) -> float:
        if (value := self.get(name, math.inf)) == math.inf:
            return math.inf
        return math.ceil(as_number(value, f"options[{name!r}]", at_least=0))

    def _positive(self, names: tuple[str, ...]) -> list[tuple[str, float]]:
        """In SciPy, 0 or less turns a test off or asks for its default."""
        given = [(n, as_number(self.get(n, 0), f"options[{n!r}]")) for n in names]
        return [(name, value) for name, value in given if value > 0]
