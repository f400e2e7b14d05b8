"""Was the run ended by the watch because it gained too slowly?"""

from dataclasses import replace

from pyport.methods.protocol import Outcome, reasons
from pyport.methods.verify.decisions import Decision, Reject, Revise
from pyport.methods.verify.knowledge import Knowledge

_MAX_SLOW_RUNS = 3


class Progress:
    def __init__(self) -> None:
        self._slow_runs = 0

    def check(self, outcome: Outcome, known: Knowledge) -> Decision:
        """A fresh start may cure slow progress, so only the third slow run is final."""
        if outcome.reason is not reasons.TOO_SLOW:
            return None
        if known.has_improved_on(known.run.best):
            self._slow_runs += 1
            return Reject(outcome.reason) if self._slow_runs == _MAX_SLOW_RUNS else None
        previous = known.run.previous
        if previous is None or not previous.status.is_success:
            return None
        why = "the run has gained nothing, so the claim of the one before it stands"
        return Revise(why, replace(outcome, reason=previous))
