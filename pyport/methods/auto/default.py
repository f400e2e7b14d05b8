"""The default method for each kind of value."""

from typing import Any

import numpy as np

from pyport.methods.auto.constrained import minimise_constrained
from pyport.methods.auto.unconstrained import minimise
from pyport.methods.gauss_newton import gauss_newton
from pyport.methods.protocol import Sample, Search, Task


def default(task: Task[Any]) -> Search:
    if isinstance(task.value, Sample):
        return minimise_constrained(task)
    return (gauss_newton if isinstance(task.value, np.ndarray) else minimise)(task)
