"""Have the checks so far come upon a lower point, or upon room to look for one?"""

from pyport.methods.protocol import Outcome
from pyport.methods.verify.decisions import Accept, Decision, Retry
from pyport.methods.verify.knowledge import Knowledge


def check(outcome: Outcome, known: Knowledge) -> Decision:
    if known.has_improved_on(outcome.point):
        return Retry("the checks have found one")
    searched, box = known.run.task.box, known.domain.box
    if (box.lower < searched.lower).any() or (box.upper > searched.upper).any():
        return Retry("what the run took for a wall were only scattered failures")
    return Accept("no point tried is better, beyond the tolerance and the noise")
