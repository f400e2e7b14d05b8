"""A journal that cannot be replayed still saves the work that it holds."""

import shutil
from functools import partial
from pathlib import Path
from statistics import geometric_mean

import numpy as np
import pytest
from scipy.optimize import rosen, rosen_der

import pyport
from pyport.run.journal.file import read_history
from tests.promises.spoiling import keep_and_spoil
from tests.promises.stored.journals import RUNS, T, two_decays

pytestmark = pytest.mark.filterwarnings("ignore:overflow encountered in exp")

STORED = Path(__file__).with_name("stored")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.jsonl"


def assert_as_good(result, whole):
    assert result.success and result.x == pytest.approx(whole.x, rel=1e-5)
    if isinstance(whole, pyport.Fit):
        assert result.stderr == pytest.approx(whole.stderr, rel=1e-3)


@pytest.mark.parametrize("release", ["d95289d", "0beec77"])
def test_a_releases_broken_runs_are_finished_for_little_more(release, path):
    shares = []
    for name, solve in RUNS.items():
        stored = STORED / release / f"broken_{name}.jsonl"
        made = len(read_history(shutil.copy(stored, path)).x)
        result = solve(journal=path, history=True)
        assert_as_good(result, solve())
        assert np.array_equal(result.history.x, read_history(path).x)
        assert path.read_bytes().startswith(stored.read_bytes())
        shares.append(result.nfev / (made / 0.6))  # each was broken off at 60%
    assert geometric_mean(shares) < 1.3


@pytest.mark.parametrize("name", RUNS)
def test_each_of_three_breaks_costs_little(name, path):
    whole = last = RUNS[name](journal=path)
    made = 0
    for _ in range(3):
        made += (last.nfev - made) // 2
        keep_and_spoil(path, made)
        last = RUNS[name](journal=path)
        assert_as_good(last, whole)
        assert last.nfev <= 1.1 * whole.nfev


@pytest.mark.parametrize("name", RUNS)
@pytest.mark.parametrize("batch", [1, 4])
def test_a_run_that_has_left_its_journal_is_replayed_exactly_again(name, batch, path):
    def solve():
        return RUNS[name](journal=path, batch=batch)

    RUNS[name](journal=path, batch=3, max_evals=35)
    first, whole = solve(), path.read_text()
    assert first.success and whole.count("resumed") == 1
    lines = whole.splitlines(True)
    for kept in len(lines), len(lines) - 3, 38:
        path.write_text("".join(lines[:kept]))
        assert solve().x.tobytes() == first.x.tobytes() and path.read_text() == whole


def test_stored_calls_count_against_the_budget(path):
    RUNS["minimize"](journal=path, method="simplex", max_evals=60)
    before = path.read_bytes()
    result = RUNS["minimize"](journal=path, max_evals=40)
    assert result.status is pyport.Status.MAX_EVALS and result.nfev == 40
    assert result.fun == read_history(path).fun[:40].min()
    assert path.read_bytes() == before


def test_a_fit_that_kept_calls_for_its_errors_still_ends_with_the_same_bits(path):
    assert not RUNS["fit"](journal=path, max_evals=25).success
    assert RUNS["fit"](journal=path).x.tobytes() == RUNS["fit"]().x.tobytes()


# With the first seed the best model touches 0, where intervals take thousands of calls.
@pytest.mark.parametrize(("seed", "level"), [(3, None), (7, 0.68)])
def test_counts_and_their_intervals_resume_on_workers(path, seed, level):
    counts = np.random.default_rng(seed).poisson(two_decays(T, 40, 2, 9, 0.8))

    def solve(**running):
        settings = {"loss": "poisson", "intervals": level, "fixed": ["q"]}
        return pyport.fit(two_decays, T, counts, [9, 5, 3, 0.8], **settings, **running)

    solve(journal=path, max_evals=30)
    result, whole = solve(journal=path, workers=2, batch=6), solve()
    assert 0 in counts and "resumed" in path.read_text()
    assert result.params == pytest.approx(whole.params, rel=1e-4)
    assert result.stderr == pytest.approx(whole.stderr, rel=1e-2)
    if level:
        assert result.intervals == pytest.approx(whole.intervals, rel=1e-2)


def test_gradients_that_a_resumed_run_began_with_do_not_spoil_its_replay(path):
    solve = partial(pyport.minimize, rosen, -np.ones(16), journal=path)
    solve(method="simplex", max_evals=200)
    first, whole = solve(jac=rosen_der), path.read_text()
    assert solve(jac=rosen_der).x.tobytes() == first.x.tobytes()
    assert path.read_text() == whole


def test_even_a_few_stored_calls_are_kept(path):
    solve = partial(pyport.minimize, rosen, -np.ones(10), journal=path, max_evals=30)
    assert solve().fun == solve(method="simplex").fun
    assert len(read_history(path).x) == 30
