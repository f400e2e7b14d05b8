"""Constraints in the forms that SciPy takes, turned into g(x) >= 0 and h(x) == 0."""

import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import takewhile
from typing import Any

import numpy as np

from pyport.methods.protocol import Matrix, Vector
from pyport.run.checks import (
    as_choice,
    as_floats,
    as_vector,
    refuse_truth_values,
    require_callable,
)

DICT_KEYS = "type", "fun", "jac", "args"


@dataclass(frozen=True, eq=False)
class Constraint:
    """lower <= fun(x) <= upper, entry by entry."""

    name: str
    fun: Callable[[Vector], Any]
    lower: Vector
    upper: Vector
    data: Any = ()  # the args or the matrix inside `fun`, which a journal digests
    jac: Callable[[Vector], Any] | None = None

    def evaluate(self, x: Vector) -> tuple[Vector, Vector]:
        """Return the inequalities and the equalities at x."""
        given = self.fun(x.copy())
        values = as_vector(given, f"the value of {self.name}")
        refuse_truth_values(given, f"the values of {self.name}")
        if self.lower.size not in (1, values.size):
            raise ValueError(
                f"{self.name} gave {values.size} values for {self.lower.size} limits"
            )
        lower, upper = self.lower, self.upper
        below, above, equal = self._indices_by_kind
        gaps = values[below] - lower[below], upper[above] - values[above]
        return np.concatenate(gaps), values[equal] - lower[equal]

    def differentiate(self, x: Vector) -> tuple[Matrix, Matrix] | None:
        """Return the Jacobians of the inequalities and equalities; None if unknown."""
        if self.jac is None:
            return None
        try:
            given = self.jac(x.copy())
        except (TypeError, NotImplementedError) as error:  # a stub, or wrong arguments
            return _warn_jac_unusable(
                f"the jac of {self.name} cannot be called: {error!r}"
            )
        try:
            rows = _dense(given, f"the jac of {self.name}")
            rows = rows.reshape(-1, 1) if x.size == 1 else rows
            if rows.shape[1:] != x.shape or self.lower.size not in (1, len(rows)):
                raise ValueError(
                    f"the jac of {self.name} has shape {rows.shape}, but needs a row "
                    f"of {x.size} for each value"
                )
        except (TypeError, ValueError) as error:
            return _warn_jac_unusable(str(error))
        below, above, equal = self._indices_by_kind
        return np.concatenate([rows[below], -rows[above]]), rows[equal]

    @cached_property
    def _indices_by_kind(self) -> tuple[Any, Any, Any]:
        """The indices of the values with a lower limit, an upper one, or equal ones."""
        lower, upper = self.lower, self.upper
        equal = lower == upper
        masks = (lower > -np.inf) & ~equal, (upper < np.inf) & ~equal, equal
        below, above, equal = (
            mask if mask.size != 1 else slice(None if mask[0] else 0) for mask in masks
        )
        return below, above, equal


def _warn_jac_unusable(reason: str) -> Any:
    """Warn that a constraint's jac cannot be used, and return None."""
    warnings.warn(f"{reason}; differences are used instead", stacklevel=2)


def jacobian(
    constraints: Sequence[Constraint], x: Vector, counts: tuple[int, int]
) -> tuple[Matrix, Matrix]:
    """Return the Jacobians of all inequalities and equalities, NaN where unknown.

    `counts` gives their numbers of rows. A resumed run has not seen the length of each
    constraint, so the position of a row is known only if no constraint without a jac
    lies between it and the first or the last row. Rows are filled from both ends.
    """
    parts = [constraint.differentiate(x) for constraint in constraints]
    front = list(takewhile(bool, parts))
    back = list(takewhile(bool, parts[len(front) :][::-1]))[::-1]
    blocks = []
    for side, count in enumerate(counts):
        first, last = ([part[side] for part in end if part] for end in (front, back))
        unknown = count - sum(map(len, first + last))
        if unknown < 0:
            first, last, unknown = [], [], count  # a jac has too many rows
        blocks.append(np.vstack([*first, np.full((unknown, x.size), np.nan), *last]))
    return blocks[0], blocks[1]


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
    keys = [as_choice(key, f"key of {name}", DICT_KEYS) for key in given]
    if len(set(keys)) < len(keys):
        raise ValueError(f"{name} has a key twice, in different case: {list(given)}")
    given = dict(zip(keys, given.values(), strict=True))
    kind = as_choice(given.get("type"), f"{name}['type']", ("ineq", "eq"))
    require_callable(given.get("fun"), f"{name}['fun']")
    fun, args = given["fun"], given.get("args", ())
    args = args if isinstance(args, tuple | list) else (args,)
    upper = np.array([np.inf if kind == "ineq" else 0.0])
    jac = given.get("jac")
    slopes = partial(_call, jac, args) if callable(jac) else None
    return Constraint(name, partial(_call, fun, args), np.zeros(1), upper, args, slopes)


def _call(fun: Callable[..., Any], args: Sequence[Any], x: Vector) -> Any:
    """Return fun(x, *args). Unlike a closure, a partial of this can be pickled."""
    return fun(x, *args)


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
        jac = getattr(given, "jac", None)  # SciPy's default is the text "2-point"
        return Constraint(
            name, given.fun, lower, upper, (), jac if callable(jac) else None
        )
    matrix = _dense(given.A, f"{name}.A")
    if matrix.shape[1:] != (n,):
        raise ValueError(f"{name}.A has shape {matrix.shape}, but needs {n} columns")
    return Constraint(name, matrix.dot, lower, upper, matrix, lambda _: matrix)


def _dense(given: Any, name: str) -> Matrix:
    is_sparse = hasattr(given, "toarray")
    return np.atleast_2d(as_floats(given.toarray() if is_sparse else given, name))
