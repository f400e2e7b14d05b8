import datetime
import enum
import errno
import fcntl
import json
import math
import os
import resource
import shutil
import signal
import subprocess
import sys
from collections import namedtuple
from dataclasses import make_dataclass
from fractions import Fraction
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.optimize import LinearConstraint, rosen, rosen_der

import pyport
from pyport.run.journal.file import read_history
from tests.promises.solvers import Spy, every_solver, rosenbrock

START = [-1.2, 1]
ROOT = Path(__file__).parents[2]
DIGESTS = "sha256:cdc5f13d603a0bd2", "sha256:4c5597c662a11d34"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.jsonl"


def outcome(result):
    return (
        result.x.tobytes(),
        np.array(result.fun).tobytes(),
        result.nfev,
        result.status,
    )


def records(path):
    return [json.loads(line) for line in path.read_text().splitlines()[1:]]


@every_solver
@pytest.mark.usefixtures("no_waiting_for_the_disk")
def test_a_larger_budget_carries_a_run_on_without_repeating_a_call(solve, path):
    unbroken, pieces = Spy(rosenbrock), Spy(rosenbrock)
    expected = solve(unbroken, START)
    for budget in 1, 7, 20, None, None:
        result = solve(pieces, START, journal=path, max_evals=budget)
    assert outcome(result) == outcome(expected) and result.njev == expected.njev
    assert np.array_equal(pieces.points, unbroken.points)


@pytest.mark.parametrize(
    "keywords",
    [
        {
            "constraints": [
                lambda x: 1 - x @ x,
                {"type": "eq", "fun": lambda x: x[0] - 0.5},
            ]
        },
        {"jac": rosen_der, "method": "variable-metric"},
        {"jac": True, "method": "variable-metric"},
        {"bounds": [(-2, 0.5), (1, 1)]},
    ],
)
def test_constraints_and_derivatives_are_replayed_too(keywords, path):
    spy = Spy(
        (lambda x: (rosen(x), rosen_der(x))) if keywords.get("jac") is True else rosen
    )
    for budget in 5, None:
        result = pyport.minimize(spy, START, journal=path, max_evals=budget, **keywords)
    assert len(spy.points) == result.nfev
    assert outcome(result) == outcome(pyport.minimize(spy, START, **keywords))


def test_repeats_of_a_noisy_point_are_replayed_in_order(path):
    rng = np.random.default_rng(0)

    def solve(fun):
        return pyport.minimize(fun, [1, 1], method="simplex", journal=path)

    first = solve(lambda x: x @ x + 1e-3 * rng.normal())
    assert first.status is pyport.Status.NOISE_FLOOR
    assert outcome(solve(lambda x: 1 / 0)) == outcome(first)


KILLED = """
import json, os, random, signal, sys, time, pyport

def solve(report, **keywords):
    def fun(x):
        report(b".")
        return float(100 * sum((x[1:] - x[:-1] ** 2) ** 2) + sum((1 - x) ** 2))

    start = [-1.2, 1.0] * 4
    result = pyport.minimize(fun, start, method="simplex", max_evals=800, **keywords)
    return result.nfev, result.x.tobytes().hex()

random.seed(0)
calls, kills = [], 0
for _ in range(20):
    reading, writing = os.pipe()
    if not (child := os.fork()):
        solve(lambda dot: os.write(writing, dot), journal=sys.argv[1])
        os._exit(0)
    os.close(writing)
    with open(reading, "rb") as dots:
        calls += dots.read(random.randrange(1, 20))
        time.sleep(random.uniform(0, 1e-3))
        os.kill(child, signal.SIGKILL)
        calls += dots.read()
    kills += os.WIFSIGNALED(os.waitpid(child, 0)[1])
resumed = solve(calls.append, journal=sys.argv[1])
print(json.dumps([kills, len(calls), resumed, solve(len)]))
"""


def test_kill_9_at_many_moments_loses_no_finished_evaluation(path):
    command = [sys.executable, "-c", KILLED, path]
    report = subprocess.run(command, capture_output=True, cwd=ROOT, check=True)
    kills, calls, resumed, unbroken = json.loads(report.stdout)
    assert kills >= 10 and resumed == unbroken
    assert len(records(path)) == unbroken[0]
    # Only a call that a kill cut short is made again.
    assert calls <= unbroken[0] + kills


