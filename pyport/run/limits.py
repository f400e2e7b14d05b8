"""The limits that a user can set on a run, beside the budget of calls."""

import math
import time
from collections.abc import Mapping
from typing import Any, NamedTuple

from pyport.run.checks import as_number

LIMIT_OPTIONS = "f_target", "max_time", "call_timeout"


class Limits(NamedTuple):
    f_target: float = -math.inf
    deadline: float = math.inf  # by the wall clock, which other machines can read too
    call_timeout: float = math.inf

    @property
    def is_past_deadline(self) -> bool:
        return time.time() >= self.deadline

    @property
    def is_timed(self) -> bool:
        return min(self.deadline, self.call_timeout) < math.inf

    def refuse_timeout(self, where: str) -> None:
        """Raise if call_timeout is set, since a call in `where` cannot be ended."""
        if self.call_timeout < math.inf:
            raise ValueError(
                f"options['call_timeout'] cannot end a call in {where}. Give a number "
                "for workers, or have the function end its own program and return NaN"
            )

    def as_options(self) -> dict[str, float]:
        """Return the options for a part of the run that begins now."""
        return {
            "f_target": self.f_target,
            "max_time": max(self.deadline - time.time(), 0.0),
            "call_timeout": self.call_timeout,
        }


NO_LIMITS = Limits()


def read_limits(options: Mapping[str, Any]) -> Limits:
    """Check the options, and start the clock. None or infinity is no limit."""

    def read(name: str, no_limit: float, **allowed: float) -> float:
        value = options.get(name)
        if value is None or (isinstance(value, float) and value == no_limit):
            return no_limit
        return as_number(value, f"options[{name!r}]", **allowed)

    return Limits(
        read("f_target", -math.inf),
        read("max_time", math.inf, at_least=0) + time.time(),
        read("call_timeout", math.inf, above=0),
    )
