"""What a check can decide. It returns None if it does not apply.

Each `why` goes into a line of the trace: "passes, as <why>" for `Accept`, "<why>, so
the search goes on" for `Retry`, and by itself for `Revise`.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from pyport.methods.protocol import Evidence, Mask, Outcome, Plan, Reason, Steps


class Accept(NamedTuple):
    """The outcome has passed this check, and goes on to the next."""

    why: str


class Revise(NamedTuple):
    """The next checks get this outcome in its place."""

    why: str
    outcome: Outcome


class Retry(NamedTuple):
    """The method runs again from the best point, knowing what has been learnt."""

    why: str
    plan: Plan | None = None  # if another is to take its place from now on
    once: Plan | None = None  # or for one run only


class Reject(NamedTuple):
    """The search ends without success."""

    reason: Reason


Decision: TypeAlias = Accept | Revise | Retry | Reject | None


class Check(NamedTuple):
    """A row of `order.py`."""

    name: str
    # Takes the outcome and the `Knowledge`. One that evaluates points is a generator.
    test: Callable[[Any, Any], Decision | Steps[Decision]]
    spared_by: Evidence | None = None  # it is skipped if the method has this or more


def listed(variables: Mask) -> str:
    """Return their numbers among the free variables, for a line of the trace."""
    numbers = np.flatnonzero(variables).tolist()
    return str(numbers) if len(numbers) <= 8 else f"{numbers[:8]} and more"
