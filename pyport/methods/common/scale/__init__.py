"""The scale of each variable: how far it must move to change the functions.

A start of 0 or 1e-12 may say nothing about a variable, and one of 1e9 may be a mere
offset. So |x| is only a guess, which `search.py` checks by trial for every method:
first each axis by itself (`axis.py`), and then the axes against each other. The
procedure is our own.
"""

from pyport.methods.common.scale.resumed import resumed_scales
from pyport.methods.common.scale.search import Scales, find_scales, scales_from_slopes
from pyport.methods.common.scale.sizes import (
    STEP,
    guess_scales,
    rescale,
    scale_floor,
)

__all__ = [
    "STEP",
    "Scales",
    "find_scales",
    "guess_scales",
    "rescale",
    "resumed_scales",
    "scale_floor",
    "scales_from_slopes",
]
