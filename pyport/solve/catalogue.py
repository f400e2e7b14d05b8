"""The methods by name, with the options that each takes."""

import typing
from collections.abc import Callable, Mapping
from functools import cache, partial
from typing import Any, Literal, NamedTuple

from pyport.methods.auto.routes import default
from pyport.methods.auto.smooth_first import fit_smooth, solve_smooth
from pyport.methods.global_search import Settings as GlobalSettings
from pyport.methods.global_search import global_search
from pyport.methods.papers import fltsq, hyperplane, powell, simplex
from pyport.methods.papers.steepest_descent.iteration import Settings as DescentSettings
from pyport.methods.papers.steepest_descent.iteration import steepest_descent
from pyport.methods.protocol import Outcome, Plan, Sample, Steps, Task
from pyport.methods.stochastic.search import Settings as StochasticSettings
from pyport.methods.stochastic.search import stochastic
from pyport.methods.verify import verified
from pyport.methods.wrappers import paper_methods
from pyport.methods.wrappers.logarithms import in_logarithms
from pyport.methods.wrappers.penalty import penalised
from pyport.run.checks import as_choice, as_count, as_number, require_callable

_field_types = cache(typing.get_type_hints)


class Method(NamedTuple):
    plan: Callable[..., Steps[Outcome]]  # of the task, and the settings if it has any
    settings: type | None = None
    verifies_itself: bool = False
    local: "Method | None" = None  # that of a global search's local runs
    needs_budget: bool = False  # because it spends whatever it is given
    averages: bool = False  # its result is an estimate, and not the best point

    @property
    def options(self) -> dict[str, Any]:
        """The type of each option, by name."""
        return _field_types(self.settings) if self.settings else {}

    def configured(self, options: Mapping[str, Any]) -> Plan:
        """Check the method's own options, and return its plan for any task."""
        plan = self.plan
        if self.settings:
            types = self.options
            chosen = {k: _as_option(v, k, types[k]) for k, v in options.items()}
            plan = partial(plan, settings=self.settings(**chosen))

        if self.local:
            return partial(plan, local=self.local.configured({}))
        if self.verifies_itself:
            return partial(in_logarithms, plan)

        def for_task(task: Task[Any]) -> Steps[Outcome]:
            if isinstance(task.value, Sample) and plan is not default:
                penalties = partial(penalised, plan, default=default)
                return verified(penalties, task, default)
            return verified(plan, task, default)

        return partial(in_logarithms, for_task)

    @property
    def is_global(self) -> bool:
        return self.local is not None


_AUTO = Method(default)
_GLOBAL = Method(global_search, GlobalSettings, local=_AUTO, needs_budget=True)
_STOCHASTIC = Method(
    stochastic,
    StochasticSettings,
    verifies_itself=True,
    needs_budget=True,
    averages=True,
)

MINIMISERS = {
    "auto": _AUTO,
    "global": _GLOBAL,
    "stochastic": _STOCHASTIC,
    "rotax": Method(paper_methods.rotax_plan, paper_methods.RotaxSettings),
    "hyperplane": Method(paper_methods.hyperplane_plan, hyperplane.Settings),
    "powell": Method(paper_methods.powell_plan, powell.Settings),
    "simplex": Method(paper_methods.simplex_plan, simplex.Settings),
    "variable-metric": Method(paper_methods.variable_metric_plan),
}

LEAST_SQUARES = {
    "auto": _AUTO,
    "global": _GLOBAL,
    "stochastic": _STOCHASTIC,
    "lm": Method(solve_smooth, verifies_itself=True),
    **{
        variant: Method(
            partial(paper_methods.fltsq_plan, variant=variant),
            paper_methods.FltsqSettings,
        )
        for variant in fltsq.VARIANTS
    },
    "steepest-descent": Method(steepest_descent, DescentSettings),
}

FITTERS = LEAST_SQUARES | {
    "auto": Method(partial(fit_smooth, updates=True), verifies_itself=True),
    "lm": Method(partial(fit_smooth, updates=False), verifies_itself=True),
}

_SCIPY_NAMES = {"nelder-mead": "simplex"}
# SciPy's other methods are not ours, so the error names the one to use instead.
_NEAREST = {
    **dict.fromkeys(("bfgs", "l-bfgs-b", "cg", "tnc"), "variable-metric"),
    **dict.fromkeys(("cobyla", "cobyqa", "slsqp", "trust-constr"), "auto"),
    **dict.fromkeys(("trf", "dogbox"), "auto"),
}


def method_name(method: Any, catalogue: Mapping[str, Method]) -> str:
    """Return our name for the method, or raise an error that lists the near matches."""
    given = method.lower() if isinstance(method, str) else method
    if isinstance(given, str) and _NEAREST.get(given) in catalogue:
        raise ValueError(
            f"unknown method {method!r}: that is one of SciPy's. The nearest here is "
            f"{_NEAREST[given]!r}. Choose from: {', '.join(catalogue)}"
        )
    aliases = [alias for alias, name in _SCIPY_NAMES.items() if name in catalogue]
    name = as_choice(
        "auto" if method is None else method, "method", [*catalogue, *aliases]
    )
    return _SCIPY_NAMES.get(name, name)


def _as_option(value: Any, name: str, kind: Any) -> Any:
    label, alternatives = f"options[{name!r}]", typing.get_args(kind) or (kind,)
    if typing.get_origin(kind) is Literal:
        return as_choice(value, label, alternatives)
    if value is None and type(None) in alternatives:
        return None
    if bool in alternatives:
        if value not in (True, False):
            raise TypeError(f"{label} must be True or False, not {value!r}")
        return bool(value)
    if int in alternatives:
        return as_count(value, label, at_least=0 if name == "seed" else 1)
    if float in alternatives:
        return as_number(value, label)
    require_callable(value, label)
    return value
