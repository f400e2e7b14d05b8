"""The papers' methods as plans: with their settings, scales, bounds and names."""

from dataclasses import dataclass
from functools import partial

from pyport.methods.papers import fltsq, hyperplane, powell, rotax, simplex
from pyport.methods.papers.step_sizes import StepSizes
from pyport.methods.papers.variable_metric import variable_metric
from pyport.methods.protocol import Outcome, Search, Steps, Task, Vector
from pyport.methods.wrappers.scales_and_bounds import scaled_and_bounded

_FLTSQ_STALL = 1e-12  # a smaller relative decrease is close to rounding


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


def rotax_plan(
    task: Task[float], settings: RotaxSettings = RotaxSettings()
) -> Steps[Outcome]:
    def method(x0: Vector, sizes: StepSizes) -> Search:
        chosen = rotax.Settings(
            sizes.step, settings.alpha, settings.beta, tau=sizes.tol, guarded=True
        )
        return rotax.search(x0, chosen)

    return scaled_and_bounded("rotax", method, task)


def hyperplane_plan(task: Task[float], settings: hyperplane.Settings) -> Steps[Outcome]:
    method = partial(hyperplane.hyperplane, settings=settings)
    return scaled_and_bounded("hyperplane", method, task)


def powell_plan(task: Task[float], settings: powell.Settings) -> Steps[Outcome]:
    return scaled_and_bounded("powell", partial(powell.powell, settings=settings), task)


def simplex_plan(task: Task[float], settings: simplex.Settings) -> Steps[Outcome]:
    method = partial(simplex.simplex, settings=settings)
    return scaled_and_bounded("simplex", method, task)


def variable_metric_plan(task: Task[float]) -> Steps[Outcome]:
    return scaled_and_bounded(
        "variable-metric", variable_metric, task, takes_differences=True
    )


def fltsq_plan(
    task: Task[Vector], settings: FltsqSettings, variant: str
) -> Steps[Outcome]:
    def method(x0: Vector, sizes: StepSizes) -> Search:
        chosen = fltsq.Settings(
            variant,
            guarded=True,
            step=sizes.step,
            diff_step=sizes.difference,
            kairyo_threshold=settings.kairyo_threshold,
            target=0.0,
            stall=_FLTSQ_STALL,
            batch=sizes.batch,
        )
        return fltsq.fltsq(x0, chosen)

    return scaled_and_bounded(variant, method, task, takes_differences=True)
