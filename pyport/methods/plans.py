"""The classical methods as plans: supervised, and announced by name."""

from dataclasses import dataclass
from functools import partial

from pyport.methods import fltsq, hyperplane, powell, rotax, simplex
from pyport.methods.protocol import Search, Task, Vector
from pyport.methods.stride import Stride
from pyport.methods.supervisor import supervise
from pyport.methods.variable_metric import variable_metric

_FLTSQ_STALL = 1e-12  # a smaller relative fall is close to rounding


@dataclass(frozen=True)
class RotaxSettings:
    alpha: float = rotax.Settings.alpha
    beta: float = rotax.Settings.beta

    def __post_init__(self) -> None:
        if not (self.alpha > 1 and 0 < self.beta < 1):
            raise ValueError("rotax needs alpha > 1 and 0 < beta < 1")


@dataclass(frozen=True)
class FltsqSettings:
    kairyo_threshold: float = fltsq.Settings.kairyo_threshold

    def __post_init__(self) -> None:
        if not self.kairyo_threshold > 0:
            raise ValueError("kairyo_threshold must be positive")


def rotax_plan(task: Task[float], settings: RotaxSettings = RotaxSettings()) -> Search:
    def method(x0: Vector, stride: Stride) -> Search:
        chosen = rotax.Settings(
            stride.step, settings.alpha, settings.beta, tau=stride.tol, guarded=True
        )
        return rotax.search(x0, chosen)

    return supervise("rotax", method, task)


def hyperplane_plan(task: Task[float], settings: hyperplane.Settings) -> Search:
    method = partial(hyperplane.hyperplane, settings=settings)
    return supervise("hyperplane", method, task)


def powell_plan(task: Task[float], settings: powell.Settings) -> Search:
    return supervise("powell", partial(powell.powell, settings=settings), task)


def simplex_plan(
    task: Task[float], settings: simplex.Settings = simplex.Settings()
) -> Search:
    return supervise("simplex", partial(simplex.simplex, settings=settings), task)


def variable_metric_plan(task: Task[float]) -> Search:
    return supervise("variable-metric", variable_metric, task, takes_differences=True)


def fltsq_plan(task: Task[Vector], settings: FltsqSettings, variant: str) -> Search:
    def method(x0: Vector, stride: Stride) -> Search:
        chosen = fltsq.Settings(
            variant,
            guarded=True,
            step=stride.step,
            diff_step=stride.difference,
            kairyo_threshold=settings.kairyo_threshold,
            target=0.0,
            stall=_FLTSQ_STALL,
        )
        return fltsq.fltsq(x0, chosen)

    return supervise(variant, method, task, takes_differences=True)
