"""The outcome of a job, in a form that can be sent from one process to another."""

import pickle
import traceback
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from pyport.run.workers.sending import serialise

Found = TypeVar("Found")


@dataclass(frozen=True)
class Attempt(Generic[Found]):
    """A result, an error, both or neither."""

    result: Found | None
    error: BaseException | None = None

    @property
    def is_empty(self) -> bool:
        return self.result is None and self.error is None

    def unwrap(self) -> Found:
        if self.error is not None:
            raise self.error
        assert self.result is not None
        return self.result

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle this, replacing an unpicklable error by a RuntimeError."""
        if self.error is None:
            return Attempt, (self.result,)
        trace = "".join(traceback.format_exception(self.error))
        try:
            packed = serialise(self.error)
            pickle.loads(packed)
        except Exception:
            packed = pickle.dumps(RuntimeError(describe(self.error)))
        return _unpickle_attempt, (self.result, packed, trace)


def _unpickle_attempt(
    result: Found | None, packed: bytes, trace: str
) -> Attempt[Found]:
    """Rebuild an attempt, with the worker's traceback as a note on its error."""
    error = pickle.loads(packed)
    vars(error)["__notes__"] = [f"In the worker:\n{trace}"]
    return Attempt(result, error)


def describe(error: BaseException) -> str:
    return f"{type(error).__name__}: {error}"
