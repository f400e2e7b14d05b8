"""Jumps: a huge constant for a value, or a constraint that says only yes or no."""

import math
from typing import Any

import numpy as np

from pyport.methods.protocol import Steps
from pyport.methods.wrappers.confirmation.constants import Jump
from pyport.methods.wrappers.confirmation.record import Record, heights


def find_jump(record: Record) -> Steps[bool]:
    """Return whether a function jumps; if so, values up there fail from now on.

    The latest points must lie on two levels, and bisection must find none between.
    """
    best, known = record.best, [seen for seen in record.recent if seen.f < math.inf]
    base = heights(best.value)
    rises = np.reshape([heights(seen.value) for seen in known], (-1, base.size)) - base
    is_high = rises > np.maximum(
        Jump.NOTABLE * abs(base), Jump.LEAST * record.typical_heights
    )
    for part in np.flatnonzero(is_high.sum(axis=0) > 1).tolist():
        rise, distances = rises[:, part], record.distances(known)
        index = int(np.where(is_high[:, part], rise / distances, 0).argmax())
        low, high, shares = best, known[index], rise / rise[index]
        is_level = (abs(shares) < Jump.LEVEL) & (
            distances > Jump.NEARER * distances[index]
        )
        if _is_between(shares).any() or (shares > 0.5).sum() < 2 or not is_level.any():
            continue
        for _ in range(Jump.HALVINGS):
            middle = yield from record.at((low.x + high.x) / 2)
            share = (heights(middle.value)[part] - base[part]) / rise[index]
            if _is_between(share) or middle.f == math.inf:
                break
            low, high = (middle, high) if share < 0.5 else (low, middle)
        else:
            record.ceilings[part] = base[part] + rise[index] / 2
            record.recent.clear()
            record.has_news = True
            return True
    return False


def _is_between(shares: Any) -> Any:
    return (Jump.BETWEEN[0] < abs(shares)) & (shares < Jump.BETWEEN[1])
