"""Whether a user's routine takes the arguments that it will be called with."""

from pyport.classic.compiled.callbacks import Shapes, Signature
from pyport.classic.compiled.symbols import Program, Symbol


def check_arguments(
    program: Program, signature: Signature, files: str
) -> dict[str, Symbol]:
    """Return the routine's argument in each role, or say what does not fit."""
    name = signature.name.lower()
    unit = program.routines.get(name)
    if unit is None:
        raise ValueError(
            f"{files} has no SUBROUTINE {signature} outside any module"
            + "; a main program cannot stand in for it" * program.has_main
        )

    def misfit(cause: str) -> ValueError:
        return ValueError(f"{files} must declare SUBROUTINE {signature}, but {cause}")

    if not program.has_subroutine(name):
        raise misfit("it is a FUNCTION or a MODULE")
    dummies = unit.entries[name].arguments
    symbols = list(filter(None, map(unit.symbol, dummies)))
    if not len(symbols) == len(dummies) == len(signature.arguments):
        raise misfit(f"its arguments are ({', '.join(dummies).upper()})")
    roles = dict(zip(signature.arguments, symbols, strict=True))
    for role, symbol in roles.items():
        if fault := _fault(symbol, role, signature):
            raise misfit(f"{symbol.name.upper()}, in the place of {role}, {fault}")
    return roles


def shapes_of(roles: dict[str, Symbol]) -> Shapes:
    # Before Fortran 77, a length of 1 was the way to write (*).
    return {
        role: tuple(extent if (extent or 0) > 1 else None for extent in symbol.extents)
        for role, symbol in roles.items()
    }


def _fault(symbol: Symbol, role: str, signature: Signature) -> str | None:
    if role in signature.integers:
        if symbol.type != "INTEGER 4":
            return "is not a default INTEGER"
    elif symbol.type not in ("REAL 4", "REAL 8"):
        return "is not REAL"
    if symbol.has("VALUE", "POINTER", "ALLOCATABLE", "PROCEDURE"):
        return "is not a plain variable"
    if bool(symbol.extents) != (role in signature.arrays):
        return "is not a scalar" if symbol.extents else "is not an array"
    if "AS_ASSUMED_SHAPE" in symbol.entry or "AS_ASSUMED_RANK" in symbol.entry:
        return "has an assumed shape; give it a length or (*)"
    return None
