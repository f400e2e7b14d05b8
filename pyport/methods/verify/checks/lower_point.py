"""Have the checks so far come upon a lower point, or upon room to look for one?"""

from pyport.methods.protocol import Outcome, reasons
from pyport.methods.verify.decisions import Accept, Decision, Retry
from pyport.methods.verify.knowledge import Knowledge


def check(outcome: Outcome, known: Knowledge) -> Decision:
    if known.has_improved_on(outcome.point):
        return Retry("the checks have found one")
    searched, box = known.run.task.box, known.domain.box
    has_more_room = (box.lower < searched.lower).any() or (
        box.upper > searched.upper
    ).any()
    was_misled = outcome.reason is reasons.WALL and not known.run.knew_scatter
    if has_more_room or (was_misled and known.domain.is_scattered):
        return Retry("what the run took for a wall were only scattered failures")
    return Accept("no point tried is better, beyond the tolerance and the noise")
