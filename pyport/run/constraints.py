"""Constraints in the forms that SciPy takes, turned into g(x) >= 0 and h(x) == 0."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from pyport.methods.protocol import Vector
from pyport.run.checks import (
    as_choice,
    as_floats,
    as_vector,
    refuse_truth_values,
    require_callable,
)

_KEYS = "type", "fun", "jac", "args"


@dataclass(frozen=True, eq=False)
class Constraint:
    """lower <= fun(x) <= upper, entry by entry."""

    name: str
    fun: Callable[[Vector], Any]
    lower: Vector
    upper: Vector
    data: Any = ()  # the args or the matrix inside `fun`, for a journal to know it by

    def evaluate(self, x: Vector) -> tuple[Vector, Vector]:
        """Return the inequalities and the equalities at x."""
        given = self.fun(x.copy())
        values = as_vector(given, f"the value of {self.name}")
        refuse_truth_values(given, f"the values of {self.name}")
        if self.lower.size not in (1, values.size):
            raise ValueError(
                f"{self.name} gave {values.size} values for {self.lower.size} limits"
            )
        values, lower, upper = np.broadcast_arrays(values, self.lower, self.upper)
        equal = lower == upper
        below, above = (lower > -np.inf) & ~equal, (upper < np.inf) & ~equal
        gaps = values[below] - lower[below], upper[above] - values[above]
        return np.concatenate(gaps), values[equal] - lower[equal]


def read_constraints(constraints: Any, n: int) -> tuple[Constraint, ...]:
    """Read one constraint or a sequence of them."""
    if constraints is None:
        return ()
    if isinstance(constraints, Mapping | str) or not isinstance(constraints, Iterable):
        return (_read(constraints, "constraints", n),)
    return tuple(_read(c, f"constraints[{i}]", n) for i, c in enumerate(constraints))


def _read(given: Any, name: str, n: int) -> Constraint:
    if isinstance(given, Mapping):
        return _from_dict(given, name)
    if hasattr(given, "lb") and (hasattr(given, "A") or hasattr(given, "fun")):
        return _from_object(given, name, n)
    if callable(given):
        return _from_dict({"type": "ineq", "fun": given}, name)
    raise TypeError(
        f"{name} must be a dict with 'type' and 'fun', a LinearConstraint, a "
        f"NonlinearConstraint or a function that is >= 0, not {type(given).__name__}"
    )


def _from_dict(given: Mapping[str, Any], name: str) -> Constraint:
    keys = [as_choice(key, f"key of {name}", _KEYS) for key in given]
    if len(set(keys)) < len(keys):
        raise ValueError(f"{name} has a key twice, in different case: {list(given)}")
    given = dict(zip(keys, given.values(), strict=True))
    kind = as_choice(given.get("type"), f"{name}['type']", ("ineq", "eq"))
    require_callable(given.get("fun"), f"{name}['fun']")
    fun, args = given["fun"], given.get("args", ())
    args = args if isinstance(args, tuple | list) else (args,)
    upper = np.array([np.inf if kind == "ineq" else 0.0])
    return Constraint(name, lambda x: fun(x, *args), np.zeros(1), upper, args)


def _from_object(given: Any, name: str, n: int) -> Constraint:
    if np.any(getattr(given, "keep_feasible", False)):
        raise ValueError(
            f"{name} sets keep_feasible, which cannot be honoured: only bounds hold at "
            "every evaluation. Drop the flag, or let fun return NaN where it is "
            "undefined"
        )
    lower, upper = np.broadcast_arrays(
        as_vector(given.lb, f"{name}.lb"), as_vector(given.ub, f"{name}.ub")
    )
    if not (lower <= upper).all() or np.inf in lower or -np.inf in upper:
        raise ValueError(
            f"{name} allows no value: give lb <= ub, with inf for no limit"
        )
    if not hasattr(given, "A"):
        require_callable(given.fun, f"{name}.fun")
        return Constraint(name, given.fun, lower, upper)
    dense = given.A.toarray() if hasattr(given.A, "toarray") else given.A
    matrix = np.atleast_2d(as_floats(dense, f"{name}.A"))
    if matrix.shape[1:] != (n,):
        raise ValueError(f"{name}.A has shape {matrix.shape}, but needs {n} columns")
    return Constraint(name, matrix.dot, lower, upper, matrix)
