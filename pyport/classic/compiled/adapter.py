"""Fortran that calls a routine which C cannot call by a plain name and plain pointers.

The names of module procedures, array descriptors and the passing of values all vary
with gfortran's version and options, so gfortran itself makes such calls. An adapter
takes M and N, and then a pointer for each role, in the routine's own types.
"""

from pyport.classic.compiled.arguments import Binding
from pyport.classic.compiled.symbols import Symbol

_SHAPES = {"X": "(size_n)", "F": "(size_m)", "FJAC": "(size_m, size_n)"}
_ADAPTER = """
subroutine {name}(size_m, size_n{arguments}) bind(c, name="{name}")
  {access}
  integer(4) :: size_m, size_n
  {declarations}
  {call}
end subroutine
"""
# One more than m is passed on, for the caller to find that m is too small.
_ARRAY_FUNCTION = """\
  {type}, allocatable :: values(:)
  allocate(values, source={call})
  role_F(:min(size(values), size_m + 1)) = values(:min(size(values), size_m + 1))"""


def needs_adapter(binding: Binding) -> bool:
    routine = binding.routine
    is_external_subroutine = not (routine.module or routine.value)
    return (
        not is_external_subroutine
        or bool(routine.symbol.c_name)
        or any(s.has("VALUE") or s.has_assumed_shape for s in binding.roles.values())
    )


def adapter_name(binding: Binding) -> str:
    return f"pyport_call_{binding.signature.name.lower()}"


def adapter_source(binding: Binding) -> str:
    routine, value = binding.routine, binding.routine.value
    shapes = _SHAPES | ({"F": "(*)"} if value else {})
    declarations = [
        f"{_type(symbol)} :: role_{role}{shapes[role] if symbol.extents else ''}"
        for role, symbol in binding.roles.items()
    ]
    call = f"routine({', '.join(f'role_{role}' for role in binding.arguments)})"
    if value and value.extents:
        call = _ARRAY_FUNCTION.format(type=_type(value), call=call)
    else:
        call = f"role_F = {call}" if value else f"call {call}"
    if routine.module:
        access = f"use {routine.module}, only: routine => {routine.name}"
    else:
        access, call = _interface(binding), call.replace("routine", routine.name)
    return _ADAPTER.format(
        name=adapter_name(binding),
        arguments="".join(f", role_{role}" for role in binding.roles),
        access=access,
        declarations="\n  ".join(declarations),
        call=call,
    )


def _interface(binding: Binding) -> str:
    routine, value = binding.routine, binding.routine.value
    kind = f"{_type(value)} function" if value else "subroutine"
    dummies = ", ".join(f"role_{role}" for role in binding.arguments)
    heading = f"{kind} {routine.name}({dummies})"
    if routine.symbol.c_name:
        heading += f' bind(c, name="{routine.symbol.c_name}")'
    lines = ["interface", heading]
    for role, dummy in binding.arguments.items():
        attributes = [name for name in ("VALUE", "OPTIONAL") if dummy.has(name)]
        shape = "(*)" if dummy.extents else ""
        if dummy.has_assumed_shape:
            shape = f"({', '.join(':' * len(dummy.extents))})"
        lines.append(f"{', '.join([_type(dummy), *attributes])} :: role_{role}{shape}")
    return "\n  ".join([*lines, "end", "end interface"])


def _type(symbol: Symbol) -> str:
    return "{}({})".format(*symbol.type.split())
