"""The criterion that the arguments of a fit name, or that a stored fit had."""

import numbers
from typing import Any

import numpy as np

from pyport.fitting.criteria import poisson
from pyport.fitting.criteria.counts import Counts
from pyport.fitting.criteria.criterion import Criterion
from pyport.fitting.criteria.likelihood import Likelihood
from pyport.fitting.criteria.robust import Robust
from pyport.fitting.errors.uncertainty import Assumptions
from pyport.run.checks import as_choice, as_flag
from pyport.run.loss import ROBUST, read_loss


def read_absolute_sigma(value: Any) -> bool:
    """Return it as a bool. None, 0 and 1 will do, but not text such as "False"."""
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    if value is None or (isinstance(value, numbers.Real) and value in (0, 1)):
        return bool(value)
    return as_flag(value, "absolute_sigma")


def read_criterion(
    loss: Any, f_scale: Any, sigma: Any, absolute_sigma: Any
) -> Criterion:
    is_absolute = read_absolute_sigma(absolute_sigma)
    name = "robust"
    if not callable(loss):
        loss = name = as_choice(loss, "loss", ["linear", *ROBUST, poisson.NAME])
    if name == poisson.NAME:
        poisson.refuse_sigma(sigma)
        read_loss("linear", f_scale)
        return Counts()
    robust = read_loss(loss, f_scale)
    return Robust(is_absolute, name, robust) if robust else Criterion(is_absolute)


def criterion_of(assumed: Assumptions) -> Criterion:
    """Return that of a finished fit. It can report, but lacks any robust loss."""
    if assumed.loss == Likelihood.name:
        return Likelihood(errordef=assumed.errordef, points=assumed.points)
    kind = {"linear": Criterion, poisson.NAME: Counts}.get(assumed.loss, Robust)
    return kind(assumed.is_absolute, assumed.loss)
