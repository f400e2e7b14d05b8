"""A fit as a short table, in text and in HTML. Bad news is in capitals in both."""

import html
import math
import textwrap
from typing import NamedTuple

_HEADINGS = ("parameter", "value", "error", "")
_MAX_ROWS = 40
_MAX_LISTED = 8
_MAX_DIGITS = 16  # of a value, however small its error


class Table(NamedTuple):
    verdict: str
    rows: list[tuple[str, str, str, str]]
    summary: str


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


def listed(names: tuple[str, ...]) -> str:
    more = len(names) - _MAX_LISTED
    return ", ".join(names[:_MAX_LISTED]) + (f" and {more} more" if more > 0 else "")


def as_text(table: Table) -> str:
    rows = [_HEADINGS, *_shortened(table.rows)]
    left, middle, right = (max(len(row[i]) for row in rows) for i in range(3))
    lines = [
        f"  {name:<{left}}  {value:>{middle}}  {error:>{right}}  {note}".rstrip()
        for name, value, error, note in rows
    ]
    return "\n".join([textwrap.fill(table.verdict, 88), *lines, table.summary])


def as_html(table: Table) -> str:
    def line(tag: str, row: tuple[str, ...]) -> str:
        cells = "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in row)
        style = ' style="color: #d55e00"' if row[-1].isupper() else ""
        return f"<tr{style}>{cells}</tr>"

    body = "".join(line("td", row) for row in _shortened(table.rows))
    return (
        f"<div><p>{html.escape(table.verdict)}</p>"
        f"<table><thead>{line('th', _HEADINGS)}</thead><tbody>{body}</tbody></table>"
        f"<p>{html.escape(table.summary)}</p></div>"
    )


def _shortened(rows: list[tuple[str, str, str, str]]) -> list[tuple[str, ...]]:
    more = len(rows) - _MAX_ROWS
    return [*rows[:_MAX_ROWS], *[("...", "", "", f"{more} more")] * (more > 0)]


def _exponent(number: float, digits: int) -> int:
    """Return the power of ten of a number, once it is rounded to so many digits."""
    return int(f"{number:.{digits - 1}e}".partition("e")[2])
