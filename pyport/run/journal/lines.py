"""Version 1 of the journal's format: a header line, then a JSON object per evaluation.

docs/long-runs.md describes the format. Files that users hold must open for good, so any
change but a new optional key needs a new version, and a reader for the old one.
"""

import codecs
import json
import math
import re
import warnings
from collections.abc import Iterator
from itertools import accumulate
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from pyport.methods.protocol import Box, Matrix, Vector
from pyport.run.journal.fingerprint import Fingerprinter
from pyport.run.journal.flat_fingerprint import flat_fingerprint
from pyport.run.problem import Evaluation, Problem, first_finite, require_shape

FORMAT = "pyport-journal"
VERSION = 1

# JSON has no such numbers, so they are written as text.
_NON_FINITE = {"nan": "NaN", "inf": "Infinity", "-inf": "-Infinity"}


class Record(NamedTuple):
    """One line after the header: an evaluation, or else a call of `jac`."""

    x: Vector
    evaluation: Evaluation | None
    derivative: Matrix | None
    # True for the first record of a run that resumed from all the records before it.
    is_resumed: bool = False


def header_for(problem: Problem) -> dict[str, Any]:
    header = {
        "format": FORMAT,
        "version": VERSION,
        "x0": _as_json(problem.x0),
        "lower": _as_json(problem.box.lower),
        "upper": _as_json(problem.box.upper),
    }
    data: dict[str, Any] = {"args": problem.args}
    if limits := [(c.lower, c.upper, c.data) for c in problem.constraints]:
        data["constraints"] = limits
    fingerprint = Fingerprinter()
    header |= {key: flat_fingerprint(value) for key, value in data.items()}
    header |= {f"{key}_shaped": fingerprint(value) for key, value in data.items()}
    if fingerprint.unknown:
        warnings.warn(
            "the journal cannot digest arguments of type "
            f"{', '.join(sorted(fingerprint.unknown))}, so it will not notice if they "
            "change. Use a new file when they do, or put their data in args as well",
            UserWarning,
            stacklevel=2,
        )
    return header


def encode(fields: dict[str, Any]) -> bytes:
    return json.dumps(fields, allow_nan=False).encode() + b"\n"


def encode_record(record: Record) -> bytes:
    fields: dict[str, Any] = {"x": record.x}
    if evaluation := record.evaluation:
        fields["residuals" if np.ndim(evaluation.value) else "f"] = evaluation.value
        fields |= {"ineq": evaluation.inequalities, "eq": evaluation.equalities}
    fields["jac"] = record.derivative
    fields = {name: _as_json(v) for name, v in fields.items() if v is not None}
    if evaluation and evaluation.timed_out:
        fields["timed_out"] = True
    return encode(fields | {"resumed": True} if record.is_resumed else fields)


def decode_record(line: bytes, n: int) -> Record:
    """Parse a line, raising ValueError if it is not a record for n variables."""
    fields = _parse(line)
    if not isinstance(fields, dict):
        raise ValueError("it is not a JSON object")
    x = _array(fields, "x", 1)
    if x.size != n or not np.isfinite(x).all():
        raise ValueError(f"its x is not {n} finite numbers")
    derivative = _array(fields, "jac", 1, 2) if "jac" in fields else None
    if fields.keys() == {"x", "jac"}:
        return Record(x, None, derivative)
    if "residuals" in fields:
        evaluation = Evaluation(_array(fields, "residuals", 1))
    else:
        evaluation = Evaluation(_array(fields, "f", 0).item())
    if "ineq" in fields or "eq" in fields:
        evaluation.inequalities = _array(fields, "ineq", 1)
        evaluation.equalities = _array(fields, "eq", 1)
    evaluation.derivative = derivative
    evaluation.timed_out = fields.get("timed_out") is True
    return Record(x, evaluation, derivative, fields.get("resumed") is True)


def first_line(file: BinaryIO) -> bytes:
    """Read up to the first line that is not blank."""
    file.seek(0)
    return next((line for line in file if line.lstrip(codecs.BOM_UTF8).strip()), b"")


