"""The results printed in Tables 3 to 7 of Yoshida 1978, with misprints mended.

docs/fltsq.md lists what was mended. None stands for an entry that is absent or
illegible in our copy.
"""

from dataclasses import dataclass
from typing import Any

from pyport.problems.yoshida import PROBLEMS, Problem

# Table 3's accuracies need a difference step far above the default. On linear
# residuals a long one costs nothing.
LINEAR_DIFF_STEP = 0.1


@dataclass(frozen=True)
class Row:
    """One printed run."""

    name: str
    variant: str
    directions: int | None
    calls: int | None  # without those of GR0
    value: float | None  # the final F
    remark: str = ""  # printed in place of a value
    kairyo: tuple[int, ...] = ()
    freezes: int | None = None

    @property
    def problem(self) -> Problem:
        return PROBLEMS[self.name]

    @property
    def solved(self) -> bool:
        if self.value is None:
            return self.remark == SOLVED
        return self.problem.is_solved(self.value)

    @property
    def settings(self) -> dict[str, Any]:
        """Keywords with which `classic.fltsq` repeats the run."""
        settings = self.problem.settings | {
            "variant": self.variant,
            "kairyo": self.kairyo,
        }
        if self in TABLE_3:
            settings["diff_step"] = LINEAR_DIFF_STEP
        return settings


SOLVED = "solved"  # Table 7 ranks the run, but its own row is illegible
SINGULAR = "singular"
TIMED_OUT = "timed out"

TABLE_3 = [
    Row(f"Quadratic {n}", variant, *printed)
    for variant, *by_size in [
        ("fltsq", (10, 215, 4.1505e-15), (20, 218, 8.1346e-13), (30, 231, 3.4466e-10)),
        ("fltsq1", (10, 215, 4.0684e-15), (20, 218, 7.9812e-13), (30, 231, 3.196e-10)),
        ("fltsq2", (10, 215, 9.5403e-16), (20, 218, 6.987e-14), (30, 231, 2.0037e-11)),
        ("pwlsq", (1, 102, 3.0115e-22), (1, 102, 1.3952e-21), (1, 103, 1.7719e-21)),
        ("ntngs", (1, 102, 3.0115e-22), (1, 102, 1.3952e-21), (1, 102, 1.7719e-21)),
    ]
    for n, printed in zip((10, 20, 30), by_size, strict=True)
]


def _rows(name: str, *printed: tuple[Any, ...]) -> list[Row]:
    """Table 4 prints one line for FLTSQ and FLTSQ1, then FLTSQ2, PWLSQ and NTNGS."""
    variants = ("fltsq", "fltsq1", "fltsq2", "pwlsq", "ntngs")
    lines = (printed[0], *printed)
    return [Row(name, v, *line) for v, line in zip(variants, lines, strict=True)]


TABLE_4 = [
    *_rows(
        "Rosenbrock",
        (28, 157, 3.1365e-8),
        (19, 115, 9.7111e-7),
        (20, 120, 6.0564e-8),
        (15, 94, 1.0602e-7),
    ),
    *_rows(
        "Cube",
        (15, 95, 1.8723e-7),
        (11, 72, 6.9184e-7),
        (20, 151, 4.8713e-7),
        (11, 81, 2.7728e-7),
    ),
    *_rows(
        "Beale",
        (11, 68, 2.0912e-8),
        (8, 59, 5.5172e-7),
        (9, 66, 3.954e-7),
        (7, 87, 4.6174e-8),
    ),
    *_rows(
        "Box",
        (6, 269, 425.31),
        (10, 304, 1.6785e-7),
        (23, 299, 0.015747),
        (3, 215, 5.7329e-8),
    ),
    *_rows(
        "Modified Box",
        (9, 234, 1.4639e-8),
        (7, 220, 2.4845e-7),
        (None, None, None, TIMED_OUT),
        (None, None, None, TIMED_OUT),
    ),
    *_rows(
        "Enzyme 1",
        (None, None, 0.051743),
        (None, None, None, SOLVED),
        (None, None, None, SINGULAR),
        (None, None, None, SINGULAR),
    ),
    *_rows(
        "Enzyme 2",
        (25, 90, 3.1054e-4),
        (25, 91, 3.1042e-4),
        (84, 202, 1.4072e-3),
        (6, 33, 3.1322e-4),
    ),
]

TABLE_5 = [
    Row("Filter", "fltsq", 80, 304, 314.12),
    Row("Filter", "fltsq1", 97, 437, 324.4),
    Row("Filter", "fltsq2", 16, 299, 105.62),
    Row("Filter", "pwlsq", 80, 508, 426.15),
    Row("Filter", "ntngs", 17, 648, 105.62),
    Row("Filter", "fltpl", 17, 303, 105.62),
]

TABLE_6 = [
    Row("Enzyme 1", "fltsq", 28, 94, 3.1044e-4, kairyo=(1,), freezes=1),
    Row("Box", "fltsq", 13, 313, 3.6403e-12, kairyo=(2,), freezes=2),
    Row("Filter", "fltsq", 46, 435, 105.62, kairyo=(2,), freezes=10),
]

# Table 7 ranks four algorithms by their calls, FLTSQ with Table 6's runs where it has
# them. A failure ranks last.
RANKED = ("Rosenbrock", "Cube", "Beale", "Box", "Enzyme 1", "Enzyme 2", "Filter")
FAILURE_RANK = 5
TABLE_7 = {
    "fltsq": (4, 3, 3, 2, 2, 1, 2),
    "fltsq2": (2, 1, 1, 2, 1, 1, 1),
    "pwlsq": (3, 4, 2, 5, 5, 5, 5),
    "ntngs": (1, 2, 4, 1, 5, 5, 3),
}
