"""For an error message: the routines of the files, and the call that would load one."""

from pyport.classic.compiled.callbacks import Signature
from pyport.classic.compiled.roles import allowed_roles, fault
from pyport.classic.compiled.routines import Routine, routines_of
from pyport.classic.compiled.symbols import Program, Symbol

_MOST_ROUTINES, _MOST_CALLS = 20, 3
# The order in which arguments usually come, among those of one type.
_USUAL_ORDER = ("M", "N", "LDFJAC", "IFLAG", "X", "F", "FJAC", "R")


def advice(program: Program, signature: Signature, wanted: str) -> str:
    """List the routines, and guess the call for the wanted one or the likeliest."""
    routines = [r for r in routines_of(program) if not r.is_internal]
    called = {call.name for unit in program.units for call in unit.calls}
    # A routine that no other calls is more likely to be the model than a helper.
    routines.sort(key=lambda routine: routine.symbol.name in called)
    named = [r for r in routines if wanted in (r.name, r.full_name)]
    lines = []
    if routines and not named:
        lines += ["It has:", *(f"  {r}" for r in routines[:_MOST_ROUTINES])]
        if len(routines) > _MOST_ROUTINES:
            lines.append(f"  and {len(routines) - _MOST_ROUTINES} more")
    calls = []
    for routine in named or routines:
        if roles := _guess_roles(routine, signature):
            is_alone = sum(other.name == routine.name for other in routines) == 1
            calls.append((routine.name if is_alone else routine.full_name, roles))
    if not calls and not named and routines:
        calls = [("NAME", ["N", "X", "F"])]
    if calls:
        lines.append("Name the routine and the role of each argument, perhaps as in")
    for name, roles in calls[:_MOST_CALLS]:
        lines += _calls(name, ", ".join(roles), signature)
    if named or routines:
        lines.append(f"The roles are {', '.join(allowed_roles(signature))}.")
    return "\n".join(lines)


def _calls(name: str, roles: str, signature: Signature) -> list[str]:
    keywords = f'routine="{name}", arguments="{roles}"'
    if signature.has_residuals:
        return [f"  classic.load_residuals(path, m, {keywords})"]
    return [
        f"  classic.load_model(path, {keywords})",
        f'    or pyport deck ... --routine {name} --arguments "{roles}"',
    ]


def _guess_roles(routine: Routine, signature: Signature) -> list[str] | None:
    """Go by each argument's name, then by the bounds of X, and then by the order."""
    dummies = [d for d in routine.dummies if d and not d.has("OPTIONAL")]
    if routine.value and fault(routine.value, "F", signature):
        return None
    free = [role for role in _USUAL_ORDER if role in allowed_roles(signature)]
    if routine.value:
        free.remove("F")
    roles: dict[Symbol, str] = {}

    def assign(dummy: Symbol, *candidates: str) -> None:
        for role in candidates:
            is_open = role in free and dummy not in roles
            if is_open and not fault(dummy, role, signature):
                roles[dummy] = role
                free.remove(role)

    for dummy in dummies:
        assign(dummy, dummy.name.upper().replace("FVEC", "F"))
    for dummy in sorted(dummies, key=lambda dummy: not dummy.extents):
        assign(dummy, "X", "F", "FJAC", "R")
    bounds = {s.bound: role for s, role in roles.items() if s.bound}
    for dummy in dummies:
        assign(dummy, {"X": "N", "F": "M"}.get(bounds.get(dummy.name, ""), ""))
    for dummy in dummies:
        assign(dummy, *(r for r in free if r != "LDFJAC" or "FJAC" not in free))
    if len(roles) < len(dummies) or "X" in free or "F" in free:
        return None
    spelling = {"F": "FVEC"} if signature.has_residuals else {}
    return [spelling.get(roles[dummy], roles[dummy]) for dummy in dummies]
