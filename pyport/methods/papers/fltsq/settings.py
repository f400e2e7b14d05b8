"""The six algorithms of Table 1, and what a user may choose about them."""

from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple


class Slopes(Enum):
    """Where the Jacobian comes from."""

    LINE_SEARCH = auto()  # one column a step, at no extra cost (GR1)
    DIFFERENCES = auto()  # every column at every step (GR0)
    ANALYTIC = auto()


class Metric(Enum):
    """What turns the Jacobian into a direction."""

    T_SPACE = auto()
    X_SPACE = auto()
    GAUSS_NEWTON = auto()


class Variant(NamedTuple):
    slopes: Slopes
    metric: Metric


# In the order of Table 1, by which the Fortran numbers them. Where T stays the
# identity, T-space is x-space.
VARIANTS = {
    "fltsq": Variant(Slopes.LINE_SEARCH, Metric.T_SPACE),
    "fltsq1": Variant(Slopes.LINE_SEARCH, Metric.X_SPACE),
    "fltsq2": Variant(Slopes.DIFFERENCES, Metric.T_SPACE),
    "pwlsq": Variant(Slopes.LINE_SEARCH, Metric.GAUSS_NEWTON),
    "ntngs": Variant(Slopes.DIFFERENCES, Metric.GAUSS_NEWTON),
    "fltpl": Variant(Slopes.ANALYTIC, Metric.T_SPACE),
}

# The slope of a new column is that of a chord to the lowest point of the search: from
# the second lowest, or from the start, as section 3.2(3) prints it.
CHORDS = ("lowest", "printed")

PAPER_STALL = 1e-9  # fits Table 4, which the 1e-5 of section 9.2 does not
GUARDED_STALL = 1e-8


@dataclass(frozen=True)
class Settings:
    """The choices of one run. F is the sum of squares, with no factor of a half."""

    variant: str = "fltsq"
    guarded: bool = False
    kairyo: tuple[int, ...] = ()  # guarded mode uses both rules, whatever is here
    step: float = 0.1  # the first trial step, a distance in x
    diff_step: float = 1e-7  # in units of max(1, largest |x|)
    kairyo_threshold: float = 1.0  # the ε₁ of KAIRYO 2, a distance in x
    target: float = 1e-6  # stop once F is at most this
    # A search that lowers F by at most this has stalled. It is absolute in paper mode
    # and a fraction of F in guarded mode. None takes the mode's default.
    stall: float | None = None
    chord: str = "lowest"
    batch: int = 1  # how many differences are taken in one round

    @property
    def stall_threshold(self) -> float:
        if self.stall is not None:
            return self.stall
        return GUARDED_STALL if self.guarded else PAPER_STALL

    def uses_kairyo(self, rule: int) -> bool:
        return self.guarded or rule in self.kairyo
