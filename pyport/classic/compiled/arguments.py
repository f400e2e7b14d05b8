"""Matching a user's routine to the signature by which the solvers will call it."""

import contextlib
from collections.abc import Sequence
from typing import NamedTuple

from pyport.classic.compiled.callbacks import Shapes, Signature
from pyport.classic.compiled.roles import fault
from pyport.classic.compiled.routines import Routine, find_routine, routines_of
from pyport.classic.compiled.suggestions import advice
from pyport.classic.compiled.symbols import Program, Symbol

_LMDER = ("M", "N", "X", "F", "FJAC", "LDFJAC", "IFLAG")


class Binding(NamedTuple):
    signature: Signature
    routine: Routine
    arguments: dict[str, Symbol]  # by role, in the routine's order

    @property
    def roles(self) -> dict[str, Symbol]:
        """The arguments, and last a function's value as F."""
        value = self.routine.value
        return self.arguments | ({"F": value} if value else {})

    @property
    def shapes(self) -> Shapes:
        # Before Fortran 77, a length of 1 was the way to write (*).
        return {
            role: tuple(e if (e or 0) > 1 else None for e in symbol.extents) or (1,)
            for role, symbol in self.roles.items()
        }


class Request(NamedTuple):
    """Which routine is wanted. What is empty is as in the signature."""

    routine: str = ""
    roles: tuple[str, ...] = ()


def bind(
    program: Program, signatures: Sequence[Signature], request: Request, files: str
) -> list[Binding]:
    """Bind the first signature, or say why not; and a Jacobian's, if there is one."""
    first, *jacobians = signatures
    try:
        bindings = [_bind(program, first, request)]
    except ValueError as error:
        help_ = advice(program, first.has_residuals, request.routine or first.name)
        raise ValueError(f"{files} {error}. {help_}".strip()) from None
    (main,) = bindings
    for signature in jacobians:
        if "FJAC" in main.arguments:
            bindings.append(main._replace(signature=signature))
        # Beside an FCN, a JAC is that routine's. With other arguments, it is no one's.
        elif main.routine.name == first.name or not _has(program, first.name):
            beside = main.routine.full_name.removesuffix(main.routine.name)
            with contextlib.suppress(ValueError):
                jac = Request(beside + signature.name)
                bindings.append(_bind(program, signature, jac))
    return bindings


def bind_setup(program: Program, name: str, files: str) -> Binding:
    try:
        return _bind(program, Signature("SETUP"), Request(name))
    except ValueError as error:
        raise ValueError(f"{files} {error}") from None


def _has(program: Program, name: str) -> bool:
    return any(routine.name == name for routine in routines_of(program))


def _bind(program: Program, signature: Signature, request: Request) -> Binding:
    name, roles = request.routine or signature.name, request.roles
    try:
        routine = find_routine(program, name)
    except ValueError as error:
        raise ValueError(f"is ambiguous: {error}") from None
    if not roles:
        is_lmder = routine and len(routine.dummies) == len(_LMDER)
        roles = _LMDER if is_lmder and signature.name == "FCN" else signature.arguments
    wanted = f"{name}({', '.join(roles)})"
    if routine is None:
        kind = "SUBROUTINE" if "F" in roles or not roles else "FUNCTION"
        raise ValueError(
            f"has no {kind} {wanted}"
            + "; a main program cannot stand in for it" * program.has_main
        )
    if cause := _misfit(routine, roles, signature):
        raise ValueError(f"must declare {wanted}, but {cause}")
    dummies = filter(None, routine.dummies)
    return Binding(signature, routine, dict(zip(roles, dummies, strict=False)))


def _misfit(routine: Routine, roles: Sequence[str], signature: Signature) -> str | None:
    if routine.is_internal:
        return f"only its host can call {routine}; move it out, or into a module"
    dummies = list(filter(None, routine.dummies))
    has_every_dummy = len(roles) <= len(dummies) == len(routine.dummies) and all(
        routine.module and dummy.has("OPTIONAL") for dummy in dummies[len(roles) :]
    )
    value = routine.value
    if value and (not signature.result or signature.result in roles):
        return "it is a FUNCTION" + ", whose value is F" * bool(signature.result)
    if not has_every_dummy:
        return f"its arguments are ({', '.join(routine.symbol.arguments).upper()})"
    if signature.result and not value and signature.result not in roles:
        return f"it is a SUBROUTINE, so one argument must be {signature.result}"
    for role, dummy in zip(roles, dummies, strict=False):
        if cause := fault(dummy, role, signature.has_residuals):
            return f"{dummy.name.upper()}, in the place of {role}, {cause}"
    if value and (cause := fault(value, "F", signature.has_residuals)):
        return f"its value {cause}"
    if value and not routine.module and (value.extents or value.has("POINTER")):
        return "a FUNCTION that returns an array or a pointer must be in a module"
    return None
