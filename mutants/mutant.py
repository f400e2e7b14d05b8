"""A mutant, and the change that each kind of token gets."""

import math
from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

_PAIRS = [
    ("<", "<="),
    (">", ">="),
    ("==", "!="),
    ("is", "is not"),
    ("in", "not in"),
    (".LT.", ".LE."),
    (".GT.", ".GE."),
    (".EQ.", ".NE."),
]
COMPARISONS = dict(_PAIRS) | {new: old for old, new in _PAIRS}

_GROWTH = 1.01
_NEARLY_ZERO = 1e-30


class Mutant(NamedTuple):
    """One token of one line, and what replaces it."""

    path: Path
    routine: str
    row: int  # from 0
    before: str
    old: str
    new: str
    after: str

    @property
    def line(self) -> str:
        return self.before + self.new + self.after

    def applied_to(self, lines: list[str]) -> list[str]:
        return [*lines[: self.row], self.line, *lines[self.row + 1 :]]


def changed_number(number: float) -> float:
    """An integer grows by one and a real by 1%, or shrinks if it would overflow."""
    if isinstance(number, int):
        return number + 1
    if number == 0:
        return _NEARLY_ZERO
    grown = number * _GROWTH
    return float(f"{grown if math.isfinite(grown) else number / _GROWTH:.12g}")


def named(mutants: Iterable[Mutant]) -> dict[str, Mutant]:
    """Name each by its text, which outlasts edits elsewhere, and number the repeats."""
    names, seen = {}, Counter[str]()
    for mutant in mutants:
        code = mutant.after.partition("  #")[0]
        text = f"{mutant.before}{{{mutant.old} => {mutant.new}}}{code}".strip()
        name = f"{mutant.path.name} {mutant.routine}: {text}"
        seen[name] += 1
        names[name if seen[name] == 1 else f"{name} #{seen[name]}"] = mutant
    return names
