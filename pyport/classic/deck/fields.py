"""One field of a card, as gfortran's formatted READ takes it."""

import re
from typing import NamedTuple

IMPLIED_DECIMALS = 5

_INTEGER = re.compile(r"[+-]?[0-9]{1,9}")
_REAL = re.compile(
    r"(?P<sign>[+-]?)(?P<whole>[0-9]*)(?:(?P<point>\.)(?P<fraction>[0-9]*))?"
    r"(?:(?:[EDQ]|(?=[+-]))(?P<exponent>[+-]?0*[0-9]{1,4}))?",
    re.IGNORECASE | re.ASCII,
)
_LONGEST = 64  # of any number that a person types


class Field(NamedTuple):
    """An Iw or Fw.5 field, from column `start` (counted from 0) up to `end`."""

    name: str
    start: int
    end: int
    is_integer: bool = False

    @property
    def columns(self) -> str:
        return f"columns {self.start + 1}-{self.end} ({self.name})"

    def cut(self, card: str) -> str:
        return card[self.start : self.end]

    def read(self, text: str) -> float | None:
        """Return the value of `text` in this field, or None if it has none."""
        return read_integer(text) if self.is_integer else read_real(text)


def read_integer(text: str) -> int | None:
    packed = text.replace(" ", "") or "0"
    return int(packed) if _INTEGER.fullmatch(packed) else None


def read_real(text: str) -> float | None:
    """Blanks are skipped, and digits with no point end in five implied decimals."""
    packed = text.replace(" ", "")
    match = _REAL.fullmatch(packed) if len(packed) <= _LONGEST else None
    if match is None:
        return None
    digits = match["whole"] + (match["fraction"] or "")
    if not digits:  # a lone sign or point is zero, but a lone exponent is a mistake
        zero = -0.0 if packed == "-." else 0.0
        return None if match["exponent"] else zero
    decimals = len(match["fraction"]) if match["point"] else IMPLIED_DECIMALS
    return float(f"{match['sign']}{digits}e{int(match['exponent'] or 0) - decimals}")


def is_number(word: str) -> bool:
    return read_real(word) is not None and any(map(str.isdigit, word))


def relies_on_implied_decimals(text: str) -> bool:
    return "." not in text and bool(read_real(text))
