"""From a file as people save it to lines of text."""

import codecs
import os
import re

MAX_BYTES = 10_000_000

# UTF-32 first, because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
# An accented Latin-1 letter can pass for one Japanese character, but seldom for two.
_JAPANESE_WORD = re.compile("[\u3040-\u30ff\u4e00-\u9fff]{2}|[\uff66-\uff9f]{3}")
# What word processors put for a blank and a minus sign, one column for one.
_LOOK_ALIKES = str.maketrans("\u00a0\u2212", " -")


def read_bytes(path: str | os.PathLike[str]) -> bytes:
    try:
        with open(path, "rb") as file:
            return file.read(MAX_BYTES + 1)
    except OSError as error:
        raise ValueError(f"cannot be read: {error.strerror}") from None


def as_lines(data: bytes) -> list[str]:
    if len(data) > MAX_BYTES:
        raise ValueError("the file is over 10 MB, so it cannot be an input deck")
    text = _decode(data).rstrip("\x1a")  # the end-of-file mark of DOS
    if "\0" in text:
        raise ValueError("the file is binary, but an input deck is plain text")
    lines = re.split(r"\r*\n|\r", text.translate(_LOOK_ALIKES))
    return lines if lines[-1] else lines[:-1]


def _decode(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding, errors="replace")
    # Digits and blanks in UTF-16 have a zero byte, even where there is no mark.
    for offset, encoding in enumerate(("utf-16-be", "utf-16-le")):
        if 4 * data[offset::2].count(0) > len(data):
            return data.decode(encoding, errors="replace")
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        # Only the title and comments can depend on this guess.
        japanese = data.decode("cp932", errors="replace")
        if _JAPANESE_WORD.search(japanese) and "\ufffd" not in japanese:
            return japanese
        return data.decode("latin-1")
