"""Our methods as a `method=` for `scipy.optimize.minimize` and what is built on it."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from types import ModuleType
from typing import Any

from pyport.run.bounds import Form, read_bounds
from pyport.run.checks import as_start
from pyport.run.extras import require
from pyport.run.result import Result
from pyport.run.watchers import adapt_callback
from pyport.solve.catalogue import MINIMISERS, method_name
from pyport.solve.minimize import minimize
from pyport.solve.options import COMMON, read_options

# These are keywords of `minimize`; every other setting is one of its options.
_KEYWORDS = "tol", "max_evals", "log", "journal", "progress", "history"


def scipy_method(method: str = "auto", **settings: Any) -> Callable[..., Any]:
    """Return a `method=` for `scipy.optimize.minimize`, `basinhopping` and lmfit.

    Args:
        method: a method of `pyport.minimize`.
        **settings: its options, or `tol`, `max_evals`, `log`, `journal`, `progress`
            or `history`. What SciPy passes as `tol` or in `options` overrides them.

    Returns:
        A callable that gives SciPy's own OptimizeResult, with our `status` and
        `message`. It moves a start outside the bounds onto them without a warning,
        since basinhopping's random steps often land there.
    """
    name = method_name(method, MINIMISERS)
    _scipy()  # now, and not when the first result is ready
    keywords, options = _split(settings)
    method_alone = MINIMISERS[name]._replace(needs_budget=False)  # SciPy may pass one
    read_options(options, method_alone, keywords.get("tol"), keywords.get("max_evals"))
    return _ScipyMethod(name, settings)


@dataclass(frozen=True, eq=False, repr=False)
class _ScipyMethod:
    method: str
    settings: dict[str, Any]

    def __repr__(self) -> str:  # lmfit's report prints this
        return f"pyport {self.method}"

    def __reduce__(self) -> tuple[Any, ...]:
        return partial(scipy_method, **self.settings), (self.method,)

    def __call__(
        self,
        fun: Callable[..., Any],
        x0: Any,
        args: Any = (),
        *,
        jac: Any = None,
        bounds: Any = None,
        constraints: Any = (),
        callback: Any = None,
        **passed: Any,
    ) -> Any:
        keywords, options = _split(self.settings | self._known(passed))
        start = as_start(x0)
        # SciPy splits a function with jac=True in two, and either half may call it.
        if type(fun).__name__ == "MemoizeJac" and getattr(jac, "__self__", None) is fun:
            fun, jac = vars(fun)["fun"], True
        result = minimize(
            fun,
            read_bounds(bounds, start.size, Form.PAIRS).clip(start),
            args,
            self.method,
            jac=jac,
            bounds=bounds,
            constraints=constraints,
            callback=None if callback is None else _with_scipy_results(callback),
            options=options,
            **keywords,
        )
        return _as_scipy(result)

    def _known(self, passed: dict[str, Any]) -> dict[str, Any]:
        """Drop what we cannot use, with a warning, as SciPy's own methods do."""
        known = {*_KEYWORDS, *COMMON, *MINIMISERS[self.method].options}
        given = {name: value for name, value in passed.items() if value is not None}
        if unused := sorted(given.keys() - known):
            category = _scipy().OptimizeWarning
            message = f"{self} does not use: {', '.join(unused)}"
            warnings.warn(message, category, stacklevel=4)
        return {name: value for name, value in given.items() if name in known}


def _scipy() -> ModuleType:
    return require("scipy.optimize", "scipy")


def _split(settings: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    keywords = {name: settings[name] for name in _KEYWORDS if name in settings}
    return keywords, {k: v for k, v in settings.items() if k not in keywords}


def _as_scipy(result: Result) -> Any:
    # basinhopping assigns to the result, and lmfit copies it as a dict.
    return _scipy().OptimizeResult(result)


def _with_scipy_results(callback: Any) -> Callable[..., None]:
    should_stop = adapt_callback(callback)

    def forward(intermediate_result: Result) -> None:
        if should_stop(_as_scipy(intermediate_result)):
            raise StopIteration

    return forward
