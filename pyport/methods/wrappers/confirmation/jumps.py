"""Jumps: a huge constant for a value, or a constraint that says only yes or no."""

import math
from typing import Any

import numpy as np

from pyport.methods.protocol import Steps
from pyport.methods.wrappers.confirmation.constants import Jump
from pyport.methods.wrappers.confirmation.record import Record


def find_jump(record: Record) -> Steps[bool]:
    """Return whether a function jumps; if so, values up there fail from now on.

    The latest points must lie on two levels, and bisection must find none between.
    """
    best, known = record.best, [seen for seen in record.recent if seen.f < math.inf]
    if not known:
        return False
    table = record.heights([best, *known])
    base, rises = table[0], table[1:] - table[0]
    jumps = rises.max(axis=0)
    shares = rises / jumps
    is_split = ~_is_between(shares).any(axis=0) & ((shares > 0.5).sum(axis=0) > 1)
    for part in np.flatnonzero(is_split & (jumps > Jump.NOTABLE * abs(base))).tolist():
        distances = record.distances(known)
        index = int(np.where(shares[:, part] > 0.5, distances, math.inf).argmin())
        low, high, jump = best, known[index], rises[index, part]
        is_level = abs(shares[:, part]) < Jump.LEVEL
        if not (distances[is_level] > Jump.NEARER * distances[index]).any():
            continue  # the high points may just be the far ones
        sizes = abs(record.heights(record.first)[:, part])
        if jump < Jump.LEAST * np.quantile(sizes, 0.5, method="lower"):
            continue
        for _ in range(Jump.HALVINGS):
            middle = yield from record.at((low.x + high.x) / 2)
            share = (record.heights([middle])[0, part] - base[part]) / jump
            if _is_between(share) or middle.f == math.inf:
                break
            low, high = (middle, high) if share < 0.5 else (low, middle)
        else:
            record.ceilings[part] = float(base[part] + jump / 2)
            record.recent.clear()
            record.has_news, record.rough_noise = True, 0.0
            record.remark(noise=0.0)  # the jump may have passed for noise
            return True
    return False


def _is_between(shares: Any) -> Any:
    return (Jump.BETWEEN[0] < abs(shares)) & (shares < Jump.BETWEEN[1])
