"""What `scales_and_bounds` tells one of the papers' methods about its run."""

from typing import NamedTuple

from pyport.methods.common.scale import STEP


class StepSizes(NamedTuple):
    """Lengths in the method's own variables, which are scaled to a size near 1."""

    step: float = STEP  # the first step
    tol: float = 1e-8  # stop when the steps are this short
    difference: float = 1e-7  # the step for differences
    has_derivative: bool = False  # whether `Derivative` may be asked for
    batch: int = 1  # how many points cost no more time than one
