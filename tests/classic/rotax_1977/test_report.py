"""What the 1977 report printed, and what each mode achieves on its problems."""

import numpy as np
import pytest

from pyport import classic
from pyport.methods.protocol import Status
from pyport.problems import suzuki
from pyport.problems import suzuki_constrained as constrained
from tests.classic.rotax_1977.objectives import both_engines


def run_on_fortran(run, **settings):
    return classic.rotax(run.fun, run.x0, engine="fortran", **settings)


def slope(fun, x):
    steps = np.diag(1e-7 * np.maximum(1, abs(x)))
    return max(abs(fun(x + h) - fun(x - h)) / (2 * h.max()) for h in steps)


@both_engines
def test_table_1_1_runs_away_and_ends_with_a_status(engine):
    visited = []

    def fun(x):
        visited.append(round(x[0], 2))
        return constrained.exp_square(x)

    result = classic.rotax(fun, [0.0], engine=engine, **constrained.RUNAWAY_SETTINGS)
    assert visited[1:14:2] == [0.01, 0.04, 0.13, 0.40, 1.21, 3.64, 10.93]
    assert result.status is Status.UNBOUNDED
    assert "weight" in result.message


@both_engines
@pytest.mark.parametrize(
    ("table", "tolerance"),
    [
        (constrained.EXP_SQUARE, 3e-4),
        (constrained.ROSEN_SUZUKI, 2e-3),
        (constrained.BEALE, 2e-4),
        (constrained.WILDE, 1e-3),
    ],
)
def test_printed_stages(table, tolerance, engine):
    stages = classic.rotax(table.fun, table.x0, engine=engine, **table.settings).stages
    ours = [stages[row.stage - 1].fun for row in table.rows]
    assert ours == pytest.approx([row.fun for row in table.rows], abs=tolerance)
    for stage in stages:
        assert stage.nfev == stage.nit * (len(table.x0) + 1) + 1
    if table is constrained.EXP_SQUARE:
        assert [stages[k - 1].nit for k in (4, 6, 8)] == [18, 11, 12]


def test_table_16_does_not_fit_the_stated_power():
    table = constrained.BEALE
    result = classic.rotax(table.fun, table.x0, **table.settings | {"power": 3})
    assert result.stages[1].fun == pytest.approx(0.3647, abs=1e-4)


def test_table_7():
    runs = {run.number: run for run in suzuki.RUNS if run.problem == "Box"}
    ends = {k: run_on_fortran(runs[k], **runs[k].settings) for k in (3, 6, 7, 10)}
    assert ends[7].nit == 42
    assert ends[7].x[:2] == pytest.approx([77.15, 109.0], abs=0.05)
    seconds = [ends[k].x[1] for k in (3, 6, 10)]
    assert seconds == pytest.approx([53.24, 36.68, 11.16], abs=0.01)


def exceptions(settings_of):
    """Return the status of each run that is not a solution called CONVERGED."""
    found = {}
    for run in suzuki.RUNS:
        result = run_on_fortran(run, **settings_of(run))
        is_solved = run.solved_by(result.fun)
        if result.status is Status.CONVERGED:
            assert slope(run.fun, result.x) < 1e-3
        if not (is_solved and result.status is Status.CONVERGED):
            key = result.status.name, "solved" if is_solved else "unsolved"
            found.setdefault(key, []).append(f"{run.problem} {run.number}")
    return {key: ", ".join(names) for key, names in found.items()}


def test_paper_mode_solves_47_of_60_and_owns_up_to_the_rest():
    assert exceptions(lambda run: run.settings) == {
        ("STALLED", "unsolved"): "Rosenbrock 1, Rosenbrock 3, Rosenbrock 4, "
        "Rosenbrock 6, Beale 3, Beale 7, Wood 8, Wood 10, Enzyme 3",
        ("BREAKDOWN", "solved"): "Box 4",
        ("BREAKDOWN", "unsolved"): "Box 5, Box 8",
        ("CONVERGED", "unsolved"): "Enzyme 8",  # another local minimum
    }


def test_both_runs_from_the_third_start_converge_with_its_point_moved():
    runs = [reread for _, reread in suzuki.reread_runs()]
    assert [run.problem for run in runs] == ["Rosenbrock", "Beale"]
    for run in runs:
        result = run_on_fortran(run, **run.settings)
        assert result.success and run.solved_by(result.fun)


def test_guarded_mode_solves_54_of_60_and_claims_no_false_success():
    assert exceptions(lambda run: {"guarded": True}) == {
        ("STALLED", "unsolved"): "Beale 6",
        ("CONVERGED", "unsolved"): "Enzyme 2, Enzyme 3, Enzyme 4, Enzyme 8, Enzyme 10",
    }
