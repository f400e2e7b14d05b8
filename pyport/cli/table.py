"""Tables and paragraphs for a terminal."""

import textwrap
from collections.abc import Iterable, Sequence


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print aligned columns: numbers to the right, and text to the left."""
    body = [[str(cell) for cell in row] for row in rows]
    columns = []
    for title, *cells in zip(header, *body, strict=True):
        width = max(map(len, [title, *cells]))
        align = str.rjust if all(map(_is_number, cells)) else str.ljust
        columns.append([align(cell, width) for cell in (title, "-" * width, *cells)])
    for line in zip(*columns, strict=True):
        print("  ".join(line).rstrip())


def say(text: str) -> None:
    print(f"\n{textwrap.fill(text, 80)}")


def _is_number(cell: str) -> bool:
    try:
        float(cell.strip("-") or 0)
    except ValueError:
        return False
    return True
