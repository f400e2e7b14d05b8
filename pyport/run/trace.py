"""The story of a run, written to `logging.getLogger("pyport")`.

INFO has each method that begins, what it finds and each check of its claim. DEBUG adds
the iterations. A long story keeps only its beginning and its end, unless DEBUG is on.
"""

import logging
from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np

from pyport.methods.protocol import Note

LOGGER = logging.getLogger("pyport")
_FIRST_LINES, _LAST_LINES = 24, 14


class Trace:
    """`progress` gives the calls so far, the best value, and its violation."""

    def __init__(self, progress: Callable[[], tuple[int, float, float]]) -> None:
        self.is_on = LOGGER.isEnabledFor(logging.INFO)
        self.has_iterations = LOGGER.isEnabledFor(logging.DEBUG)
        self._progress = progress
        self._count = 0
        self._held: deque[str] = deque(maxlen=_LAST_LINES)

    def write(self, note: Note) -> None:
        if not self.is_on:
            return
        numbers = {name: _brief(number) for name, number in note.numbers.items()}
        line = self._line(
            note.who, note.what.format(**numbers) if numbers else note.what
        )
        self._count += 1
        if self._count <= _FIRST_LINES or self.has_iterations:
            LOGGER.info("%s", line)
        else:
            self._held.append(line)

    def write_iteration(self, number: int) -> None:
        LOGGER.debug("%s", self._line("iteration", str(number)))

    def end(self, status: str, message: str) -> None:
        """Write the lines that were held back, and then the verdict."""
        if self._held and (left_out := self._count - _FIRST_LINES - len(self._held)):
            LOGGER.info("(%d lines are left out here; level DEBUG has them)", left_out)
        for line in *self._held, self._line(status, message):
            LOGGER.info("%s", line)
        self.is_on = False

    def _line(self, who: str, what: str) -> str:
        calls, best, violation = self._progress()
        mark = f" (violation {violation:.2g})" if violation else ""
        return f"{calls:5d} calls, best {best:<12.6g}{mark} {who}: {what}"


def _brief(number: Any) -> str:
    if not isinstance(number, np.ndarray):
        return f"{number:.3g}" if isinstance(number, float) else str(number)
    if number.size > 6:
        return f"[from {number.min():.3g} to {number.max():.3g}]"
    return f"[{', '.join(f'{each:.3g}' for each in number)}]"
