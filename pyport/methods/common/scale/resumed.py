"""The scales for a search that resumes an earlier run."""

from typing import Any

from pyport.methods.common.scale.sizes import guess_scales, rescale, scale_floor
from pyport.methods.protocol import Task, Vector


def resumed_scales(task: Task[Any]) -> Vector:
    """Return scales from the first start and the distance travelled since."""
    origin = task.first_start.x
    first = guess_scales(origin, task.box)
    return rescale(first, origin, task.x0, scale_floor(first, 0.1))
