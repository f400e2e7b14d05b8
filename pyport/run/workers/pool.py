"""The interface of a pool of workers, and of the job that it runs."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Any, Generic, Protocol, TypeAlias, TypeVar

from pyport.run.interrupts import Interrupt

Answer = TypeVar("Answer", covariant=True)
Parts: TypeAlias = Iterator[tuple[int, Any]]
# A callback that is given a part's number, and either its answer or, if its worker was
# lost, the error.
Collect: TypeAlias = Callable[[int, Answer | BaseException], None]

GRACE_SECONDS = 2.0  # how long a stopped worker has to report before it is killed
WATCH_SECONDS = 0.2  # the interval between checks that the workers are alive


class Job(Protocol[Answer]):
    """Work in numbered parts, each of which can run anywhere."""

    def __call__(self, part: Any, /) -> Answer: ...

    def stopped_by(self, interrupt: Interrupt) -> Callable[[Any], Answer]:
        """Return a version that polls `interrupt`, as no signal reaches a thread."""


class Pool(ABC, Generic[Answer]):
    """Runs parts of one job, again and again on the same workers."""

    def __init__(self, job: Job[Answer], interrupt: Interrupt) -> None:
        self.job, self.interrupt = job, interrupt

    @abstractmethod
    def run(self, parts: Parts, collect: Collect[Answer]) -> None:
        """Run the parts, and pass each answer to `collect` as it arrives.

        An exception stops the other parts. It is stored in `interrupt` before their
        partial results are collected.
        """

    @property
    def may_lack_state(self) -> bool:
        """Whether the workers may lack state that the caller has set in its modules."""
        return False

    def fork_instead(self) -> bool:
        """Go over to forks of the caller, and return whether that was possible."""
        return False

    def close(self) -> None:
        """End the workers, if they are ours."""

    def run_one(self, part: Any) -> Answer | BaseException | None:
        """Return the answer or the error for one part, or None if it was not run."""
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
