import sys

import numpy as np
import pytest
from scipy.optimize import rosen

import pyport
from pyport.run.journal.file import read_history
from tests.promises.solvers import Spy, every_solver, rosenbrock, sum_of_squares


@every_solver
def test_the_history_holds_every_evaluation(solve, tmp_path):
    spy = Spy(rosenbrock)
    history = solve(
        spy, [-1.2, 1], history=True, max_evals=60, journal=tmp_path / "run"
    ).history
    assert np.array_equal(history.x, spy.points) and history.feasible.all()
    share = 0.5 if solve.is_least_squares else 1
    np.testing.assert_allclose(
        history.fun, [share * sum_of_squares(r) for r in spy.values]
    )
    assert np.array_equal(read_history(tmp_path / "run").fun, history.fun)


def test_the_history_marks_infeasible_points():
    history = pyport.minimize(
        rosen, [2, 2], constraints=lambda x: 1 - x @ x, history=True
    ).history
    slack = 1 - np.sum(history.x**2, axis=1)
    assert (
        history.feasible[slack >= 0].all() and not history.feasible[slack < -1e-6].any()
    )


def test_progress_shows_the_count_the_best_value_and_the_rate(capsys):
    result = pyport.minimize(rosen, [-1.2, 1], max_evals=25, progress=True)
    last = capsys.readouterr().err.split("\r")[-1]
    assert "25 evals" in last and f"best={result.fun:.8g}" in last and "evals/s" in last


def test_progress_without_tqdm_names_the_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "tqdm.auto", None)
    with pytest.raises(ImportError, match="pip install tqdm"):
        pyport.minimize(pytest.fail, [1], progress=True)
