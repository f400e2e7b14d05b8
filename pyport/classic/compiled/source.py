"""An old Fortran source file, as it has come down through other machines."""

import codecs
import os
import re
from pathlib import Path
from typing import NamedTuple

_FREE_FORM = (".f90", ".f95", ".f03", ".f08")
_PREPROCESSED = (".F", ".FOR", ".F90", ".F95", ".F03", ".F08")
_LAST_COLUMN = 72
_COMMENT_MARKS = (b"C", b"c", b"*", b"#")
# A tab in the label field skips to column 7, or to column 6 before a continuation mark.
_LEADING_TAB = re.compile(rb"^[ \d]{0,5}\t[1-9]?")
# Unlike a sequence number: part of a formula, or the end of a word that is cut in two.
_LIKE_CODE = re.compile(rb"[()=+*/,]|^[\w.]{1,2}\s*$")


class Source(NamedTuple):
    path: Path
    text: bytes

    @classmethod
    def read(cls, path: str | os.PathLike[str]) -> "Source":
        if not isinstance(path, str | os.PathLike):
            raise TypeError(f"path must name a Fortran source file, not {path!r}")
        if not Path(path).is_file():
            raise FileNotFoundError(
                f"there is no Fortran source file {os.fspath(path)}"
            )
        return cls(Path(path).absolute(), _with_plain_ends(Path(path).read_bytes()))

    @property
    def name(self) -> str:
        return self.path.name

    @property
    def is_fixed(self) -> bool:
        return self.path.suffix.lower() not in _FREE_FORM

    @property
    def is_preprocessed(self) -> bool:
        return self.path.suffix in _PREPROCESSED

    def overlong_lines(self) -> list[int]:
        """Return the numbers of the fixed-form lines that seem to lose code."""
        found = []
        for number, line in enumerate(self.text.split(b"\n"), start=1):
            line = _LEADING_TAB.sub(b" " * 6, line.removeprefix(codecs.BOM_UTF8))
            lost = line.partition(b"!")[0][_LAST_COLUMN:]
            if _LIKE_CODE.search(lost) and not line.startswith(_COMMENT_MARKS):
                found.append(number)
        return found if self.is_fixed else []


def _with_plain_ends(text: bytes) -> bytes:
    """Drop the end-of-file mark of DOS, and end the lines as gfortran expects."""
    if text.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = text.decode("utf-16", errors="replace").encode()
    return re.sub(rb"\r*\n|\r", b"\n", text.rstrip(b"\x1a"))
