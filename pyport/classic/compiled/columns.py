"""Which lines of fixed-form source lose code, and not just a label, at column 72."""

import codecs
import re
from collections import Counter

_COMMENT_MARKS = (b"C", b"c", b"*", b"#", b"D", b"d")
# A tab in the label field skips to column 7, or to column 6 before a continuation mark.
_LEADING_TAB = re.compile(rb"^[ \d]{0,5}\t[1-9]?")
# A "!" begins a comment, but not within a string or as the continuation mark.
_COMMENTED = re.compile(rb"""^( {0,4}|.{6}(?:[^!'"]|'[^']*'|"[^"]*")*+)!.*""")
# Unlike a card's label: an operator, a decimal point, an exponent or a word's last bit.
_LIKE_CODE = re.compile(
    rb"""[()=+*/,'"]|(?:^|\s)[-.]|\d\.\d|^\s*(?:\w\w?|[EeDd]-?\d\d?)$"""
)
_LABEL_WIDTH = 8  # columns 73 to 80
_OPERATORS = tuple(bytes([mark]) for mark in b"+-*/=(,")


def cut_off(text: bytes, last_column: int) -> list[int]:
    """Return the numbers of the lines that seem to have code past the last column."""
    lines = [
        _LEADING_TAB.sub(b" " * 6, line).rstrip()
        for line in text.removeprefix(codecs.BOM_UTF8).split(b"\n")
    ]
    # The labels of a numbered deck are alike, and most stand clear of the code.
    forms = Counter(
        _form(line[last_column:])
        for line in lines
        if line[last_column - 1 : last_column] == b" "
    )
    most_lines = max(2, sum(map(bool, lines)) / 2)
    found = []
    for number, line in enumerate(lines, start=1):
        code = _COMMENTED.sub(rb"\1", line).rstrip()
        kept, lost = code[:last_column], code[last_column:]
        if not lost or line.startswith(_COMMENT_MARKS):
            continue
        alike = forms[_form(lost)]
        splits_a_word = not (kept[-1:].isspace() or lost[:1].isspace())
        if _LIKE_CODE.search(lost):
            is_code = alike < most_lines
        elif splits_a_word:
            is_code = alike == 0
        else:
            is_lone = alike == 1 and len(lost) != _LABEL_WIDTH
            is_code = is_lone and kept.rstrip().endswith(_OPERATORS)
        if is_code:
            found.append(number)
    return found


def _form(label: bytes) -> tuple[int, bytes]:
    """Return what MAIN0010 and SUB  120 have in common."""
    return len(label), re.sub(rb"[\w ]+", b"A", label)