@pytest.mark.usefixtures("no_waiting_for_the_disk")
def test_a_file_torn_at_any_byte_resumes_to_the_same_file(path):
    def solve():
        return pyport.minimize(rosen, START, method="rotax", journal=path, max_evals=4)

    solve()
    whole = path.read_bytes()
    for length in range(len(whole)):
        path.write_bytes(whole[:length])
        solve()
        assert path.read_bytes().rstrip() == whole.rstrip()


def test_floats_are_exact_and_pandas_reads_the_file(path):
    values = [0.1 + 0.2, math.nan, math.inf, -math.inf, -0.0, 1 / 3, 1.7e308, 1e-300]
    stream = iter(values)
    pyport.minimize(
        lambda x: next(stream), START, method="simplex", journal=path, max_evals=8
    )
    assert read_history(path).fun.tobytes() == np.array(values).tobytes()
    for line in path.read_text().splitlines():
        json.loads(line, parse_constant=pytest.fail)
    table = pd.read_json(path, lines=True, precise_float=True)
    assert table["version"][0] == 1 and table["x"][1] == START
    np.testing.assert_array_equal(table["f"][1:].astype(float), values)


def test_the_stored_version_1_journal_opens_whole(path):
    shutil.copy(Path(__file__).with_name("version1.jsonl"), path)
    history, before = read_history(path), path.read_bytes()
    assert history.x.tolist()[:2] == [[1, 2], [1.1, 2]] and len(history.x) == 6
    assert history.fun[0] == 5 and np.isnan(history.fun).sum() == 1
    spy = Spy(lambda x: x @ x)
    result = pyport.minimize(
        spy,
        [1, 2],
        bounds=[(0, None), (None, 5)],
        constraints=lambda x: x.sum() - 1,
        journal=path,
    )
    assert result.success and result.fun == pytest.approx(0.5)
    assert [1, 2] not in [x.tolist() for x in spy.points]
    assert path.read_bytes().startswith(before)


def test_another_method_goes_on_from_the_best_stored_point(path):
    first, second = Spy(rosen), Spy(rosen)
    pyport.minimize(first, START, method="simplex", journal=path, max_evals=30)
    before = path.read_bytes()
    result = pyport.minimize(second, START, method="powell", journal=path)
    assert result.success and result.x == pytest.approx([1, 1])
    best = first.points[np.argmin(first.values)]
    assert np.count_nonzero(second.points[0] != best) == 1  # a step along an axis
    assert result.nfev == 30 + len(second.points)
    assert path.read_bytes().startswith(before)
    assert len(records(path)) == 30 + len(second.points)


def assert_refused(path, message, solve=pyport.minimize, x0=START, **keywords):
    before = path.read_bytes()
    with pytest.raises(ValueError, match=message):
        solve(lambda *_: pytest.fail("called"), x0, journal=path, **keywords)
    assert path.read_bytes() == before


@pytest.mark.parametrize(
    ("keywords", "difference"),
    [
        ({"x0": [0, 0]}, "start"),
        ({"x0": [-1.2, 1, 0]}, "start"),
        ({"bounds": [(-5, 5)]}, "bounds"),
        ({"args": (np.arange(3),)}, "args"),
        ({"constraints": np.sum}, "constraints"),
        ({"jac": True}, "jac"),
        ({"solve": pyport.least_squares}, "kind of value"),
    ],
)
def test_the_journal_of_another_problem_is_refused(path, keywords, difference):
    pyport.minimize(rosen, START, journal=path, max_evals=5)
    path.write_bytes(path.read_bytes()[:-9])
    assert_refused(path, f"another problem.*{difference}", **keywords)


@pytest.mark.parametrize(
    ("number", "line", "message"),
    [
        (0, b"a,b,c", "not a pyport journal"),
        (0, b'{"format": "pyport-journal", "version": 2}', "version 2.*upgrade"),
        (0, b'{"format": "pyport-journal", "version": "1"}', "line 1: its version"),
        (0, b'{"format": "pyport-journal", "version": 1, "x0": [null]}', "its x0"),
        (0, "{}".encode("utf-16"), "save it as UTF-8"),
        (2, b'{"x": [1.0, 2', "line 3"),
        (2, b"\xff\x00", "line 3"),
        (2, b'{"x": [1.0], "f": 1.0}', "line 3"),
        (2, b'{"x": [1.0, 2.0], "f": null}', "line 3"),
        (2, b'{"x": [1.0, 2.0], "residuals": [1.0]}', "line 3"),
        (5, b"[]", "line 6"),
    ],
)
def test_a_damaged_or_newer_journal_is_refused(path, number, line, message):
    pyport.minimize(rosen, START, journal=path, max_evals=5)
    lines = path.read_bytes().splitlines()
    lines[number] = line
    path.write_bytes(b"\n".join(lines) + b"\n")
    assert_refused(path, message)


