"""What every kind of workers offers, and what it asks of a job."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Any, Generic, Protocol, TypeAlias, TypeVar

from pyport.run.interrupts import Interrupt

Answer = TypeVar("Answer", covariant=True)
Parts: TypeAlias = Iterator[tuple[int, Any]]
# Gets a part's number, and its answer or the error of the worker that was lost on it.
Collect: TypeAlias = Callable[[int, Answer | BaseException], None]

GRACE_SECONDS = 2.0  # for a stopped worker to hand in its best point, before the kill
WATCH_SECONDS = 0.2  # between the checks that the workers are alive


class Job(Protocol[Answer]):
    """Work in numbered parts, each of which can run anywhere."""

    def __call__(self, part: Any, /) -> Answer: ...

    def stopped_by(self, interrupt: Interrupt) -> Callable[[Any], Answer]:
        """Return the same job for a thread, which no signal can interrupt."""


class Pool(ABC, Generic[Answer]):
    """Runs parts of one job, again and again on the same workers."""

    def __init__(self, job: Job[Answer], interrupt: Interrupt) -> None:
        self.job, self.interrupt = job, interrupt

    @abstractmethod
    def run(self, parts: Parts, collect: Collect[Answer]) -> None:
        """Collect each part as it ends.

        An exception stops the others. It is put in `interrupt` before what they have
        reached is collected.
        """

    @property
    def may_lack_state(self) -> bool:
        """Whether the workers may have imported the user's modules for themselves."""
        return False

    def fork_instead(self) -> bool:
        """Go over to forks of the caller, and return whether that was possible."""
        return False

    def close(self) -> None:
        """End the workers, if they are ours."""

    def run_one(self, part: Any) -> Answer | BaseException | None:
        answers: list[Answer | BaseException] = []
        self.run(iter([(0, part)]), lambda _, answer: answers.append(answer))
        self.interrupt.check()
        return answers[0] if answers else None


class Here(Pool[Answer]):
    """No workers: the parts run one by one in this thread."""

    def run(self, parts: Parts, collect: Collect[Answer]) -> None:
        for index, part in parts:
            collect(index, self.job(part))
            self.interrupt.check()
