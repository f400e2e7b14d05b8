"""The options that a user passes to gfortran, and what they mean for the loader."""

import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple, Self

_TAKE_A_FOLDER = ("-I", "-L")
_TAKE_A_VALUE = (*_TAKE_A_FOLDER, "-D", "-U", "-l")
_CHOOSE_THE_OUTPUT = re.compile(r"-[cESx]|-[oJ].*|-fsyntax-only")
# Linked with these, a library changes the arithmetic of the process that loads it.
_FAST_MATH = ("-Ofast", "-ffast-math", "-funsafe-math-optimizations")
# These options act only in a main program, through calls of gfortran's library.
_SETTERS = {
    "-fconvert=": "_gfortran_set_convert",
    "-frecord-marker=": "_gfortran_set_record_marker",
    "-fmax-subrecord-length=": "_gfortran_set_max_subrecord_length",
}
_BYTE_ORDERS = {"native": "0", "swap": "1", "big-endian": "2", "little-endian": "3"}
_STANDARD_LAST_COLUMN = 72


class Flags(NamedTuple):
    words: tuple[str, ...] = ()

    @classmethod
    def read(cls, given: Any) -> Self:
        if isinstance(given, str | bytes) or not isinstance(given, Iterable):
            raise TypeError(
                "flags must be a list with one option in each item, such as "
                f"['-fdec', '-O1'], not {given!r}"
            )
        words: list[str] = []
        for item in given:
            if not isinstance(item, str | os.PathLike):
                raise TypeError(f"each of flags must be a string, not {item!r}")
            word = os.fspath(item)
            if words and words[-1] in _TAKE_A_VALUE:
                word = words.pop() + word
            words.append(_checked(word))
        if words and words[-1] in _TAKE_A_VALUE:
            raise ValueError(f"flags ends with {words[-1]}, which needs a value")
        # -pipe changes no code, and would send gfortran's dump to the assembler.
        return cls(tuple(word for word in words if word != "-pipe"))

    def last_of(self, *prefixes: str) -> str:
        """Return the option that prevails among those that begin so, or nothing."""
        return next((w for w in reversed(self.words) if w.startswith(prefixes)), "")

    @property
    def folders(self) -> list[Path]:
        """Where included files are looked for."""
        return [Path(word[2:]) for word in self.words if word.startswith("-I")]

    @property
    def last_column(self) -> int | None:
        """Of fixed-form source; None if a line may have any length."""
        if not (option := self.last_of("-ffixed-line-length-")):
            return _STANDARD_LAST_COLUMN
        length = option.rpartition("-")[2]
        return (int(length) or None) if length.isdigit() else None

    @property
    def want_a_stack(self) -> bool:
        """Whether local variables must be each call's own, as threads need."""
        options = "-fautomatic", "-frecursive", "-fopenmp", "-fmax-stack-var-size"
        return bool(self.last_of(*options))

    @property
    def for_linking(self) -> list[str]:
        return [word for word in self.words if word not in _FAST_MATH]

    @property
    def library_settings(self) -> list[tuple[str, str]]:
        """The calls, each with its argument, that a main program would begin with."""
        chosen = {call: self.last_of(prefix) for prefix, call in _SETTERS.items()}
        values = {call: word.partition("=")[2] for call, word in chosen.items() if word}
        return [(call, _BYTE_ORDERS.get(v, v)) for call, v in values.items()]


def _checked(word: str) -> str:
    if _CHOOSE_THE_OUTPUT.fullmatch(word):
        raise ValueError(f"flags cannot hold {word}: the loader chooses what is built")
    if not word.startswith("-") or re.match(r"-[\w=-]+\s+-", word):
        raise ValueError(
            f"each of flags must be one option, such as '-fdec', not {word!r}; files "
            "belong in path or libraries"
        )
    if word.startswith(_TAKE_A_FOLDER) and word[2:]:  # gfortran runs in another folder
        return word[:2] + str(Path(word[2:].strip()).absolute())
    return word
