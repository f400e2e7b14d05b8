"""The port and the Fortran agree bit for bit. The coverage check runs these again."""

import math
import zlib

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from pyport import Status, classic
from pyport.methods.papers.rotax import Stop
from pyport.problems import suzuki, suzuki_constrained
from tests.classic.rotax_1977.objectives import both_modes, bowl, now_and_then
from tests.differential.support import agree


def agreed(fun, x0, **settings):
    return agree(classic.rotax, fun, x0, **settings).python


@pytest.mark.parametrize("run", suzuki.RUNS, ids=lambda r: f"{r.problem}{r.number}")
def test_unconstrained_runs_of_the_report(run):
    # The report has no guards, so one start of each table will do for those.
    for guarded in [False, True] if run.number == 1 else [False]:
        assert agreed(run.fun, run.x0, guarded=guarded, **run.settings).nit > 10


@both_modes
@pytest.mark.parametrize("table", suzuki_constrained.TABLES, ids=lambda t: t.name)
def test_constrained_problems_of_the_report(table, guarded):
    result = agreed(table.fun, table.x0, guarded=guarded, **table.settings)
    assert len(result.stages) == 11


@both_modes
def test_the_runaway_example(guarded):
    settings = suzuki_constrained.RUNAWAY_SETTINGS
    result = agreed(suzuki_constrained.exp_square, [0.0], guarded=guarded, **settings)
    assert result.status is Status.UNBOUNDED


@both_modes
@given(
    n=st.integers(1, 30),
    seed=st.integers(0, 2**32),
    alpha=st.floats(1.1, 5),
    beta=st.floats(0.05, 0.9),
    digits=st.sampled_from([1, 4, 30]),
)
@example(n=1, seed=0, alpha=3.0, beta=0.5, digits=30)
@example(n=40, seed=0, alpha=3.0, beta=0.5, digits=30)
def test_generated_problems(guarded, n, seed, alpha, beta, digits):
    rng = np.random.default_rng(seed)
    coupling, centre, x0 = rng.normal(size=(3, n))

    def fun(x):  # rounded, for plateaus and ties
        d = x - centre
        return round(math.fsum(d * d) + math.fsum(coupling * d) ** 2, digits)

    step = rng.uniform(0.05, 1, n) * rng.choice([-1, 1], n)
    settings = {"step": step, "alpha": alpha, "beta": beta, "guarded": guarded}
    agreed(fun, x0, max_evals=200 + 30 * n, **settings)


@both_modes
def test_rotations_past_the_old_limit_of_25_variables(guarded):
    # Paper mode rotates only after a whole sweep has failed, so most trials must fail.
    def fun(x):
        return bowl(x) if not x.any() or zlib.crc32(x.tobytes()) % 6 == 0 else 1e9

    result = agreed(fun, np.zeros(30), beta=0.9, guarded=guarded, max_evals=3000)
    assert result.stages[0].bases > 3


@both_modes
@pytest.mark.parametrize("value", [math.nan, math.inf, -math.inf, 0.0, -0.0, 1e308])
@pytest.mark.parametrize("one_in", [1, 5, 40])
def test_hostile_values(guarded, value, one_in):
    fun = now_and_then(bowl, lambda: value, one_in)
    agreed(fun, [0.5, 0.25, -1.0], guarded=guarded, max_evals=600)


@both_modes
@pytest.mark.parametrize("one_in", [1, 7, 60])
def test_exceptions(guarded, one_in):
    fun = now_and_then(bowl, lambda: 1 / 0, one_in)
    result = agreed(fun, [0.5, 0.25], guarded=guarded)
    assert result.stages[-1].stop is Stop.INTERRUPTED


@both_modes
def test_every_budget(guarded):
    settings = {"stages": 2, "step": 0.5, "tau": 0.1, "guarded": guarded}
    needed = agreed(bowl, [0.0, 0.0], **settings).nfev
    for budget in range(1, needed + 1):
        result = agreed(bowl, [0.0, 0.0], max_evals=budget, **settings)
        assert result.nfev == budget
        assert (result.stages[-1].stop is Stop.MAX_EVALS) == (budget < needed)


@pytest.mark.parametrize(
    ("fun", "x0", "settings", "stop"),
    [
        (bowl, [0.0, 0.0], {"tau": 1e-3}, Stop.SHORT_STEPS),
        (bowl, [1.0, 2.0], {}, Stop.NO_MOVE),
        (bowl, [0.0, 0.0], {"eps": 100.0}, Stop.SHORT_MOVE),
        (lambda x: abs(x[0] - 1e200), [0.0], {"step": 1e199}, Stop.LOST_AXES),
        (
            lambda x: abs(x[0] - 1e-200),
            [0.0],
            {"step": 1e-201, "tau": 0, "eps": 0},
            Stop.LOST_AXES,
        ),
        (lambda x: 1.0, [0.0, 0.0], {}, Stop.OVERFLOW),
        (lambda x: -x[0], [0.0], {"guarded": True}, Stop.OVERFLOW),
        (lambda x: math.inf, [0.0], {"guarded": True}, Stop.NOT_FINITE),
    ],
)
def test_each_stopping_rule(fun, x0, settings, stop):
    result = agreed(fun, x0, **settings)
    assert result.stages[0].stop is stop
    assert np.isfinite(result.x).all()


@both_modes
def test_axes_that_never_move(guarded):
    result = agreed(bowl, [1.0, 0.0, 3.0, 0.0], guarded=guarded, max_evals=500)
    assert result.stages[0].bases > 1


def test_distances_of_very_different_sizes():
    def fun(x):
        return abs(x[0] - 3) + abs(1e70 * x[1] - 3)

    result = agreed(fun, [0.0, 0.0], step=[1, 1e-70], guarded=True)
    assert result.x[0] == pytest.approx(3)


def test_a_distance_that_overflows():
    settings = {"step": 3e307, "alpha": 1.01, "guarded": True, "max_evals": 60}
    result = agreed(lambda x: abs(x[0] / 4 - 1e307), [-1.7e308], **settings)
    assert result.x[0] == pytest.approx(4e307, rel=0.01)
