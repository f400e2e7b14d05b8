"""Which of its two builds a model runs: decided at its first call, for all copies."""

import contextlib
import inspect
import json
import math
import os
import shutil
import tempfile
import threading
import traceback
import weakref
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import NamedTuple

from pyport.classic.compiled.callbacks import Signature
from pyport.classic.compiled.crosscheck import Builds, Crosscheck
from pyport.classic.compiled.trials import Trial, TrialCopy
from pyport.run.rounds import Call
from pyport.run.workers.agreement import Probe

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
_PENDING = (
    "under call_timeout a call cannot wait for the check against the plain build, and "
    "its values may not be gfortran's: {cause}. Call the model once before the run"
)
_TOO_LATE = ". A worker has used the fast build meanwhile, so make the run again"


class Rival(NamedTuple):
    """The plain build, with all that the check needs. Pickles store it as a tuple."""

    image: bytes
    apart: bool
    bounded: bytes  # the same with its indices checked, if they may depend on x
    counting: tuple[bytes, ...]  # if steps may differ: each precision, with a counter
    sandbox: bytes | None  # None if the model can leave no trace
    tolerance: float  # the share of a value that is surely rounding
    description: str
    cause: str  # the likely one, if the builds differ
    is_suspect: bool  # whether the source shows a place where they may
    # Through a file here, the processes of one machine come to the same verdict.
    folder: str = ""


class Verdict(NamedTuple):
    use_plain: bool = False
    warning: str = ""


class _Running(NamedTuple):
    """A check that goes on beside the calls."""

    check: Crosscheck
    verdict: "Future[Verdict | None]"


class Choice:
    def __init__(self, rival: Rival, fast: bytes, cards: bytes | None) -> None:
        if not rival.folder:
            folder = tempfile.mkdtemp(prefix="pyport-")
            weakref.finalize(self, _remove, folder, os.getpid())
            rival = rival._replace(folder=folder)
        self.rival = rival
        self.verdict: Verdict | None = None
        self._fast, self._cards = fast, cards or b""
        self._record = Path(rival.folder, "verdicts")
        # By the process, since a fork inherits locks, but not the threads behind them.
        self._locks: dict[int, threading.Lock] = {}
        self._running: dict[int, _Running] = {}
        self._has_warned = False  # of a check that is still running

    def decide(self, first: Trial, others: Sequence[Signature]) -> str:
        """Reach a verdict if that can be done, and return any warning.

        There is none if both builds fail at this point, as the real call then will.
        """
        with self._locks.setdefault(os.getpid(), threading.Lock()):
            if self.verdict is not None:
                return ""
            is_late = os.getpid() in self._running
            verdict = self._recorded() or self._find(first, others)
            if verdict is not None:
                return self._settle(verdict, is_late)
            return self._warning_while_running()

    def give_up(self) -> str:
        """Keep the fast build, which gave a value where its trial copy gave none.

        That is no sign of a difference, so warn only if the source shows one.
        """
        if self.verdict is not None or os.getpid() in self._running:
            return ""
        is_suspect = self.rival.is_suspect
        return self._settle(self._unchecked(_NO_TRIAL) if is_suspect else Verdict())

    def _warning_while_running(self) -> str:
        """Warn once, at the first sign of a difference: the run may end too soon."""
        running = self._running.get(os.getpid())
        if running is None or self._has_warned:
            return ""
        self._has_warned = self.rival.is_suspect or running.check.has_seen_a_gap
        return _PENDING.format(cause=self.rival.cause) if self._has_warned else ""

    def _find(self, first: Trial, others: Sequence[Signature]) -> Verdict | None:
        pid = os.getpid()
        if pid not in self._running:
            check = self._new_check()
            judge = partial(self._judge, check, first, others)
            if not _is_call_timed():
                return judge()
            # The check must not make the call time out, so only a quick one is awaited.
            future = _in_background(judge, when_done=check.is_slow.set)
            self._running[pid] = _Running(check, future)
            check.is_slow.wait()
        if not self._running[pid].verdict.done():
            return None
        return self._running.pop(pid).verdict.result()

    def _new_check(self) -> Crosscheck:
        rival = self.rival
        folder = rival.folder if os.path.isdir(rival.folder) else None
        copy = partial(
            TrialCopy, cards=self._cards, sandbox=rival.sandbox, parent=folder
        )
        builds = Builds(
            fast=partial(copy, self._fast),
            plain=partial(copy, rival.image),
            bounded=partial(copy, rival.bounded) if rival.bounded else None,
            counting=[partial(copy, image) for image in rival.counting],
        )
        return Crosscheck(builds, rival.tolerance, goes_far=rival.is_suspect)

    def _judge(
        self, check: Crosscheck, first: Trial, others: Sequence[Signature]
    ) -> Verdict | None:
        check.run(first, others)
        words = {"plain": self.rival.description, "cause": self.rival.cause}
        if check.difference:
            return Verdict(True, _DIFFERS.format(difference=check.difference, **words))
        if not check.has_value:
            return None
        if check.is_ever_finite and not check.compared:
            return self._unchecked(_NO_PLAIN_VALUE)
        if len(gaps := check.gross_rounding) > 1:  # one may be a minimum of zero
            return Verdict(False, _GROSS_ROUNDING.format(difference=gaps[-1], **words))
        return Verdict()

    def _unchecked(self, reason: str) -> Verdict:
        plain = self.rival.description
        return Verdict(False, _UNCHECKED.format(plain=plain, reason=reason))

    def _settle(self, verdict: Verdict, is_late: bool = False) -> str:
        # The folder may be on another machine, or gone.
        with contextlib.suppress(OSError), self._record.open("a") as file:
            file.write(json.dumps(verdict) + "\n")
        self.verdict = self._recorded() or verdict
        use_plain, warning = self.verdict
        return warning and warning + _TOO_LATE * (use_plain and is_late) + _SKIP

    def _recorded(self) -> Verdict | None:
        """Return the first verdict that any process has reached."""
        with contextlib.suppress(OSError, ValueError):
            return Verdict(*json.loads(self._record.read_text().partition("\n")[0]))
        return None


def _is_call_timed() -> bool:
    """Whether the present call of the model is subject to `call_timeout`.

    A function is not told its run's limits, so this looks for the job that calls it.
    """
    codes = Call.__call__.__code__, Probe.__call__.__code__
    stack = traceback.walk_stack(inspect.currentframe())
    # Only theirs, since to read a frame's variables keeps them alive past a `del`.
    jobs = (frame.f_locals["self"] for frame, _ in stack if frame.f_code in codes)
    return any(job.limits.call_timeout < math.inf for job in jobs)


def _in_background(
    judge: Callable[[], Verdict | None], when_done: Callable[[], None]
) -> "Future[Verdict | None]":
    thread = ThreadPoolExecutor(1)
    future = thread.submit(judge)
    future.add_done_callback(lambda _: when_done())
    thread.shutdown(wait=False)
    return future


def _remove(folder: str, owner: int) -> None:
    if os.getpid() == owner:  # not from a fork
        shutil.rmtree(folder, ignore_errors=True)
