"""A fit as a short table, in text and in HTML. Bad news is in capitals in both."""

import html
import math
import textwrap
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from pyport.methods.protocol import Matrix

_STRONG = 0.5  # a correlation of this magnitude is listed
_MAX_ROWS = 40
_MAX_LISTED = 8
_MAX_DIGITS = 16  # the most digits shown of a value, however small its error


class Table(NamedTuple):
    verdict: str
    headings: tuple[str, ...]
    rows: list[tuple[str, ...]]  # a name, some numbers and a note
    footer: list[str]


def rounded(value: float, error: float) -> tuple[str, str]:
    """Round the error to two digits, and the value to the same decimal place."""
    if not (0 < error < math.inf and math.isfinite(value)):
        return f"{value:.10g}" if error == 0 else f"{value:.6g}", f"{error:g}"
    place = _exponent(error, digits=2) - 1
    power = _exponent(max(abs(value), error), digits=_MAX_DIGITS)
    if power - place >= _MAX_DIGITS:
        return f"{value:.{_MAX_DIGITS}g}", f"{error:.1e}"
    if place > 0 and abs(value) < 10.0**place:  # "0.0e+06" would hide the value
        return f"{value:.3g}", f"{error:.1e}"
    if place <= 0 and power >= -4:
        return f"{value:z.{-place}f}", f"{error:.{-place}f}"
    unit, decimals = 10.0**power, max(power - place, 0)
    return (
        f"{value / unit:z.{decimals}f}e{power:+03d}",
        f"{error / unit:.{decimals}f}e{power:+03d}",
    )


def interval(value: float, ends: Iterable[float]) -> str:
    """Format an interval, with digits to suit the end that is nearer to the value."""
    gaps = [gap for end in ends if 0 < (gap := abs(end - value)) < math.inf]

    def shown(end: float) -> str:
        if math.isnan(end):
            return "NOT FOUND"
        # Half the distance to an end is about one standard error. The precision is at
        # most |end|, so that an end near 0 still shows significant digits.
        return rounded(end, min(min(gaps, default=0.0) / 2, abs(end)))[0]

    return "[{}, {}]".format(*map(shown, ends))


def listed(names: tuple[str, ...]) -> str:
    """Join the first few names with commas, and say how many more there are."""
    more = len(names) - _MAX_LISTED
    return ", ".join(names[:_MAX_LISTED]) + (f" and {more} more" if more > 0 else "")


def strong_correlations(names: tuple[str, ...], correlation: Matrix) -> list[str]:
    """Return a heading and a line for each of the strongest, or nothing if none is."""
    rows, columns = np.nonzero(np.triu(abs(correlation) >= _STRONG, 1))
    values = correlation[rows, columns]
    lines = [
        f"  {_signed(values[k])}  {names[rows[k]]}, {names[columns[k]]}"
        for k in np.argsort(-abs(values), kind="stable")[:_MAX_LISTED]
    ]
    if more := values.size - len(lines):
        lines.append(f"  and {more} more")
    return lines and ["Strong correlations:", *lines]


def _signed(correlation: float) -> str:
    """Round it, but never to ±1."""
    return f"{math.copysign(min(abs(correlation), 0.999), correlation):+.3f}"


def as_text(table: Table) -> str:
    rows = [table.headings, *_shortened(table)]
    left, *widths, _ = (max(map(len, column)) for column in zip(*rows, strict=True))
    lines = [
        "  ".join(["", name.ljust(left), *map(str.rjust, cells, widths), note]).rstrip()
        for name, *cells, note in rows
    ]
    return "\n".join([textwrap.fill(table.verdict, 88), *lines, *table.footer])


def as_html(table: Table) -> str:
    def line(tag: str, row: tuple[str, ...]) -> str:
        cells = "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in row)
        style = ' style="color: #d55e00"' if row[-1].isupper() else ""
        return f"<tr{style}>{cells}</tr>"

    head = line("th", table.headings)
    body = "".join(line("td", row) for row in _shortened(table))
    return (
        f"<div><p>{html.escape(table.verdict)}</p>"
        f"<table><thead>{head}</thead><tbody>{body}</tbody></table>"
        f"<p>{'<br>'.join(map(html.escape, table.footer))}</p></div>"
    )


def _shortened(table: Table) -> list[tuple[str, ...]]:
    """Return the first rows of the table, and a line that counts any others."""
    more, blanks = len(table.rows) - _MAX_ROWS, [""] * (len(table.headings) - 2)
    return [*table.rows[:_MAX_ROWS], *[("...", *blanks, f"{more} more")] * (more > 0)]


def _exponent(number: float, digits: int) -> int:
    """Return the power of ten of a number, once it is rounded to so many digits."""
    return int(f"{number:.{digits - 1}e}".partition("e")[2])
