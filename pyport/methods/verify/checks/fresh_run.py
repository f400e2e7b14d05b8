"""Does the outcome need another run before it can be believed?"""

from pyport.methods.protocol import Outcome, reasons
from pyport.methods.verify.decisions import Accept, Decision, Retry
from pyport.methods.verify.knowledge import Knowledge


def check_interruption(outcome: Outcome, known: Knowledge) -> Decision:
    """The watch may have ended the run for a cause that the next one will not meet."""
    if outcome.reason is reasons.JUMP:
        return Retry("the run did not know of the jump")
    if outcome.reason is reasons.STAGE_AT_WALL:
        return Retry("only the default follows a wall under constraints", known.default)
    return None


def check(outcome: Outcome, known: Knowledge) -> Decision:
    """An outcome with no evidence stands only once a fresh run has gained nothing."""
    if known.run.previous is None:
        return Retry("the method has no proof of a minimum")
    if known.has_improved_on(known.run.best):
        return Retry("the method has no proof, and this run has still gained")
    return Accept("a run from the last result has gained nothing")
