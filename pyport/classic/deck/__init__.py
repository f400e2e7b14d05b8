"""The input deck of the 1977 ROTAX program.

A title; N, ALPHA, BETA, TAU, EPS and NRES in the format (I2, 4E10.5, I3); the first
steps; then any number of starting points. Vectors are in the format (7F10.5).
"""

import os
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from pyport.classic.deck.cards import DATA_COLUMNS, Card
from pyport.classic.deck.fields import Field
from pyport.classic.deck.text import as_lines, read_bytes

_SETTINGS = (
    Field("N", 0, 2, is_integer=True),
    Field("ALPHA", 2, 12),
    Field("BETA", 12, 22),
    Field("TAU", 22, 32),
    Field("EPS", 32, 42),
    Field("NRES", 42, 45, is_integer=True),
)
_PER_CARD, _WIDTH = 7, 10


@dataclass(frozen=True)
class Deck:
    title: str
    alpha: float
    beta: float
    tau: float
    eps: float
    nres: int
    steps: list[float]
    starts: list[list[float]]
    warnings: list[str]  # about what is legal, but may not be what was meant

    @property
    def settings(self) -> dict[str, Any]:
        """The keywords of `classic.rotax`."""
        return {
            "step": self.steps,
            "alpha": self.alpha,
            "beta": self.beta,
            "tau": self.tau,
            "eps": self.eps,
            "stages": max(self.nres, 0) + 1,
        }


def read_deck(path: str | os.PathLike[str]) -> Deck:
    """Read a deck, or raise a ValueError naming the file, the place and the cause."""
    try:
        return parse_deck(read_bytes(path))
    except ValueError as error:
        raise ValueError(f"{os.fspath(path)}: {error}") from None


def parse_deck(data: bytes) -> Deck:
    reader = _Reader(as_lines(data))
    title = reader.title()
    n, alpha, beta, tau, eps, nres = reader.settings()
    steps = reader.steps(int(n))
    starts = reader.starts(int(n))
    return Deck(title, alpha, beta, tau, eps, int(nres), steps, starts, reader.warnings)


class _Reader:
    def __init__(self, lines: list[str]) -> None:
        self.warnings: list[str] = []
        self._lines = lines
        self._taken = 0
        # Blank lines at the end start nothing, though they may finish a vector.
        self._filled = len(lines)
        while self._filled and not lines[self._filled - 1].strip():
            self._filled -= 1

    def title(self) -> str:
        if not self._filled:
            raise ValueError("the file is empty")
        text = self._next_line("the title")[:DATA_COLUMNS]
        return "".join(c if c.isprintable() else " " for c in text).strip()

    def settings(self) -> list[float]:
        card = self._card(_SETTINGS, "N, ALPHA, BETA, TAU, EPS and NRES")
        n, alpha, beta, tau, eps, _ = card.values
        rules = (
            (n >= 1, "N must be at least 1 (line 1 is the title, line 2 the settings)"),
            (alpha > 1, "ALPHA must be above 1"),
            (0 < beta < 1, "BETA must lie between 0 and 1"),
            (tau >= 0, "TAU must not be negative"),
            (eps >= 0, "EPS must not be negative"),
        )
        for index, (holds, rule) in enumerate(rules):
            if not holds:
                raise card.refuse(index, rule)
        return card.values

    def steps(self, n: int) -> list[float]:
        steps = []
        for card in self._vector(n, "step", "the first steps"):
            if 0 in card.values:
                raise card.refuse(card.values.index(0), "a step must not be zero")
            steps += card.values
        return steps

    def starts(self, n: int) -> list[list[float]]:
        if self._taken >= self._filled:
            raise ValueError(
                f"there is no starting point after line {self._taken}; blank lines at "
                "the end do not count, so write 0.0 to start from the origin"
            )
        starts: list[list[float]] = []
        while self._taken < self._filled:
            name = f"starting point {len(starts) + 1}"
            if not self._lines[self._taken].strip():
                remark = f"is blank, and is read as zeros for {name}"
                self.warnings.append(f"line {self._taken + 1} {remark}")
            cards = list(self._vector(n, "X", name))
            self.warnings += [
                f"line {card.number} stops after {card.typed} of its "
                f"{len(card.values)} values, so the rest are zeros in {name}; the "
                "values of a point go side by side, seven to a line"
                for card in cards
                if 0 < card.typed < len(card.values)
            ]
            starts.append([value for card in cards for value in card.values])
        return starts

    def _vector(self, n: int, symbol: str, name: str) -> Iterator[Card]:
        for first in range(0, n, _PER_CARD):
            count = min(_PER_CARD, n - first)
            fields = tuple(
                Field(f"{symbol} {first + i + 1}", i * _WIDTH, (i + 1) * _WIDTH)
                for i in range(count)
            )
            yield self._card(fields, f"values {first + 1} to {first + count} of {name}")

    def _card(self, fields: tuple[Field, ...], holds: str) -> Card:
        text = self._next_line(holds)
        card = Card(self._taken, text, fields)
        self.warnings += card.warnings
        return card

    def _next_line(self, holds: str) -> str:
        if self._taken == len(self._lines):
            raise ValueError(
                f"the file ends before line {self._taken + 1}, which must hold {holds}"
            )
        self._taken += 1
        return self._lines[self._taken - 1]
