"""What the differential tests of both programs share."""

import ctypes
import math

import numpy as np

from pyport import classic

INTEGER, REAL = ctypes.POINTER(ctypes.c_int), ctypes.POINTER(ctypes.c_double)


def agree(solver, fun, x0, **settings):
    """Assert that the engines agree, and return the comparison."""
    comparison = classic.compare(solver, fun, x0, **settings)
    assert comparison.identical, f"{settings}: {comparison}"
    return comparison


def assert_same(ours, theirs):
    for a, b in zip(ours, theirs, strict=True):
        a, b = (np.where(np.isnan(v), np.nan, v) for v in (a, b))
        assert (a.shape, a.tobytes()) == (b.shape, b.tobytes())


def around(limit):
    """A limit and the floats on either side, which together pin a comparison."""
    return math.nextafter(limit, -math.inf), limit, math.nextafter(limit, math.inf)
