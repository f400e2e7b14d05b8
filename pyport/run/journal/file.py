"""The journal file: locked, checked, replayed and appended to."""

import errno
import io
import math
import os
import time
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from typing import Any, NamedTuple

import numpy as np

from pyport.methods.protocol import Matrix, Vector
from pyport.run.best import CONSTRAINT_TOL, Best, best_for
from pyport.run.journal import lines
from pyport.run.journal.lines import Record
from pyport.run.journal.system import open_locked, sync
from pyport.run.outage import RETRIES, STREAK
from pyport.run.problem import Evaluation, Problem, first_finite
from pyport.run.result import History
from pyport.run.watchers import Recorder

# A write survives the death of the process at once. Surviving a power cut takes a
# sync, which is too slow to follow every call of a cheap function.
_SECONDS_BETWEEN_SYNCS = 1.0

# The keys of the header that must match the problem, and their names in a message.
_IDENTIFYING_KEYS = {
    "x0": "start",
    "lower": "bounds",
    "upper": "bounds",
    "args": "args or data",
    "constraints": "constraints",
    "args_shaped": "args or data",
    "constraints_shaped": "constraints",
}


def journal_path(path: Any) -> str:
    """Return the path in full, since the user's function may change directory."""
    if not isinstance(path, str | os.PathLike) or not os.fspath(path):
        raise TypeError(f"journal must be a path such as 'run.jsonl', not {path!r}")
    return os.path.join(os.getcwd(), os.path.expanduser(path))


class _Line(NamedTuple):
    point: bytes  # x.tobytes()
    is_evaluation: bool  # or else the line holds only a derivative
    offset: int  # in the file