@given(damage=st.binary(min_size=1, max_size=8), place=st.integers(0, 400))
def test_any_damage_gives_a_result_or_a_clear_error(tmp_path_factory, damage, place):
    path = tmp_path_factory.mktemp("damage") / "run.jsonl"
    pyport.minimize(rosen, START, method="rotax", journal=path, max_evals=6)
    whole = path.read_bytes()
    path.write_bytes(damaged := whole[:place] + damage + whole[place + 1 :])
    try:
        result = pyport.minimize(
            rosen, START, method="rotax", journal=path, max_evals=6
        )
    except ValueError as error:
        assert "journal" in str(error) and path.read_bytes() == damaged
    else:
        assert result.nfev == 6


def test_a_journal_that_another_process_is_writing_is_refused(path):
    holder = (
        "import pyport, sys; o = pyport.Optimizer([-1.2, 1], journal=sys.argv[1]); "
    )
    holder += "o.ask(); o.tell(1.0); print(flush=True); sys.stdin.read()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(
        [sys.executable, "-c", holder, path], cwd=ROOT, **pipes
    ) as child:
        child.stdout.readline()
        assert_refused(path, "another run is writing")
        assert read_history(path).fun.tolist() == [1]
    assert pyport.minimize(rosen, START, journal=path, max_evals=1).fun == 1


def test_a_full_disk_is_an_error_that_carries_the_best_result(path):
    spy, limits = Spy(rosen), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (1000, limits[1]))
    try:
        with pytest.raises(OSError, match="journal could not be written") as caught:
            pyport.minimize(spy, START, journal=path)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert caught.value.errno == errno.EFBIG and os.path.getsize(path) == 1000
    assert caught.value.result.fun == min(spy.values)
    assert caught.value.result.nfev == len(spy.values)
    resumed = pyport.minimize(rosen, START, journal=path)
    assert outcome(resumed) == outcome(pyport.minimize(rosen, START))


@pytest.mark.parametrize(
    "wrap",
    [
        str,
        lambda k: Path(f"sample{k}.csv"),
        lambda k: [0, [1, k]],
        lambda k: {"temperature": k},
        lambda k: k * 1j,
        lambda k: 10**400 + k,
        lambda k: pd.DataFrame({"name": ["a"], "y": [k]}),
        make_dataclass("Conditions", ["pressure"]),
    ],
)
def test_any_change_of_data_in_args_is_noticed(path, wrap):
    loop = []
    loop.append(loop)
    for fun in (lambda x, *_: rosen(x)), (lambda *_: pytest.fail("called")):
        args = wrap(1), loop
        pyport.minimize(fun, START, args, journal=path, max_evals=2)
    assert_refused(path, "another problem.*args", args=(wrap(2), loop))


Flags = enum.Flag("Flags", "a b")


def fields(names):
    return np.array([(1.0, 2.0)], dtype=[(name, float) for name in names])


def masked(*mask):
    return (np.ma.array([1, 2, 3], mask=mask),)


@pytest.mark.parametrize(
    ("args", "other"),
    [
        (([1, 2], [9]), ([1], [2, 9])),
        ((np.ones((2, 3)),), (np.ones((3, 2)),)),
        ((sparse.eye(3),), (2 * sparse.eye(3),)),
        ((sparse.eye(3, k=1),), (sparse.eye(3, k=-1),)),
        (masked(0, 1, 0), masked(1, 0, 0)),
        (masked(0, 1, 0), masked(0, 0, 0)),
        ((1, None), (None, 1)),
        (({1, 2},), ({1, 3},)),
        ((range(3),), (range(4),)),
        ((1j,), ([0, 1],)),
        ((Fraction(1, 3),), (Fraction(2, 3),)),
        ((np.array([2**60]),), (np.array([2**60 + 1]),)),
        ((np.datetime64(1, "ns"),), (np.datetime64(2, "ns"),)),
        ((datetime.date(2020, 1, 1),), (datetime.date(2020, 1, 2),)),
        ((pd.DataFrame({"a": [1]}),), (pd.DataFrame({"b": [1]}),)),
        ((signal.SIGINT,), (signal.SIGTERM,)),
        ((Flags(0),), (Flags.a,)),
        ((fields("ab"),), (fields("ba"),)),
        ((np.ma.array(fields("ab"), mask=[(1, 0)]),), (fields("ab"),)),
        ((namedtuple("T", "a b")(1, 2),), (namedtuple("T", "b a")(1, 2),)),
        ((make_dataclass("T", "ab")(1, 2),), (make_dataclass("T", "ba")(1, 2),)),
        ((sparse.coo_array(np.ones((2, 1, 2))),), (sparse.coo_array(np.ones((2, 2))),)),
    ],
)
def test_the_same_numbers_in_another_shape_are_other_data(path, args, other):
    for fun in (lambda x, *_: rosen(x)), (lambda *_: pytest.fail("called")):
        pyport.minimize(fun, START, args, journal=path, max_evals=2)
    assert_refused(path, "another problem.*args", args=other)


