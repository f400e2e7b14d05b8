"""Which of its two builds a model runs: decided at its first call, for all copies."""

import contextlib
import json
import os
import tempfile
import threading
import weakref
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

from pyport.classic.compiled.callbacks import Signature
from pyport.classic.compiled.crosscheck import Crosscheck
from pyport.classic.compiled.trials import Trial, TrialCopy

_SKIP = ". To skip the check, give both precision and flags (--precision, --flag)"
_DIFFERS = (
    "the plain build is used ({plain}), since the fast one differs from it by more "
    "than rounding: {difference}. The likely cause: {cause}"
)
_GROSS_ROUNDING = (
    "rounding alone changes the values of the plain build ({plain}) greatly, so they "
    "are not ours: {difference}. The fast build is used"
)
_UNCHECKED = (
    "the model could not be checked against its plain build ({plain}), since {reason}. "
    "The fast build is used"
)
_NO_TRIAL = (
    "a trial copy gave no value, as when a model runs a command or reads a terminal"
)
_NO_PLAIN_VALUE = "that gave no finite value at the first points"
_INTERRUPTED = (
    "that took longer than a worker was given; call the model once before the run"
)


class Rival(NamedTuple):
    """The plain build, with all that the check needs. Pickles store it as a tuple."""

    image: bytes
    apart: bool
    sandbox: bytes | None  # None if the model can leave no trace
    tolerance: float  # the share of a value that is surely rounding
    description: str
    cause: str  # the likely one, if the builds differ
    # A file through which the processes of one machine come to the same verdict.
    record: str = ""
    loader: int = 0  # the process that made the file


class Verdict(NamedTuple):
    use_plain: bool = False
    warning: str = ""


class Choice:
    def __init__(self, rival: Rival, fast: bytes, cards: bytes | None) -> None:
        self.verdict: Verdict | None = None
        self.rival = rival if rival.record else self._with_record(rival)
        self._fast, self._cards = fast, cards or b""
        # By the process, since a fork may inherit a lock that is held.
        self._locks: dict[int, threading.Lock] = {}

    def _with_record(self, rival: Rival) -> Rival:
        handle, path = tempfile.mkstemp(prefix="pyport-")
        os.close(handle)
        weakref.finalize(self, _remove, path, os.getpid())
        return rival._replace(record=path, loader=os.getpid())

    def decide(self, first: Trial, others: Sequence[Signature]) -> str:
        """Return the warning, if a verdict is reached now.

        None is reached if both builds fail at this point, as the real call then will.
        """
        with self._locks.setdefault(os.getpid(), threading.Lock()):
            if self.verdict is not None:
                return ""
            verdict = self._recorded() or self._check(first, others)
            return "" if verdict is None else self._settle(verdict)

    def give_up(self) -> str:
        """Keep the fast build, which gave a value where its trial copy gave none."""
        if self.verdict is not None:
            return ""
        return self._settle(self._unchecked(_NO_TRIAL))

    def _check(self, first: Trial, others: Sequence[Signature]) -> Verdict | None:
        rival = self.rival
        copy = partial(TrialCopy, cards=self._cards, sandbox=rival.sandbox)
        starts = partial(copy, self._fast), partial(copy, rival.image)
        check = Crosscheck(*starts, rival.tolerance)
        try:
            check.run(first, others)
        except KeyboardInterrupt:
            # This is how call_timeout ends a call. Each new worker would meet the same.
            if check.has_value and os.getpid() != rival.loader:
                self._record(self._unchecked(_INTERRUPTED))
            raise
        words = {"plain": rival.description, "cause": rival.cause}
        if check.difference:
            return Verdict(True, _DIFFERS.format(difference=check.difference, **words))
        if not check.has_value:
            return None
        if not check.compared:
            return self._unchecked(_NO_PLAIN_VALUE)
        if len(gaps := check.gross_rounding) > 1:
            return Verdict(False, _GROSS_ROUNDING.format(difference=gaps[-1], **words))
        return Verdict()

    def _unchecked(self, reason: str) -> Verdict:
        plain = self.rival.description
        return Verdict(False, _UNCHECKED.format(plain=plain, reason=reason))

    def _settle(self, verdict: Verdict) -> str:
        self._record(verdict)
        self.verdict = self._recorded() or verdict
        return self.verdict.warning and self.verdict.warning + _SKIP

    def _record(self, verdict: Verdict) -> None:
        with contextlib.suppress(OSError):  # it is on another machine, or gone
            handle = os.open(self.rival.record, os.O_WRONLY | os.O_APPEND)
            with open(handle, "w") as file:
                file.write(json.dumps(verdict) + "\n")

    def _recorded(self) -> Verdict | None:
        """Return the first verdict that any process has reached."""
        with contextlib.suppress(OSError, ValueError):
            first = Path(self.rival.record).read_text().partition("\n")[0]
            return Verdict(*json.loads(first))
        return None


def _remove(path: str, owner: int) -> None:
    if os.getpid() == owner:  # not from a fork
        Path(path).unlink(missing_ok=True)
