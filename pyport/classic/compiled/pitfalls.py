"""What compiles without a word, but is seldom the model that its keeper knows."""

from collections.abc import Iterator

from pyport.classic.compiled.arguments import Binding
from pyport.classic.compiled.symbols import Program
from pyport.classic.compiled.unfilled import unfilled

_REMEDY = "name a routine that does so as setup (--setup)"


def misplaced_sizes(binding: Binding) -> Iterator[str]:
    """M and N have the same type, so only the bounds of the arrays tell them apart."""
    roles = {symbol.name: role for role, symbol in binding.arguments.items()}
    for array, size, other in ("X", "N", "M"), ("F", "M", "N"):
        symbol = binding.roles.get(array)
        if symbol and roles.get(symbol.bound) == other and size in binding.arguments:
            yield (
                f"{binding.routine.name} declares {symbol.name.upper()}"
                f"({symbol.bound.upper()}), so that argument seems to have the role of "
                f"{size}, not of {other}; check the order in arguments"
            )


def pitfalls(program: Program, roots: list[str], has_setup: bool) -> Iterator[str]:
    for unit in program.units:
        for name in (n.upper() for n in unit.built_ins if n in program.routines):
            yield (
                f"{unit.name} calls gfortran's built-in {name}, not your own; to call "
                f"yours, add EXTERNAL {name} to {unit.name}"
            )
    if program.has_main and not has_setup:
        yield f"the main program will not be run; if it prepares the model, {_REMEDY}"
    for block, names in unfilled(program, roots).items():
        yield (
            f"the model reads {', '.join(names)} of {block}, which nothing fills, and "
            f"finds zero; add the file with the BLOCK DATA that fills it, or {_REMEDY}"
        )