@pytest.mark.parametrize(
    "spellings",
    [
        [[[1, 2], [3, 4]], ((1.0, 2), np.array([3, 4])), np.array([[1, 3], [2, 4]]).T],
        [[1, 2], pd.Series([1, 2]), np.ma.array([1, 2]), np.float32([1, 2])],
        [sparse.eye(2, format="csr"), sparse.eye(2, format="csc")],
        [{"a": 1, "b": 2}, {"b": 2, "a": 1}],
    ],
)
def test_the_same_data_in_another_spelling_resume(path, spellings):
    for count, data in enumerate(spellings, start=1):
        pyport.minimize(lambda x, _: 1.0, START, (data,), journal=path, max_evals=count)
    assert len(records(path)) == len(spellings)


def test_arguments_that_cannot_be_digested_get_one_warning(path):
    args = object(), [object(), rosen], np.array([object()]), float
    with pytest.warns(UserWarning, match="type function, object, type") as caught:
        pyport.minimize(lambda x, *_: rosen(x), START, args, journal=path, max_evals=9)
    assert len(caught) == 1


def test_the_digest_of_data_stays_as_journals_hold_it(path):
    args = (
        [[1, 2], [3.5, math.nan]],
        "a",
        {"k": None},
        masked(0, 1, 0),
        sparse.eye(2),
    )
    pyport.minimize(lambda *_: 1.0, START, args, journal=path, max_evals=1)
    header = json.loads(path.read_text().splitlines()[0])
    assert (header["args"], header["args_shaped"]) == DIGESTS


@pytest.mark.parametrize("opening", ["\n", " \r\n\n", "\ufeff\n"])
def test_blank_lines_may_come_first(path, opening):
    spy = Spy(rosen)
    path.write_text(opening)
    pyport.minimize(spy, START, journal=path, max_evals=3)
    path.write_text(opening + path.read_text())
    pyport.minimize(spy, START, journal=path, max_evals=5)
    assert len(spy.points) == len(read_history(path).x) == 5
    path.write_text(path.read_text() + "{}\n")
    assert_refused(path, f"line {7 + opening.count(chr(10))}:")


def test_a_change_of_constraints_is_noticed(path):
    def below(limit, row=(1, 1)):
        return LinearConstraint(row, ub=limit)

    pyport.minimize(rosen, START, constraints=below(1), journal=path, max_evals=2)
    for changed in below(2), below(1, (1, 2)), [below(1), np.sum]:
        assert_refused(path, "another problem.*constraints", constraints=changed)


def test_a_journal_saved_by_a_windows_editor_resumes(path):
    spy = Spy(rosen)
    pyport.minimize(spy, START, journal=path, max_evals=5)
    path.write_text(path.read_text().rstrip(), encoding="utf-8-sig", newline="\r\n")
    pyport.minimize(spy, START, journal=path, max_evals=9)
    assert len(spy.points) == len(read_history(path).x) == 9


@pytest.mark.parametrize("is_replaced", [True, False])
def test_saving_the_file_during_a_run_loses_nothing_silently(path, is_replaced):
    def edit(x):
        if len(spy.points) == 5:
            text = path.read_text()
            if is_replaced:
                path.unlink()
            path.write_text(text, newline="\n" if is_replaced else "\r\n")
        return rosen(x)

    spy = Spy(edit)
    with pytest.raises(OSError, match="by another program") as caught:
        pyport.minimize(spy, START, journal=path)
    assert caught.value.result.nfev == 5 and len(records(path)) == 4


