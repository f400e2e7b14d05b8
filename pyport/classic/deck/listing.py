"""Results in the layout of the 1977 program (Suzuki 1977, appendix 1).

The text is what the line printer showed: the character that moved its paper has become
a blank line or nothing, and takes no column.
"""

import itertools
import math
from collections.abc import Sequence

from pyport.classic.deck import Deck
from pyport.classic.rotax_1977.result import Stage

_RULE = "\n" + "-" * 50


def heading(deck: Deck) -> str:
    return _lines(
        f"\n{'':10}{deck.title}".rstrip(" "),
        _RULE,
        f"\n{'':7}N ={whole(len(deck.steps), 3)}"
        f"{'':12}EXPANSION FACTOR{real(deck.alpha, 15, 5)}"
        f"{'':5}CONTRACTION FACTOR{real(deck.beta, 15, 5)}",
        f"\n{'':5}TAU ={real(deck.tau, 12, 5)}{'':11}EPS ={real(deck.eps, 12, 5)}",
        f"\n{'':10}LAMDA",
        *_rows("", deck.steps, 8),
    )


def start(x: Sequence[float]) -> str:
    return _lines(*_rows("\nSTARTING POINTS =", x, 6))


def stages(ended: Sequence[Stage]) -> str:
    """The clock runs on from stage to stage."""
    clock = itertools.accumulate(stage.seconds for stage in ended)
    return "".join(
        _lines(
            *_rows("OPTIMUM POINTS =", stage.x.tolist(), 6),
            f"\nFUNCTION VALUE ={real(stage.fun, 15, 6)}"
            f"{'':5}ITERATIONS NO. ={whole(stage.nit, 4)}",
            f"\nNCORE ={whole(stage.bases, 4)}"
            f"{'':5}EXEC. TIME ={whole(round(1e3 * seconds), 7)}  (MILLI - SEC.)",
            _RULE,
        )
        for stage, seconds in zip(ended, clock, strict=True)
    )


def real(value: float, width: int, digits: int) -> str:
    """Fortran's Ew.d, such as 0.12500E+02."""
    if not math.isfinite(value):
        name = "NaN" if math.isnan(value) else "-" * (value < 0) + "Infinity"
        return name.rjust(width)
    mantissa, power = f"{abs(value):.{digits - 1}e}".split("e")
    exponent = f"{int(power) + (value != 0):+03}"
    sign = "-" * (math.copysign(1, value) < 0)
    letter = "E" * (len(exponent) == 3)  # a third digit takes its place
    return f"{sign}0.{mantissa.replace('.', '')}{letter}{exponent}".rjust(width)


def whole(value: int, width: int) -> str:
    """Fortran's Iw, which gives stars for a number that does not fit."""
    text = str(value).rjust(width)
    return text if len(text) == width else "*" * width


def _rows(label: str, values: Sequence[float], per_row: int) -> list[str]:
    """A format that runs out starts again, label and all."""
    return [
        label + "".join(real(value, 15, 5) for value in values[first : first + per_row])
        for first in range(0, len(values), per_row)
    ]


def _lines(*lines: str) -> str:
    return "".join(f"{line}\n" for line in lines)
