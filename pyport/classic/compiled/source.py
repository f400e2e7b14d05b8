"""An old Fortran source file, as it has come down through other machines."""

import codecs
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from pyport.classic.compiled.columns import cut_off
from pyport.classic.compiled.flags import Flags

# gfortran's own rules, but that a suffix which it does not know means fixed form.
_FREE_FORM = (".f90", ".f95", ".f03", ".f08")
_PREPROCESSED = (".fpp", ".FPP", ".F", ".FOR", ".FTN", ".F90", ".F95", ".F03", ".F08")
_INCLUDE = re.compile(rb"""^[ \t#]*include[ \t]*['"]([^'"\n\0]+)""", re.I | re.M)
_DIRECTIVE = re.compile(rb"^#[ \t]*(if|ifn?def|define|include)\b", re.M)


class Source(NamedTuple):
    path: Path
    text: bytes
    flags: Flags = Flags()

    @classmethod
    def read(cls, path: str | os.PathLike[str], flags: Flags = Flags()) -> "Source":
        if not isinstance(path, str | os.PathLike):
            raise TypeError(f"path must name a Fortran source file, not {path!r}")
        if not Path(path).is_file():
            raise FileNotFoundError(
                f"there is no Fortran source file {os.fspath(path)}"
            )
        text = _with_plain_ends(Path(path).read_bytes())
        return cls(Path(path).absolute(), text, flags)

    @property
    def name(self) -> str:
        return self.path.name

    @property
    def is_fixed(self) -> bool:
        if option := self.flags.last_of("-ffixed-form", "-ffree-form"):
            return option == "-ffixed-form"
        return self.path.suffix.lower() not in _FREE_FORM

    @property
    def is_preprocessed(self) -> bool:
        if option := self.flags.last_of("-cpp", "-nocpp"):
            return option == "-cpp"
        return self.path.suffix in _PREPROCESSED

    @property
    def has_ignored_directives(self) -> bool:
        return not self.is_preprocessed and bool(_DIRECTIVE.search(self.text))

    def overlong_lines(self) -> Iterator[tuple[str, list[int]]]:
        """Yield this file and those that it includes, if lines of theirs lose code."""
        if self.is_fixed and (last_column := self.flags.last_column):
            for path, text in self._with_includes().items():
                if lines := cut_off(text, last_column):
                    yield path.name, lines

    def _with_includes(self) -> dict[Path, bytes]:
        folders = [self.path.parent, *self.flags.folders]
        texts, waiting = {self.path: self.text}, [self.text]
        while waiting:
            for name in _INCLUDE.findall(waiting.pop()):
                places = (folder / os.fsdecode(name) for folder in folders)
                path = next(filter(os.path.isfile, places), None)
                if path is not None and path not in texts:
                    texts[path] = path.read_bytes()
                    waiting.append(texts[path])
        return texts


def _with_plain_ends(text: bytes) -> bytes:
    """Drop the end-of-file mark of DOS, and end the lines as gfortran expects."""
    if text.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = text.decode("utf-16", errors="replace").encode()
    return re.sub(rb"\r*\n|\r", b"\n", text.rstrip(b"\x1a"))