def test_the_function_may_change_directory(tmp_path, monkeypatch):
    def wander(x):
        os.chdir(tmp_path / "scratch")
        return rosen(x)

    (tmp_path / "scratch").mkdir()
    monkeypatch.chdir(tmp_path)
    pyport.multistart(wander, [START, [0, 0]], journal="run.jsonl", max_evals=3)
    assert [len(records(tmp_path / f"run.{i}.jsonl")) for i in (0, 1)] == [3, 3]


def test_the_lock_ends_with_the_run_even_if_a_fork_shares_the_file(path, monkeypatch):
    flock, shared = fcntl.flock, []

    def share(file, operation):
        shared.append(os.dup(file.fileno()))  # as a fork does
        flock(file, operation)

    monkeypatch.setattr(fcntl, "flock", share)
    for budget in 1, 2:
        pyport.minimize(rosen, START, journal=path, max_evals=budget)
    for handle in shared:
        os.close(handle)
    assert len(records(path)) == 2


ORPHAN = """
import os, signal, sys, pyport

def fun(x):
    if os.fork():
        os.kill(os.getpid(), signal.SIGKILL)
    print(flush=True)
    sys.stdin.read()
    os._exit(0)

pyport.minimize(fun, [-1.2, 1], journal=sys.argv[1])
"""


def test_a_child_that_outlives_a_killed_run_does_not_keep_the_lock(path):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    command = [sys.executable, "-W", "ignore", "-c", ORPHAN, path]
    with subprocess.Popen(command, cwd=ROOT, **pipes) as run:
        assert run.stdout.readline() and run.wait() == -signal.SIGKILL
        assert pyport.minimize(rosen, START, journal=path, max_evals=1).nfev == 1


@pytest.mark.parametrize("is_refused", [False, True])
def test_a_system_with_a_full_sync_is_asked_for_it(path, monkeypatch, is_refused):
    asked = []

    def control(file, command):
        asked.append(command)
        if is_refused:
            raise OSError(errno.ENOTSUP, "Not supported")

    monkeypatch.setattr(fcntl, "F_FULLFSYNC", 51, raising=False)
    monkeypatch.setattr(fcntl, "fcntl", control)
    monkeypatch.setattr(os, "fsync", lambda _: asked.append("fsync"))
    pyport.minimize(rosen, START, journal=path, max_evals=1)
    assert asked == [51] + ["fsync"] * is_refused


def test_a_file_system_without_locks_still_takes_a_journal(path, monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(fcntl, "flock", refuse)
    with pytest.warns(UserWarning, match="cannot be locked"):
        pyport.minimize(rosen, START, journal=path, max_evals=3)
    assert len(records(path)) == 3


def test_a_line_outside_the_bounds_is_refused(path):
    bounds = [(-2, 0.5), (1, 1)]
    pyport.minimize(rosen, START, bounds=bounds, journal=path, max_evals=3)
    whole = path.read_text()
    for x in [1.0, 1.0], [0.0, 0.0]:
        path.write_text(whole + json.dumps({"x": x, "f": 0.0}))
        assert_refused(path, "line 5: its x is outside the bounds", bounds=bounds)


@pytest.mark.parametrize("first", [0, 1, 3])
def test_bare_cr_line_ends_are_named_and_never_taken_for_a_torn_line(path, first):
    pyport.minimize(rosen, START, journal=path, max_evals=5)
    lines = path.read_bytes().splitlines(keepends=True)
    path.write_bytes(
        b"".join(lines[:first]) + b"".join(lines[first:]).replace(b"\n", b"\r")
    )
    assert_refused(path, "bare CR.*save it with")


def test_a_locked_journal_has_one_descriptor_as_an_smb_share_demands(path):
    def fun(x):
        handles = Path("/proc/self/fd").iterdir()
        assert sum(handle.resolve() == path.resolve() for handle in handles) == 1
        return rosen(x)

    for budget in 2, 4:
        assert (
            pyport.minimize(fun, START, journal=path, max_evals=budget).nfev == budget
        )


def test_writing_does_not_disturb_the_reading_of_a_long_journal(path):
    def solve(fun):
        return pyport.find_roots(fun, [1, 2], journal=path, max_evals=400)

    whole = solve(np.sin)
    lines = path.read_text().splitlines(keepends=True)
    path.write_text("".join(line for i, line in enumerate(lines) if i % 7 != 3))
    assert repr(solve(spy := Spy(np.sin))) == repr(whole) and len(spy.points) == 57
