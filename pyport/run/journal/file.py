"""The journal file: locked, checked, replayed and appended to."""

import errno
import os
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from typing import Any

import numpy as np

from pyport.methods.protocol import Matrix, Vector
from pyport.run.best import CONSTRAINT_TOL, Best, best_for
from pyport.run.journal import lines
from pyport.run.journal.lines import Record
from pyport.run.journal.system import locked, sync
from pyport.run.problem import Evaluation, Problem
from pyport.run.result import History
from pyport.run.watchers import Recorder

# A write survives the death of the process at once. Surviving a power cut takes a
# sync, which is too slow to follow every call of a cheap function.
_SECONDS_BETWEEN_SYNCS = 1.0

_IDENTITY = {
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


class Journal:
    """An open journal. Nothing in the file changes before the first new evaluation."""

    def __init__(self, path: str | os.PathLike[str], problem: Problem) -> None:
        path, header = journal_path(path), lines.header_for(problem)
        self.first: Evaluation | None = None
        self.count = 0  # of the evaluations in the file
        self.resumed_at = 0  # how many of them the latest run began from
        self._n = problem.x0.size
        # Point, is_evaluation, offset. Without this run's, for memory must not grow.
        self._lines: list[tuple[bytes, bool, int]] = []
        # Where the unused records of each point start, the earliest last.
        self._stored: dict[tuple[bytes, bool], list[int]] = defaultdict(list)
        self._end = 0  # of the last whole line
        self._owed = b""  # what must precede the next record
        self._size: int | None  # of the file as we left it; None after a failed write
        self._synced = -_SECONDS_BETWEEN_SYNCS
        with ExitStack() as files:
            self._writer = files.enter_context(open(path, "ab", buffering=0))
            files.enter_context(locked(path))
            self._size = os.fstat(self._writer.fileno()).st_size
            self._reader = files.enter_context(open(path, "rb"))
            self._index(header)
            self.close = files.pop_all().close

    def require_kind_of(self, problem: Problem) -> None:
        """Refuse stored evaluations that the problem's functions would not give."""
        if self.first is None:
            return
        residuals, inequalities, _ = self.first.shape
        for name, stored, expected in (
            ("kind of value", residuals is not None, problem.is_residual),
            ("constraints", inequalities is not None, bool(problem.constraints)),
            ("jac", self.first.derivative is not None, problem.jac is True),
        ):
            if stored != expected:
                raise self._another_problem(name)

    def resume_at(self, count: int) -> Iterator[Record]:
        """Return the first `count` evaluations, and replay only the later ones.

        The derivatives among them come too, and can still be recalled. One after the
        last does not, since it may be the first line of the run that began there.
        """
        self.resumed_at, earlier, seen = count, [], 0
        self._stored.clear()
        for point, is_evaluation, offset in self._lines:
            if seen < count:
                earlier.append(offset)
            seen += is_evaluation
            if seen > count or not is_evaluation:
                self._stored[point, is_evaluation].append(offset)
        for offsets in self._stored.values():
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

    def append_stray(self, x: Vector, evaluation: Evaluation) -> bool:
        """Store an evaluation that this run has not asked for, unless x has one."""
        if (read_history(self._writer.name).x == x).all(axis=1).any():
            return False
        self._write(Record(x, evaluation, None))
        self._reader.seek(0, os.SEEK_END)  # which drops any torn line from its buffer
        lines.read_header(self._reader)
        self._index_records()
        return True

    def append_derivative(self, x: Vector, derivative: Matrix) -> None:
        self._write(Record(x, None, derivative))

    def _index(self, expected: dict[str, Any]) -> None:
        file, header_line = self._reader, lines.encode(expected)
        opening = lines.first_line(file)
        if opening != header_line and header_line.startswith(opening):
            self._owed = header_line  # a new file, or one torn within its header
            return
        header = lines.read_header(file)
        for key, name in _IDENTITY.items():
            # Told constraints have no fingerprint, and old files only the flat ones.
            if key in header and key in expected and header[key] != expected[key]:
                raise self._another_problem(name)
        self._index_records()
        self._end = file.tell()
        file.seek(-1, os.SEEK_CUR)
        self._owed = b"" if file.read(1) == b"\n" else b"\n"

    def _index_records(self) -> None:
        self._lines, self.count = [], 0
        for offset, record in lines.read_records(self._reader, self._n):
            self.resumed_at = self.count if record.is_resumed else self.resumed_at
            self.first = self.first or record.evaluation
            self._lines.append((record.x.tobytes(), bool(record.evaluation), offset))
            self.count += bool(record.evaluation)

    def _take(self, x: Vector, is_evaluation: bool) -> Record | None:
        offsets = self._stored.get((x.tobytes(), is_evaluation))
        return self._read(offsets.pop()) if offsets else None

    def _read(self, offset: int) -> Record:
        self._reader.seek(offset)
        return lines.decode_record(self._reader.readline(), self._n)

    def _write(self, record: Record) -> None:
        line = self._owed + lines.encode_record(record)
        file = self._writer
        try:
            if self._untouched_size() > self._end:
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
        self._size = self._end = self._end + len(line)
        self._owed = b""

    def _untouched_size(self) -> int:
        """Return the file's size, unless what we append would be lost or garbled."""
        ours = os.fstat(self._writer.fileno())
        with suppress(FileNotFoundError):
            is_in_place = os.path.samestat(ours, os.stat(self._writer.name))
            if is_in_place and self._size in (None, ours.st_size):
                return ours.st_size
        raise OSError(errno.ESTALE, "Edited, moved or deleted by another program")

    def _another_problem(self, difference: str) -> ValueError:
        return ValueError(
            f"journal {self._writer.name} belongs to another problem: it differs in "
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
                best = best or best_for(x, evaluation, CONSTRAINT_TOL)
                best.note(x, evaluation)
                recorder(x, evaluation, best)
    return recorder.history()
