"""Plain FLTSQ is trapped on one axis of the enzyme problem, and KAIRYO 1 frees it."""

from pyport import classic
from pyport.problems.yoshida import PROBLEMS

enzyme = PROBLEMS["Enzyme 1"]
for label, settings in {
    "plain": {},
    "KAIRYO 1": {"kairyo": (1,)},
    "guarded": {"guarded": True},
}.items():
    result = classic.fltsq(enzyme.residuals, enzyme.x0, **settings)
    print(
        f"{label:9} F = {result.sum_of_squares:.4e} at {result.x.round(4)} after "
        f"{result.directions} directions: {result.status.name}"
    )
