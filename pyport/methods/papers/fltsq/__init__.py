"""FLTSQ and its five relatives: least squares by a line search along each direction.

Source: Yoshida 1978, whose section and table numbers these modules cite. Each of the
six algorithms of Table 1 minimises F = fᵀf with one way to get the Jacobian
(`jacobian`) and one way to get the direction (`directions`). The Jacobian in a basis of
past directions is Powell's (1965); the DFP update in that basis is Yoshida's.

`legacy/fltsq.f` does the same arithmetic in the same order: change both or neither.
"""

from pyport.methods.papers.fltsq.evaluation import Progress
from pyport.methods.papers.fltsq.iteration import State, fltsq
from pyport.methods.papers.fltsq.settings import CHORDS, VARIANTS, Settings

__all__ = ["CHORDS", "VARIANTS", "Progress", "Settings", "State", "fltsq"]
