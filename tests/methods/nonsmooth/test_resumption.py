"""A stored r-algorithm goes on where it was, though the run before it is another."""

import json
import shutil
import zlib
from functools import partial
from pathlib import Path

import numpy as np
import pytest

from benchmarks.suites import more_wild
from pyport import Status, minimize
from pyport.methods.common.quasi_random import generic_direction
from tests.promises.solvers import Spy
from tests.promises.spoiling import cut_off
from tests.promises.stored import journals

pytestmark = pytest.mark.usefixtures("no_waiting_for_the_disk")

RNG = np.random.default_rng(3)
A, B = RNG.normal(size=(12, 3)), RNG.normal(size=12)


def deviations(x):
    return float(abs((A * x).sum(axis=1) - B).sum())


def failing(x):
    return np.nan if zlib.crc32(x.tobytes()) % 30 == 0 else deviations(x)


def break_off(path, share):
    header, *lines = path.read_text().splitlines()
    records = [json.loads(line) for line in lines[: round(share * len(lines))]]
    return json.loads(header), records


def store(path, header, records):
    path.write_text("".join(json.dumps(line) + "\n" for line in [header, *records]))


@pytest.mark.parametrize("fun", [deviations, failing])
@pytest.mark.parametrize(("first", "second"), [(1, 4), (4, 1)])
def test_another_batch_pays_only_for_the_rest(tmp_path, fun, first, second):
    solve = partial(minimize, x0=[3, 3, 3], journal=(path := tmp_path / "run.jsonl"))
    whole = solve(fun, batch=first)
    cut_off(path, round(0.85 * whole.nfev))
    result = solve(spy := Spy(fun), batch=second)
    assert result.success and result.fun == pytest.approx(whole.fun, rel=1e-7)
    assert len(spy.points) < 0.25 * whole.nfev


def test_it_keeps_to_its_path_along_curved_kinks(tmp_path):
    names, shares = ("helical_valley_n3_x1", "powell_singular_n4_x1"), []
    for problem in (p for p in more_wild.PROBLEMS if p.name in names):
        for factor in 1, 1.001, 1.002:
            path, x0 = tmp_path / f"{problem.name}{factor}", factor * problem.x0
            solve = partial(minimize, problem.nonsmooth, x0, journal=path)
            whole = solve(batch=2)
            cut_off(path, round(0.9 * whole.nfev))
            shares.append(solve().nfev / whole.nfev)
    assert np.median(shares) < 1.3  # about 2 for a search that leaves its path


def test_beyond_the_stored_points_the_walks_share_rounds_again(tmp_path):
    solve = partial(minimize, deviations, [3, 3, 3], journal=tmp_path / "j")
    whole, rounds = solve(), []
    cut_off(tmp_path / "j", made := round(0.3 * whole.nfev))
    solve(batch=4, workers=lambda *job: rounds.append(1) or map(*job))
    assert len(rounds) < 0.5 * (whole.nfev - made)


def test_a_lucky_value_beside_its_end_costs_no_second_descent(tmp_path):
    solve = partial(minimize, deviations, [3, 3, 3], journal=(path := tmp_path / "j"))
    whole = solve(batch=4)
    header, records = break_off(path, 0.85)
    store(path, header, [*records, {"x": list(whole.x + 1e-7), "f": whole.fun - 1e-9}])
    result = solve()
    assert result.success and result.nfev < 1.1 * whole.nfev


def test_a_smooth_run_of_one_variable_shows_no_such_line(tmp_path):
    solve = partial(minimize, lambda x: (x[0] - 9) ** 4, [1], journal=tmp_path / "j")
    solve(method="simplex", max_evals=35)
    result = solve()
    assert result.success and "r-algorithm" not in result.methods


def test_a_release_that_spaced_its_line_otherwise_shows_no_noise(tmp_path):
    stored = Path(journals.__file__).with_name("d95289d") / "kinked.jsonl"
    result = journals.KINKED(journal=shutil.copy(stored, tmp_path))
    whole = journals.KINKED()
    assert result.status is Status.CONVERGED
    assert result.fun == pytest.approx(whole.fun, rel=1e-7)
    assert result.nfev < 1.15 * whole.nfev


def test_its_verdict_does_not_pass_to_a_lower_point_elsewhere(tmp_path):
    def with_a_well(x):
        return min(deviations(x), 100 * abs(np.diff(x)).sum() + abs(x[0] - 50))

    solve = partial(minimize, x0=[3, 3, 3], journal=(path := tmp_path / "run.jsonl"))
    solve(with_a_well, batch=4)
    header, records = break_off(path, 0.85)
    store(path, header, [*records, {"x": [51.0] * 3, "f": 1.0}])
    result = solve(with_a_well)
    assert result.success and result.fun < 1e-3


def test_the_first_oblique_step_of_a_model_is_no_such_beginning(tmp_path):
    """From a minimum, it goes to the very point where the line would begin."""

    def bowl(x):
        return float(np.sum((x - 1) ** 2))

    solve = partial(minimize, bowl, [1, 1, 1], journal=(path := tmp_path / "run.jsonl"))
    solve(max_evals=1)
    header, start = break_off(path, 1.0)
    points = 1 + 0.3 * np.vstack([np.eye(3), generic_direction(3, 1), A, -A])
    store(path, header, start + [{"x": x.tolist(), "f": bowl(x)} for x in points])
    result = solve()
    assert result.success and "r-algorithm" not in result.methods
