"""Trial copies of a model: each in its own process, unheard, and thrown away."""

import ctypes
import math
import os
import tempfile
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pyport.classic.compiled.callbacks import Signature
from pyport.classic.compiled.process import Process
from pyport.classic.compiled.resident import SANDBOX
from pyport.classic.compiled.trampoline import COUNT_BLOCKS
from pyport.methods.protocol import Vector


class Trial(NamedTuple):
    """One call of one entry."""

    signature: Signature
    x: Vector
    m: int = 1
    r: float = 0.0

    def arguments(self) -> dict[str, Any]:
        n = self.x.size
        every = {
            "M": ctypes.c_int(self.m),
            "N": ctypes.c_int(n),
            "IFLAG": ctypes.c_int(1),
            "R": ctypes.c_double(self.r),
            "X": _doubles(self.x),
            "F": _doubles(np.full(self.m, math.nan)),
        }
        if "FJAC" in self.signature.arguments:
            every["FJAC"] = _doubles(np.zeros(self.m * n))
        return {role: every[role] for role in self.signature.arguments}


def _doubles(values: Vector) -> Any:
    return (ctypes.c_double * values.size).from_buffer_copy(values.tobytes())


class TrialCopy:
    """Its calls run in a thread, so that two copies can work at once, or be ended."""

    def __init__(
        self, image: bytes, cards: bytes, sandbox: bytes | None, parent: str | None
    ) -> None:
        """`sandbox` is that library, or None if the model can leave no trace."""
        self._folder = tempfile.TemporaryDirectory(
            prefix="pyport-", dir=parent, ignore_cleanup_errors=True
        )
        self._thread = ThreadPoolExecutor(1)
        self._process: Process | None = None
        self._started = self._thread.submit(self._start, image, cards, sandbox)

    def _start(self, image: bytes, cards: bytes, sandbox: bytes | None) -> None:
        model, guard = (Path(self._folder.name, n) for n in ("model.so", "sandbox.so"))
        model.write_bytes(image)
        environment = {}
        if sandbox is not None:
            guard.write_bytes(sandbox)
            preloaded = f"{guard} {os.environ.get('LD_PRELOAD', '')}"
            environment = {"LD_PRELOAD": preloaded, SANDBOX: self._folder.name}
        self._process = Process(str(model), cards, environment, is_quiet=True)

    def wait_until_ready(self) -> None:
        self._started.exception()

    def control(self, entry: str) -> None:
        self._thread.submit(self._call, entry, {})

    def begin(self, trial: Trial) -> "Future[Vector | None]":
        """The values will be None if the model stops, halts the run or crashes."""
        return self._thread.submit(self._evaluate, trial)

    def count_blocks(self) -> int:
        """Return how many basic blocks have run, once the last call has returned."""
        count = ctypes.c_int64()
        self._call(COUNT_BLOCKS, {"count": count})
        return count.value

    def _evaluate(self, trial: Trial) -> Vector | None:
        signature, arguments = trial.signature, trial.arguments()
        has_returned = self._call(signature.name, arguments)
        if not has_returned or arguments[signature.halt_flag].value < 0:
            return None
        return np.frombuffer(arguments[signature.result])

    def _call(self, entry: str, arguments: dict[str, Any]) -> bool:
        if self._process is None:
            return False
        try:
            self._process.call(entry, tuple(arguments.values()))
        except RuntimeError:
            self._process = None
            return False
        return True

    def close(self) -> None:
        self.wait_until_ready()
        if (process := self._process) is not None:
            process.kill()
        self._thread.shutdown()
        self._process = None
        self._folder.cleanup()
