"""The observers of a run: the history, the progress bar and the user's callback."""

import inspect
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from pyport.methods.protocol import Vector
from pyport.run.best import Best
from pyport.run.checks import require_callable
from pyport.run.extras import require
from pyport.run.problem import Evaluation
from pyport.run.result import History, Result


class Recorder:
    """Keeps every evaluation."""

    def __init__(
        self, n: int, is_eligible: Callable[[Vector], bool] | None = None
    ) -> None:
        self._n, self._is_eligible = n, is_eligible
        self._points: list[Vector] = []
        self._summaries: list[tuple[float, bool]] = []

    def __call__(self, x: Vector, evaluation: Evaluation, best: Best) -> None:
        self._points.append(x)
        objective, feasible = best.summary(evaluation)
        is_eligible = self._is_eligible is None or self._is_eligible(x)
        self._summaries.append((objective, feasible and is_eligible))

    def __copy__(self) -> "Recorder":
        other = Recorder(self._n, self._is_eligible)
        other._points, other._summaries = self._points[:], self._summaries[:]
        return other

    def history(self) -> History:
        objectives, feasible = np.reshape(self._summaries, (-1, 2)).T
        return History(
            np.reshape(self._points, (-1, self._n)), objectives, feasible > 0
        )


def open_bar(unit: str, total: int | None = None) -> Any:
    """Return a tqdm bar without the monitor thread, as that would stop workers forking.

    The monitor only refreshes a bar that skips updates, and with miniters=1 none does.
    """
    return _bar_class(require("tqdm.auto", "progress").tqdm)(
        desc="pyport", unit=unit, total=total, miniters=1
    )


@cache
def _bar_class(tqdm: type) -> Any:
    return type("Bar", (tqdm,), {"monitor_interval": 0})


class ProgressBar:
    """Shows the evaluations, their rate and the best value."""

    def __init__(self) -> None:
        self._bar = open_bar(" evals")

    def __call__(self, x: Vector, evaluation: Evaluation, best: Best) -> None:
        if best.x is x:
            remark = "" if best.feasible else " (infeasible)"
            self._bar.set_postfix_str(
                f"best={best.objective:.8g}{remark}", refresh=False
            )
        self._bar.update()

    def reset(self) -> None:
        self._bar.reset()

    def close(self) -> None:
        self._bar.close()


def adapt_callback(callback: Any) -> Callable[[Result], bool]:
    """Apply SciPy's conventions; the adapted callback returns whether to stop."""
    require_callable(callback, "callback")
    try:
        parameters = inspect.signature(callback).parameters
    except (TypeError, ValueError):  # some built-ins have no signature
        names, required = [], 1
    else:
        names = list(parameters)
        required = sum(
            p.default is p.empty
            and p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)
            for p in parameters.values()
        )

    def adapted(result: Result) -> bool:
        try:
            if names == ["intermediate_result"]:
                callback(intermediate_result=result)
            elif required == 2:  # trust-constr's form
                return bool(callback(result.x.copy(), result))
            else:
                callback(result.x)
        except StopIteration:
            return True
        return False

    return adapted
