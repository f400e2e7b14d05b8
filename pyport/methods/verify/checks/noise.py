"""Was the run fit for the noise that has been measured since?

A method that follows slopes gets much further once it knows the noise, and for fewer
calls than the wide search that comes next.
"""

import numpy as np

from pyport.methods.protocol import Outcome
from pyport.methods.verify.checks.smoothness import SAME_NOISE
from pyport.methods.verify.decisions import Decision, Retry
from pyport.methods.verify.knowledge import Knowledge

_FAR_MORE = 10  # a run that assumed this many times too little noise proves nothing


def check_level(outcome: Outcome, known: Knowledge) -> Decision:
    assumed = max(known.run.task.noise, outcome.noise)
    has_slopes = outcome.evidence or type(outcome.point.value) is np.ndarray
    is_left_to_wide_search = known.run.plan is known.default and not has_slopes
    if known.noise > _FAR_MORE * assumed and not is_left_to_wide_search:
        return Retry("the run did not allow for so much noise")
    if (
        SAME_NOISE * known.noise < known.run.task.noise
        and not outcome.status.is_success
    ):
        return Retry("the run has failed while it allowed for too much noise")
    return None


def check_method(outcome: Outcome, known: Knowledge) -> Decision:
    """The default averages the noise, and so goes on where the papers' methods stop."""
    has_other_plan = known.default not in (None, known.run.plan)
    if known.noise and outcome.status.is_success and has_other_plan:
        return Retry("the default can get further in noise", known.default)
    return None
