"""Whole runs: every evaluation, and T, A, H and g after every step, have equal bits."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.suites import more_wild
from pyport import classic
from pyport.cli.verify import with_failures
from pyport.methods.papers.fltsq import CHORDS, VARIANTS, directions, line_search
from pyport.methods.protocol import Status
from pyport.problems.yoshida import PROBLEMS, enzyme
from tests.differential import support
from tests.methods.papers.fltsq.support import AWKWARD, differences_of

KAIRYO = [(), (1,), (2,), (1, 2)]
MODES = [{"kairyo": rules} for rules in KAIRYO] + [{"guarded": True}]
ROSENBROCK = PROBLEMS["Rosenbrock"]
KOWALIK = enzyme("Enzyme, u9 = 0.0833", PROBLEMS["Enzyme 2"].x0, ninth=0.0833)


def agree(residuals, x0, **chosen):
    chosen.setdefault("jac", differences_of(residuals))
    return support.agree(classic.fltsq, residuals, x0, **chosen)


@pytest.mark.parametrize("problem", [*PROBLEMS.values(), KOWALIK], ids=lambda p: p.name)
def test_the_papers_problems(problem):
    # The paper's settings are all run. The guards have `test_more_wild`.
    for variant, mode in itertools.product(VARIANTS, MODES[:-1]):
        chosen = {"variant": variant, **mode, **problem.settings}
        assert agree(problem.residuals, problem.x0, **chosen).error is None


@pytest.mark.parametrize("problem", more_wild.PROBLEMS, ids=lambda p: p.name)
def test_more_wild(problem):
    # To save time, variants and settings take turns, and the runs are cut short.
    turn = more_wild.PROBLEMS.index(problem)
    for offset, variant in [*enumerate(VARIANTS)][turn % 2 :: 2]:
        for mode in MODES[(turn // 2 + offset) % len(KAIRYO)], MODES[-1]:
            chosen = {"variant": variant, "max_evals": 10 * (problem.n + 3), **mode}
            assert agree(problem.residuals, problem.x0, **chosen).error is None


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize("guarded", [False, True])
def test_the_chord_matters_only_where_a_search_gives_the_column(variant, guarded):
    cube = PROBLEMS["Cube"]
    chosen = {"variant": variant, "guarded": guarded, "max_evals": 40, **cube.settings}
    lowest, printed = (
        agree(cube.residuals, cube.x0, chord=chord, **chosen).python.x
        for chord in CHORDS
    )
    assert np.array_equal(lowest, printed) == (variant in ("fltsq2", "ntngs", "fltpl"))


choices = st.fixed_dictionaries(
    {
        "variant": st.sampled_from(list(VARIANTS)),
        "kairyo": st.sampled_from(KAIRYO),
        "chord": st.sampled_from(CHORDS),
        "guarded": st.booleans(),
        "step": st.sampled_from([1e-11, 1e-3, 0.1, 30.0]),
        "diff_step": st.sampled_from([1e-7, 1e-3]),
        "kairyo_threshold": st.sampled_from([0.01, 1.0]),
        "target": st.sampled_from([0.0, 1e-6]),
        "stall": st.sampled_from([None, 0.0, 1e-3]),
    }
)


@settings(max_examples=80)
@given(st.integers(0, 2**32), st.integers(1, 28), choices, st.booleans())
def test_generated_problems(seed, n, chosen, failing):
    rng = np.random.default_rng(seed)
    m, scale = n + rng.integers(8), 10.0 ** rng.choice([-150, -8, 0, 0, 0, 8, 150])
    linear, inner = rng.normal(size=(2, m, n)) * (rng.random(n) > 0.05)
    data = rng.normal(size=m)

    def residuals(x):
        return scale * (linear @ x + np.sin(inner @ x) - data)

    fun = with_failures(residuals) if failing else residuals
    assert agree(fun, rng.normal(size=n), max_evals=150, **chosen).error is None


@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_problems(name):
    for variant, guarded in itertools.product(VARIANTS, (False, True)):
        chosen = {"variant": variant, "guarded": guarded, "target": 0, "stall": 0}
        assert agree(*AWKWARD[name], max_evals=250, **chosen).error is None


@pytest.mark.parametrize("variant", VARIANTS)
def test_one_variable(variant):
    # With a single row, a subscript that is off by one leaves its array.
    result = agree(lambda x: np.exp(x) - [2, 3], [0.0], variant=variant).python
    assert result.x == pytest.approx([math.log(2.5)], rel=line_search.TOLERANCE)


@pytest.mark.parametrize("guarded", [False, True])
def test_steps_that_overflow(guarded):
    def residuals(x):
        assert np.isfinite(x).all()
        return 1e300 / x

    largest = np.finfo(float).max
    for x0, step in ([1e300], 1e306), ([largest], 1.0):
        chosen = {"variant": "ntngs", "jac": None, "target": 0, "step": step}
        assert agree(residuals, x0, guarded=guarded, **chosen).error is None
    jac = {"variant": "fltpl", "jac": lambda x: [[-1.0]], "target": 0, "step": 1e306}
    assert agree(residuals, [1e300], guarded=guarded, **jac).python.x[0] > 1e307


@pytest.mark.parametrize("name", ["island", "flat", "against a wall"])
def test_the_budget_can_end_a_run_at_any_call(name):
    whole = agree(*AWKWARD[name], guarded=True).python.nfev
    for budget in range(1, 17):
        result = agree(*AWKWARD[name], guarded=True, max_evals=budget).python
        assert result.nfev == min(budget, whole)
        assert (result.status is Status.MAX_EVALS) == (budget < whole)


@pytest.mark.parametrize("variant", ["fltsq", "fltpl"])
def test_an_exception_can_end_a_run_at_any_call(variant):
    chosen = {"variant": variant, "guarded": True, "jac": ROSENBROCK.jacobian}
    points = []
    classic.fltsq(
        lambda x: points.append(x) or ROSENBROCK.residuals(x),
        ROSENBROCK.x0,
        max_evals=25,
        **chosen,
    )
    for count, fatal in enumerate(points, start=1):

        def residuals(x, fatal=fatal):
            if np.array_equal(x, fatal):
                raise LookupError("the model broke")
            return ROSENBROCK.residuals(x)

        comparison = agree(residuals, ROSENBROCK.x0, **chosen)
        assert isinstance(comparison.error, LookupError)
        assert comparison.fortran.nfev == count


@pytest.mark.parametrize("guarded", [False, True])
def test_a_jacobian_that_fails(guarded):
    def run(beyond):
        def jac(x):
            return beyond() if x[0] > 0 else ROSENBROCK.jacobian(x)

        chosen = {"variant": "fltpl", "guarded": guarded, "jac": jac, "kairyo": (1, 2)}
        return agree(ROSENBROCK.residuals, ROSENBROCK.x0, **chosen)

    assert isinstance(run(lambda: 1 / 0).error, ZeroDivisionError)
    status = run(lambda: np.full((2, 2), math.nan)).python.status
    assert status is (Status.CONVERGED if guarded else Status.NO_DIRECTION)


@pytest.mark.parametrize("kairyo", KAIRYO)
def test_kairyo_alone_does_not_turn_on_guarded_mode(kairyo):
    result = agree(*AWKWARD["flat"], kairyo=kairyo).python
    assert (result.status, result.nfev) == (Status.NO_DIRECTION, 3)
    assert agree(*AWKWARD["kink"], kairyo=kairyo).python.status is Status.STALLED


def test_paper_mode_remembers_the_last_axis_across_a_freeze():
    chosen = {"kairyo": (2,), "kairyo_threshold": 0.1}
    result = agree(ROSENBROCK.residuals, ROSENBROCK.x0, **chosen).python
    assert 1 < result.freezes < result.directions - 1


def test_one_ulp_in_a_trial_is_caught(monkeypatch):
    monkeypatch.setattr(line_search, "GOLDEN", math.nextafter(line_search.GOLDEN, 1))
    found = classic.compare(classic.fltsq, ROSENBROCK.residuals, ROSENBROCK.x0)
    assert not found.identical


def test_one_ulp_in_h_is_caught_at_that_step(monkeypatch):
    exact = directions.dfp_update
    monkeypatch.setattr(
        directions, "dfp_update", lambda *given: np.nextafter(exact(*given), np.inf)
    )
    found = classic.compare(
        classic.fltsq, ROSENBROCK.residuals, ROSENBROCK.x0
    ).difference
    assert (found.kind, found.index, found.field) == ("step", 1, "H")
