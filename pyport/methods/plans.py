"""The classical methods as plans: supervised, and announced by name."""

from dataclasses import dataclass
from functools import partial

from pyport.methods import fltsq, hyperplane, powell, rotax, simplex, variable_metric
from pyport.methods.protocol import Handover, Search, Task, Vector
from pyport.methods.stride import Stride
from pyport.methods.supervisor import supervise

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

    yield Handover("rotax")
    return (yield from supervise(method, task, takes_differences=False))


def hyperplane_plan(
    task: Task[float], settings: hyperplane.Settings = hyperplane.Settings()
) -> Search:
    yield Handover("hyperplane")
    method = partial(hyperplane.hyperplane, settings=settings)
    return (yield from supervise(method, task, takes_differences=False))


def powell_plan(
    task: Task[float], settings: powell.Settings = powell.Settings()
) -> Search:
    yield Handover("powell")
    method = partial(powell.powell, settings=settings)
    return (yield from supervise(method, task, takes_differences=False))


def simplex_plan(
    task: Task[float], settings: simplex.Settings = simplex.Settings()
) -> Search:
    yield Handover("simplex")
    method = partial(simplex.simplex, settings=settings)
    return (yield from supervise(method, task, takes_differences=False))


def variable_metric_plan(task: Task[float]) -> Search:
    yield Handover("variable-metric")
    method = variable_metric.variable_metric
    return (yield from supervise(method, task, takes_differences=True))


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

    yield Handover(variant)
    return (yield from supervise(method, task, takes_differences=True))
