"""The numbers of a listing, against gfortran's WRITE."""

import math
import random

from pyport.classic.deck import listing
from tests.classic.deck.test_reader import bits, build

WRITE_FIELDS = """\
      DOUBLE PRECISION V
   10 READ(*,'(Z16,I8)',END=20) V,K
      WRITE(*,'(E15.5,E15.6,E12.5,I4)') V,V,V,K
      GO TO 10
   20 END
"""


def test_numbers_are_written_as_gfortran_writes_them(tmp_path):
    rng = random.Random(1977)
    values = [0.0, -0.0, 0.999995, 9.999996e98, 1e-100, 5e-324, 0.1234565, 1.00005]
    values += [math.inf, -math.inf, math.nan]
    values += [rng.gauss(0, 1) * 10.0 ** rng.randint(-120, 120) for _ in range(500)]
    counts = [rng.randrange(10 ** rng.randint(1, 6)) for _ in values]
    pairs = list(zip(values, counts, strict=True))
    cards = "".join(f"{bits(value)}{count:8}\n" for value, count in pairs)
    assert build(WRITE_FIELDS, tmp_path)(cards).splitlines() == [
        "".join(listing.real(value, *form) for form in [(15, 5), (15, 6), (12, 5)])
        + listing.whole(count, 4)
        for value, count in pairs
    ]


def test_a_long_point_repeats_its_label():
    lines = listing.start([1.0] * 7).splitlines()
    label, one = "STARTING POINTS =", "    0.10000E+01"
    assert lines == ["", label + one * 6, "", label + one]
