"""One card of numbers: by its columns, or as a list where that has one meaning."""

import itertools
import math
import re
from collections.abc import Sequence

from pyport.classic.deck.fields import (
    Field,
    is_number,
    relies_on_implied_decimals,
)

DATA_COLUMNS = 72  # the rest of a card is for its sequence number
_SEPARATOR = re.compile(r"\s*[,;]\s*|\s+")


class Card:
    """A line of the deck, read as the given fields.

    `values` has a number for each field, and `warnings` says what is odd but legal.
    """

    def __init__(self, number: int, text: str, fields: Sequence[Field]) -> None:
        self.number = number
        self.warnings: list[str] = []
        self._text = text.rstrip()
        self._fields = fields
        self._texts = [field.cut(self._text) for field in fields]
        self.values = self._by_columns() if self._fits_columns() else self._as_list()
        for index, value in enumerate(self.values):
            if not math.isfinite(value):
                raise self.error(index, "is too large for double precision")

    @property
    def typed(self) -> int:
        """The number of fields up to the last one that is not blank."""
        return max((k for k, t in enumerate(self._texts, 1) if t.strip()), default=0)

    def error(self, index: int, cause: str) -> ValueError:
        return ValueError(self._about(index, cause))

    def refuse(self, index: int, rule: str) -> ValueError:
        """Return the error for a value that was read but is impossible."""
        cause = f"reads as {self.values[index]:g}, but {rule}"
        if not self._fields[index].is_integer:
            cause += (
                ". A blank field is zero, and a number without a point has five "
                "implied decimals: 3 reads as 0.00003, so write 3.0"
            )
        return self.error(index, cause)

    def _about(self, index: int, remark: str) -> str:
        text = self._texts[index].strip(" ")
        shown = repr(text[:30]) if text else "a blank"
        return f"line {self.number}, {self._fields[index].columns}: {shown} {remark}"

    def _fits_columns(self) -> bool:
        return None not in map(Field.read, self._fields, self._texts)

    def _by_columns(self) -> list[float]:
        values = _read_all(self._fields, self._texts)
        words = self._words()
        if self._is_list(words):
            pairs = zip(values, _read_all(self._fields, words), strict=True)
            for index, (ours, listed) in enumerate(pairs):
                if ours != listed:
                    raise self.error(
                        index,
                        f"reads as {ours:g}, but the line looks like a list that has "
                        f"{words[index]} here; move each number into its own columns",
                    )
        for index in range(len(values)):
            self._check_field(index, values[index])
        self._check_rest()
        return values

    def _check_field(self, index: int, value: float) -> None:
        field, text = self._fields[index], self._texts[index]
        if self._runs_over(index):
            raise self.error(
                index,
                f"runs on past column {field.end}, which cuts the number in two; move "
                "it into its own columns",
            )
        if re.search(r"[0-9.] +[0-9.]", text):
            remark = f"reads as {value:g}, since blanks inside a field are skipped"
            self.warnings.append(self._about(index, remark))
        elif not field.is_integer and relies_on_implied_decimals(text):
            remark = f"has no point, so five implied decimals make it {value:g}"
            self.warnings.append(self._about(index, remark))

    def _runs_over(self, index: int) -> bool:
        """Does one number lie across the right-hand edge of this field?"""
        field, text = self._fields[index], self._texts[index]
        after = self._text[field.end : DATA_COLUMNS]
        left, right = text.rpartition(" ")[2], after.partition(" ")[0]
        if not (left and right and is_number(left + right)):
            return False
        if index + 1 == len(self._fields):
            return True
        # Fields may touch: one is then full, or is N, whose two columns nearly are.
        is_full = left == text or len(right) >= self._width(index + 1)
        return not (field.is_integer or is_full)

    def _width(self, index: int) -> int:
        return self._fields[index].end - self._fields[index].start

    def _check_rest(self) -> None:
        """Fortran ignores the columns after the last field, but a number is suspect."""
        end = self._fields[-1].end
        word = re.search(r"\S+", self._text[end:])
        if word is None or not is_number(word[0]):
            return
        first, last = end + word.start() + 1, end + word.end()
        place = f"line {self.number}, columns {first}-{last}: {word[0]!r}"
        if last <= DATA_COLUMNS:
            self.warnings.append(f"{place} is ignored: the last field ends at {end}")
        elif "." in word[0]:
            raise ValueError(
                f"{place} is a value among the columns of the sequence number; a line "
                "holds at most seven values, in columns 1-70"
            )

    def _words(self) -> list[str]:
        """Return the numbers of the line as a list, up to any comment."""
        text = self._text
        if len(text) <= 80 and text[DATA_COLUMNS - 2 : DATA_COLUMNS] == "  ":
            text = text[:DATA_COLUMNS]
        words = _SEPARATOR.split(text.strip().rstrip(",; \t"), len(self._fields) + 1)
        return list(itertools.takewhile(lambda w: is_number(w) or not w, words))

    def _is_list(self, words: list[str]) -> bool:
        return len(words) == len(self._fields) and all(
            not field.is_integer
            or (field.read(word) is not None and len(word) <= self._width(index))
            for index, (field, word) in enumerate(zip(self._fields, words, strict=True))
        )

    def _as_list(self) -> list[float]:
        words = self._words()
        if self._fields[-1].is_integer and self._count_words() == len(self._fields) - 1:
            words.append("0")  # NRES left out, as a blank field leaves it
        if not self._is_list(words):
            raise self._unreadable()
        self._texts = words
        for index, word in enumerate(words):
            if not self._fields[index].is_integer and relies_on_implied_decimals(word):
                raise self.error(
                    index,
                    "has no decimal point, on a line that does not keep to the "
                    "columns, so it may or may not have five implied decimals; write "
                    "it with a point, as in 3.0 or 1.0E-7",
                )
        self.warnings.append(
            f"line {self.number} does not keep to the columns, and is read as the list "
            f"{', '.join(word or '0' for word in words)}"
        )
        return _read_all(self._fields, words)

    def _count_words(self) -> int:
        return len(_SEPARATOR.split(self._text[:DATA_COLUMNS].strip().rstrip(",;")))

    def _unreadable(self) -> ValueError:
        index = [*map(Field.read, self._fields, self._texts)].index(None)
        text, count = self._texts[index], len(self._fields)
        kind = "a whole number" if self._fields[index].is_integer else "a number"
        marks = {"\t": "a tab", ",": "a comma", ";": "a semicolon"}
        found = [f"has {name}" for mark, name in marks.items() if mark in text]
        return self.error(
            index,
            f"{found[0] if found else f'is not {kind}'}, nor is the line a list of "
            f"{count} number{'s' * (count > 1)} with points for decimals",
        )


def _read_all(fields: Sequence[Field], texts: Sequence[str]) -> list[float]:
    return [value for value in map(Field.read, fields, texts) if value is not None]
