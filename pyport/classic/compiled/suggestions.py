"""For an error message: the routines of the files, and the call that would load one."""

from pyport.classic.compiled.roles import allowed_roles, fault
from pyport.classic.compiled.routines import Routine, routines_of
from pyport.classic.compiled.symbols import Program, Symbol

_MOST_ROUTINES, _MOST_CALLS = 20, 3
# The order in which arguments usually come, among those of one type.
_USUAL_ORDER = ("M", "N", "LDFJAC", "IFLAG", "X", "F", "FJAC", "R")


def advice(program: Program, has_residuals: bool, wanted: str) -> str:
    """List the routines, and guess the call for the wanted one or the likeliest."""
    routines = [r for r in routines_of(program) if not r.is_internal]
    if not routines:
        return ""
    called = {call.name for unit in program.units for call in unit.calls}
    # A routine that no other calls is more likely to be the model than a helper.
    routines.sort(key=lambda routine: routine.symbol.name in called)
    named = [r for r in routines if wanted in (r.name, r.full_name)]
    lines = []
    if not named:
        lines += ["It has:", *(f"  {r}" for r in routines[:_MOST_ROUTINES])]
        if len(routines) > _MOST_ROUTINES:
            lines.append(f"  and {len(routines) - _MOST_ROUTINES} more")
    calls: list[str] = []
    # The files may hold what the other loader is for.
    for kind in has_residuals, not has_residuals:
        for routine in () if calls else named or routines:
            if roles := _guess_roles(routine, kind):
                is_alone = sum(other.name == routine.name for other in routines) == 1
                name = routine.name if is_alone else routine.full_name
                calls.append(_call(name, ", ".join(roles), kind))
    if not (calls or named):
        calls = [
            _call("NAME", "N, X, FVEC" if has_residuals else "N, X, F", has_residuals)
        ]
    if calls:
        lines += ["Name the routine and the role of each argument, perhaps as in"]
    allowed = ", ".join(allowed_roles(has_residuals))
    return "\n".join([*lines, *calls[:_MOST_CALLS], f"The roles are {allowed}."])


def _call(name: str, roles: str, has_residuals: bool) -> str:
    keywords = f'routine="{name}", arguments="{roles}"'
    if has_residuals:
        return f"  classic.load_residuals(path, m, {keywords})"
    return (
        f"  classic.load_model(path, {keywords})\n"
        f'    or pyport deck ... --routine {name} --arguments "{roles}"'
    )


def _guess_roles(routine: Routine, has_residuals: bool) -> list[str] | None:
    """Go by each argument's name, then by the bounds of X, and then by the order."""
    dummies = [d for d in routine.dummies if d and not d.has("OPTIONAL")]
    is_unfit = routine.value and fault(routine.value, "F", has_residuals)
    if is_unfit or None in routine.dummies:
        return None
    free = [role for role in _USUAL_ORDER if role in allowed_roles(has_residuals)]
    if routine.value:
        free.remove("F")
    roles: dict[Symbol, str] = {}

    def assign(dummy: Symbol, *candidates: str) -> None:
        for role in candidates:
            is_open = role in free and dummy not in roles
            if is_open and not fault(dummy, role, has_residuals):
                roles[dummy] = role
                free.remove(role)

    for dummy in dummies:
        assign(dummy, dummy.name.upper().replace("FVEC", "F"))
    for dummy in sorted(dummies, key=lambda dummy: not dummy.extents):
        assign(dummy, "X", "F", "FJAC", "R")
    bounds = {role: symbol.bound for symbol, role in roles.items()}
    for array, size in ("X", "N"), ("F", "M"):
        for dummy in dummies:
            if dummy.name == bounds.get(array):
                assign(dummy, size)
    if bounds.get("X") and bounds["X"] == bounds.get("F") and "M" in free:
        free.remove("M")  # as many equations as unknowns
    for dummy in dummies:
        assign(dummy, *(r for r in free if r != "LDFJAC" or "FJAC" not in free))
    if len(roles) < len(dummies) or "X" in free or "F" in free:
        return None
    spelling = {"F": "FVEC"} if has_residuals else {}
    return [spelling.get(roles[dummy], roles[dummy]) for dummy in dummies]