class Journal:
    """An open journal. Nothing in the file changes before the first new evaluation."""

    def __init__(
        self,
        path: str | os.PathLike[str],
        problem: Problem,
        batch: int,
        keeps_failures: bool = False,
    ) -> None:
        path, header = journal_path(path), lines.header_for(problem)
        self.first: Evaluation | None = None
        self.count = 0  # the number of evaluations in the file
        self.resumed_at = 0  # how many of them the latest restart was given
        self._n, self._box = problem.x0.size, problem.box
        # The index of the file. `append` does not extend it, so memory does not grow.
        self._lines: list[_Line] = []
        # The offsets of the records that have not been replayed, the earliest last,
        # keyed by (point, is_evaluation).
        self._unused: dict[tuple[bytes, bool], list[int]] = defaultdict(list)
        self._end = 0  # where the valid lines end; the next write cuts off the rest
        self._prefix = b""  # a missing header or newline, for the next write to add
        self._size: int | None  # of the file as we left it; None after a failed write
        self._synced = -_SECONDS_BETWEEN_SYNCS
        with ExitStack() as files:
            self._file = files.enter_context(open_locked(path))
            self._size = os.fstat(self._file.fileno()).st_size
            self._reader = io.BufferedReader(self._file)
            if self._has_header(header):
                self._index()
                if not keeps_failures:
                    self._drop_trailing_failures(STREAK + RETRIES + batch)
            self.close = files.pop_all().close

    def require_kind_of(self, problem: Problem) -> None:
        """Refuse stored evaluations that the problem's functions would not give."""
        if self.first is None:
            return
        residuals, inequalities, _ = self.first.shape
        for name, stored, expected in (
            ("kind of value", residuals is not None, problem.is_residual),
            ("constraints", inequalities is not None, problem.is_constrained),
            ("jac", self.first.derivative is not None, problem.jac is True),
        ):
            if stored != expected:
                raise self._mismatch_error(name)

    def resume_at(self, count: int) -> Iterator[Record]:
        """Return the first `count` evaluations, and leave the later ones to `recall`.

        The derivative records between those evaluations are returned too, and can still
        be recalled. One that follows the last of them is not returned, since it may be
        the first line of the run that was restarted there.
        """
        self.resumed_at, earlier, seen = count, [], 0
        self._unused.clear()
        for point, is_evaluation, offset in self._lines:
            if seen < count:
                earlier.append(offset)
            seen += is_evaluation
            if seen > count or not is_evaluation:
                self._unused[point, is_evaluation].append(offset)
        for offsets in self._unused.values():
            offsets.reverse()
        return map(self._read, earlier)

    def recall(self, x: Vector) -> Evaluation | None:
        """Return the earliest stored evaluation at x that has not been used yet."""
        record = self._take(x, True)
        return record.evaluation if record else None

    def recall_derivative(self, x: Vector) -> Matrix | None:
        record = self._take(x, False)
        return record.derivative if record else None

    def append(self, x: Vector, evaluation: Evaluation) -> None:
        is_resumed = self.count == self.resumed_at > 0
        self._write(Record(x, evaluation, evaluation.derivative, is_resumed))
        self.count += 1

    def append_unrequested(self, x: Vector, evaluation: Evaluation) -> bool:
        """Store an evaluation that this run has not asked for, unless x has one."""
        self._index()
        points = (line.point for line in self._lines if line.is_evaluation)
        if any((np.frombuffer(point) == x).all() for point in points):
            return False
        self._write(Record(x, evaluation, None))
        self._index()
        return True

    def append_derivative(self, x: Vector, derivative: Matrix) -> None:
        self._write(Record(x, None, derivative))

    def retract(self, points: list[Vector]) -> None:
        """Take the latest evaluation at each of these points out of the file.

        Derivatives among those lines go too, as the same outage may have affected them.
        """
        self._index()
        unwanted = Counter(x.tobytes() for x in points)
        kept: list[Record] = []  # the latest first
        for point, is_evaluation, offset in reversed(self._lines):
            if is_evaluation and not unwanted.total():
                break
            self._end, record = offset, self._read(offset)
            if is_evaluation and not unwanted[point]:
                kept.append(record)
            elif is_evaluation:
                unwanted[point] -= 1
                if record.is_resumed and kept:
                    kept[-1] = kept[-1]._replace(is_resumed=True)
        self._write(*reversed(kept))

    def _has_header(self, expected: dict[str, Any]) -> bool:
        """Whether the file has a header, which must then be that of this problem."""
        file, header_line = self._reader, lines.encode(expected)
        opening = lines.first_line(file)
        if opening != header_line and header_line.startswith(opening):
            self._prefix = header_line  # the file is new, or its header is cut short
            return False
        header = lines.read_header(file)
        for key, name in _IDENTIFYING_KEYS.items():
            # A key may be absent. Constraints that are passed to `tell` have no
            # fingerprint, and old files lack the keys that end in "_shaped".
            if key in header and key in expected and header[key] != expected[key]:
                raise self._mismatch_error(name)
        return True

    def _index(self, end: float = math.inf) -> None:
        """Rebuild the index from the records that start before the offset `end`."""
        file = self._reader
        file.seek(0, os.SEEK_END)  # this drops any incomplete line from the buffer
        lines.read_header(file)
        self._lines, self.first, self.count = [], None, 0
        for offset, record in lines.read_records(file, self._n, self._box):
            if offset >= end:
                file.seek(offset)
                break
            x, evaluation, _, is_resumed = record
            self.resumed_at = self.count if is_resumed else self.resumed_at
            if evaluation:
                self.first = first_finite(self.first, evaluation)
            self._lines.append(_Line(x.tobytes(), bool(evaluation), offset))
            self.count += bool(evaluation)
        self._end = file.tell()
        file.seek(-1, os.SEEK_CUR)
        self._prefix = b"" if file.read(1) == b"\n" else b"\n"

    def _drop_trailing_failures(self, longest_streak: int) -> None:
        """Drop the failures at the end of the file, if an outage may have caused them.

        They are then evaluated again. There are two such cases. If every evaluation
        failed, the run ended at its start, with no good point to test. And
        `longest_streak` or more failures come from release 0beec77 or before, which did
        not test for outages.
        """
        failures = []
        for line in reversed(self._lines):
            if evaluation := self._read(line.offset).evaluation:
                if evaluation.is_finite:
                    break
                failures.append(line.offset)
        if failures and len(failures) >= min(self.count, longest_streak):
            self.resumed_at = 0
            self._index(end=failures[-1])

    def _take(self, x: Vector, is_evaluation: bool) -> Record | None:
        offsets = self._unused.get((x.tobytes(), is_evaluation))
        return self._read(offsets.pop()) if offsets else None

    def _read(self, offset: int) -> Record:
        self._reader.seek(offset)
        return lines.decode_record(self._reader.readline(), self._n)

    def _write(self, *records: Record) -> None:
        line = self._prefix + b"".join(map(lines.encode_record, records))
        file, reading_at = self._file, self._file.tell()
        try:
            if self._verified_size() > self._end:
                file.truncate(self._end)
            self._size = None
            unwritten = memoryview(line)
            while unwritten:
                unwritten = unwritten[file.write(unwritten) :]
            if (now := time.monotonic()) - self._synced >= _SECONDS_BETWEEN_SYNCS:
                sync(file)
                self._synced = now
        except OSError as error:
            advice = "the journal could not be written; the best result is in .result"
            raise OSError(
                error.errno, f"{error.strerror}: {advice}", file.name
            ) from error
        finally:
            file.seek(reading_at)  # the buffered reader shares this position
        self._size = self._end = self._end + len(line)
        self._prefix = b""

    def _verified_size(self) -> int:
        """Return the file's size, or raise if another program has changed the file."""
        ours = os.fstat(self._file.fileno())
        with suppress(FileNotFoundError):
            is_in_place = os.path.samestat(ours, os.stat(self._file.name))
            if is_in_place and self._size in (None, ours.st_size):
                return ours.st_size
        raise OSError(errno.ESTALE, "Edited, moved or deleted by another program")

    def _mismatch_error(self, difference: str) -> ValueError:
        return ValueError(
            f"journal {self._file.name} belongs to another problem: it differs in "
            f"its {difference}. Give another path, or delete the file to start afresh"
        )


def read_history(path: str | os.PathLike[str]) -> History:
    """Return a journal's evaluations. A run may still be writing to it."""
    with open(journal_path(path), "rb") as file, np.errstate(all="ignore"):
        n = len(lines.read_header(file)["x0"])
        recorder = Recorder(n)
        best: Best | None = None
        for _, (x, evaluation, *_) in lines.read_records(file, n):
            if evaluation:
                if best is None or best.objective == math.inf:
                    best = best_for(x, evaluation, CONSTRAINT_TOL)
                best.note(x, evaluation)
                recorder(x, evaluation, best)
    return recorder.history()
