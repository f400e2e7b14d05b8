"""A stored r-algorithm goes on where it was, though the run before it is another."""

import json
import shutil
import zlib
from functools import partial
from pathlib import Path

import numpy as np
import pytest

from pyport import Status, minimize
from pyport.methods.common.quasi_random import generic_direction
from tests.promises.solvers import Spy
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
    store(path, *break_off(path, 0.85))
    result = solve(spy := Spy(fun), batch=second)
    assert result.success and result.fun == pytest.approx(whole.fun, rel=1e-7)
    assert len(spy.points) < 0.25 * whole.nfev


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