def read_header(file: BinaryIO) -> dict[str, Any]:
    """Read the first line, refusing any file that is not a journal of our version."""
    line = first_line(file)
    if line.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        raise ValueError(f"journal {file.name} is in UTF-16; save it as UTF-8")
    try:
        header = _parse(line)
    except ValueError:
        _refuse_bare_cr(file, line)
        header = None
    if not isinstance(header, dict) or header.get("format") != FORMAT:
        raise ValueError(
            f"{file.name} is not a pyport journal, or its first line is damaged: that "
            "line must hold the header alone. Mend it, or give another path"
        )
    version = header.get("version")
    if type(version) is int and version > VERSION:
        raise ValueError(
            f"journal {file.name} has format version {version}, and this pyport reads "
            f"version {VERSION}; upgrade pyport"
        )
    try:
        if version != VERSION:
            raise ValueError("its version is missing or malformed")
        for name in "x0", "lower", "upper":
            _array(header, name, 1)
        if "args" not in header:
            raise ValueError("its args is missing")
    except ValueError as error:
        raise ValueError(_damage_message(file, file.tell() - 1, error)) from None
    return header


def read_records(
    file: BinaryIO, n: int, box: Box | None = None
) -> Iterator[tuple[int, Record]]:
    """Yield each record after the header with its offset; skip an unfinished last line.

    The file is left at the end of the last whole record.
    """
    first: Evaluation | None = None
    offset = file.tell()
    for line in file:
        try:
            record = decode_record(line, n) if line.strip() else None
            if record:
                if record.evaluation:
                    first = first_finite(first, record.evaluation)
                _require_same_shapes(record, first)
        except ValueError as error:
            _refuse_bare_cr(file, line)
            if not line.endswith(b"\n"):
                break
            raise _bad_record(file, offset, error) from None
        if record:
            if box and not box.is_open and (box.clip(record.x) != record.x).any():
                raise _bad_record(file, offset, "its x is outside the bounds")
            yield offset, record
        offset += len(line)
    file.seek(offset)


def _refuse_bare_cr(file: BinaryIO, line: bytes) -> None:
    if re.search(rb"}\s*\r\s*{", line):
        raise ValueError(
            f"journal {file.name} has lines that end in a bare CR (carriage return); "
            "save it with Unix (LF) or Windows (CRLF) line ends"
        ) from None


def _bad_record(file: BinaryIO, offset: int, cause: object) -> ValueError:
    damage = _damage_message(file, offset, cause)
    return ValueError(f"{damage}. Delete that line to keep the other evaluations")


def _damage_message(file: BinaryIO, offset: int, error: object) -> str:
    """Return a message that names the damaged line, which contains `offset`."""
    file.seek(0)
    number = 1 + sum(end <= offset for end in accumulate(map(len, file)))
    return f"journal {file.name} is damaged at line {number}: {error}"


def _require_same_shapes(record: Record, first: Evaluation | None) -> None:
    """Raise unless the record's shapes match those of the first evaluation."""
    if first is None:
        raise ValueError("it comes before any evaluation")
    if record.evaluation:
        require_shape(record.evaluation, first)
    shape = (*np.shape(first.value), record.x.size)
    if record.derivative is not None and record.derivative.shape != shape:
        raise ValueError(f"its jac does not have the shape {shape}")


def _parse(line: bytes) -> Any:
    try:
        return json.loads(line.decode("utf-8-sig"))
    except (ValueError, RecursionError):
        raise ValueError("it is not JSON") from None


def _array(fields: dict[str, Any], name: str, *ranks: int) -> Vector:
    """Return a field as a float array, whose ndim must be one of `ranks`."""
    items = np.array(fields.get(name), dtype=object)
    if items.ndim in ranks and all(
        type(item) is float
        or (type(item) is int and item.bit_length() < 1024)
        or item in _NON_FINITE.values()
        for item in items.flat
    ):
        return items.astype(np.float64)
    raise ValueError(f"its {name} is missing or malformed")


def _as_json(value: float | Vector) -> Any:
    """Return floats, or lists of them, for JSON. NaN and inf become text."""
    if isinstance(value, np.ndarray):
        return value.tolist() if np.isfinite(value).all() else [*map(_as_json, value)]
    number = float(value)
    return number if math.isfinite(number) else _NON_FINITE[str(number)]
