"""A search along each variable for the distance at which it shows above the noise.

The model expects the same curvature in all directions of the region. So it overlooks a
variable whose scale was guessed far too small, as happens if the start is near 0.
"""

from typing import Any

import numpy as np

from pyport.methods.protocol import Steps, Task, Vector
from pyport.methods.stochastic.constants import Axes
from pyport.methods.stochastic.region import Region
from pyport.methods.stochastic.sites import Site, in_full_rounds, sample


def search_axes(
    centre: Site, noise: float, region: Region, task: Task[Any], calls: float
) -> Steps[tuple[Vector, list[Site]]]:
    """Return the factor by which to widen each variable, and the sites of the search.

    A variable that shows at no distance keeps its extent: f may be a shallow well.
    """
    factors, tried = np.ones(centre.x.size), list[Site]()
    axes, length = np.diag(region.extents), Axes.FIRST
    box, sizes = region.box, np.maximum(region.scales, 1.0)
    room = np.minimum(box.upper - box.lower, Axes.FURTHEST * sizes) / region.extents
    hidden = np.flatnonzero(length < room)
    while 0 < (needed := in_full_rounds(2 * hidden.size, task)) <= calls:
        moves = length * np.vstack([axes[hidden], -axes[hidden]])
        sites = [Site(x) for x in box.clip(centre.x + moves)]
        # The centre fills the round, as a resumed run takes a repeated site for one.
        yield from sample(sites + [centre] * (needed - len(sites)), needed, task)
        calls -= needed
        tried += sites
        changes = [abs(s.level - centre.level) if s.count else np.nan for s in sites]
        pairs = np.reshape(changes, (2, -1))
        shows = (pairs > Axes.VISIBLE * noise).any(axis=0)
        factors[hidden[shows]] = max(length / Axes.GROWTH, 1.0)
        has_failed = np.isnan(pairs).all(axis=0)
        hidden = hidden[~shows & ~has_failed & (length < room[hidden])]
        length *= Axes.GROWTH
    return factors, tried
