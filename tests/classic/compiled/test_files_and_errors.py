"""Models that use files, in threads and workers, and Python outliving their errors."""

import copy
import gc
import os
import pickle
import stat
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import pytest

import pyport
from pyport import classic
from pyport.classic.compiled import process
from pyport.classic.compiled.extension import ENGINES
from tests.classic.compiled.support import CARDS, OLD, UNCHECKED, fortran, model, save
from tests.classic.rotax_1977.objectives import ctrl_c_raises

pytestmark = pytest.mark.usefixtures("here")

SQUARE = "F = (X(1)-3)**2"


def load(body, rest=""):
    return classic.load_model(save("m.f", model(body, rest)), **UNCHECKED)


def in_three_threads(task):
    all_running = threading.Barrier(3, timeout=60)

    def run(_):
        all_running.wait()
        return task()

    with ThreadPoolExecutor(3) as pool:
        return list(pool.map(run, range(3)))


def is_running(pid):
    try:
        os.kill(pid, 0)
    except ProcessLookupError:
        return False
    return True


@pytest.mark.usefixtures("piped_cards")
@pytest.mark.parametrize("name", ["reads_file.f", "reads_cards.f"])
def test_every_copy_reads_the_data(name):
    first, second = (classic.load_model(OLD / name, **more) for more in ({}, UNCHECKED))
    minima = pyport.multistart(first, [[0, 0], [5, 5]], workers=2)
    assert [result.x for result in minima] == [pytest.approx([1, 2])]
    assert first([0, 0]) == second([0, 0]) == 5
    assert in_three_threads(lambda: first([0, 0])) == [5] * 3
    assert os.read(0, 100) == CARDS.encode()  # Python still has its input
    assert pickle.loads(pickle.dumps(first))([0, 0]) == 5


@pytest.mark.usefixtures("piped_cards")
def test_a_unit_number_is_followed_to_the_cards():
    rest = """SUBROUTINE GET(IU,F); REWIND IU; READ(IU,*) A,F; END
    SUBROUTINE PUT(IU); WRITE(IU,*); END
    BLOCK DATA; COMMON /IO/ LCARD; DATA LCARD/5/; END"""
    body = "COMMON /IO/ NIN; K = NIN; IF (N.GT.9) K = 8; IF (N.GT.9) OPEN(K)"
    loaded = load(f"{body}; CALL GET(K,F); CALL PUT(6)", rest)
    assert in_three_threads(lambda: [loaded([0]), loaded([0])]) == [[2, 2]] * 3


def test_a_model_that_reads_no_cards_does_not_wait_for_them(stdin):
    out, into = os.pipe()
    stdin(out)
    body = (
        "IU = 3; OPEN(IU,FILE='c.dat'); OPEN(5,FILE='d.dat'); READ(IU,*) A; READ *, F"
    )
    save("d.dat", "7")
    os.close(into)
    assert load(body)([0]) == 7
    assert stat.S_ISFIFO(os.fstat(0).st_mode)  # a pipe that was read is replaced


def test_a_silent_pipe_is_not_waited_for(stdin, monkeypatch):
    monkeypatch.setattr(process, "_FIRST_CARD_SECONDS", 0.01)
    out, into = os.pipe()
    stdin(out)
    assert process.take_cards() is None
    os.close(into)


def test_a_second_load_shares_nothing_with_the_first_in_a_worker_or_a_copy():
    first, second = (load("K = K + 1; F = K") for _ in range(2))
    sent = [pickle.loads(pickle.dumps(one)) for one in (first, second, first)]
    assert [one([0]) for one in (*sent, copy.deepcopy(sent[0]))] == [1, 1, 2, 1]


@pytest.mark.usefixtures("piped_cards")
def test_too_many_cards_are_refused(monkeypatch):
    monkeypatch.setattr(process, "MOST_CARDS", len(CARDS) - 1)
    with pytest.raises(ValueError, match="OPEN that data as a file"):
        process.take_cards()


def test_a_missing_file_is_an_exception_and_the_next_call_starts_afresh(here):
    loaded = classic.load_model(OLD / "reads_file.f")
    (here / "c.dat").rename("elsewhere")
    with pytest.raises(RuntimeError, match=r"(?s)line 7 .*Cannot open file 'c\.dat'"):
        loaded([0, 0])
    (here / "elsewhere").rename("c.dat")
    assert loaded([0, 0]) == 5


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ("READ(3,*) F", "End of file"),
        ("ALLOCATE(W(1)); ALLOCATE(W(1))", "already allocated"),  # in this process
        ("PRINT *; CALL KILL(GETPID(), 11)", "crashed: Segmentation fault"),
        ("WRITE(3,*) F,HALT()", "reached a STOP"),  # with the unit locked
    ],
)
def test_an_error_in_a_run_keeps_the_result_so_far(fault, words):
    body = f"ALLOCATABLE W(:); {SQUARE}; IF (X(1).GT.1) THEN; {fault}; END IF"
    loaded = load(body, "FUNCTION HALT(); STOP; END")
    for engine in ENGINES:
        with pytest.raises(RuntimeError, match=words) as caught:
            classic.rotax(loaded, [0.0], engine=engine)
        assert caught.value.result.x == pytest.approx([0.4])
        assert loaded([1.0]) == 4


@pytest.mark.parametrize(
    ("fault", "words"),
    [("READ(3,*) F", "End of file"), ("DEALLOCATE(W)", "DEALLOCATE unallocated")],
)
def test_an_error_in_residuals_keeps_the_result_so_far(fault, words):
    source = fortran(
        f"""SUBROUTINE FCN(M,N,X,F,IFLAG); REAL X(N),F(M); ALLOCATABLE W(:)
        F(1) = X(1) - 3; IF (X(1).GT.1) {fault}; END"""
    )
    loaded = classic.load_residuals(save("r.f", source), 1, **UNCHECKED)
    for engine in ENGINES:
        with pytest.raises(RuntimeError, match=words) as caught:
            classic.fltsq(loaded, [0.0], engine=engine)
        assert 0 < caught.value.result.x[0] <= 1


def test_output_comes_in_order_and_the_model_follows_the_folder(capfd, monkeypatch):
    loaded = load(
        "OPEN(3,FILE='c.dat'); READ(3,*) F; CLOSE(3); PRINT '(A)', 'OUT';"
        "WRITE(0,'(A)') 'ERR'; WRITE(9,'(F3.0)') F"
    )
    assert loaded([0]) == 1
    assert (*capfd.readouterr(), Path("fort.9").read_text()) == (
        "OUT\n",
        "ERR\n",
        " 1.\n",
    )
    Path("other").mkdir()
    monkeypatch.chdir("other")
    save("c.dat", "8")
    assert loaded([0]) == 8


def test_each_copy_has_its_own_random_numbers():
    loaded = load("F = RAND()")
    first = [loaded([0]), loaded([0])]
    assert in_three_threads(lambda: [loaded([0]), loaded([0])]) == [first] * 3


def test_copies_that_would_share_a_work_file_are_pointed_out():
    work = "REWIND 8; WRITE(8,*) X(1); REWIND 8; READ(8,*) F"
    named, scratch = load(work), load(f"OPEN(8,STATUS='SCRATCH'); {work}; CLOSE(8)")
    assert named([3]) == 3
    for share in pickle.dumps, lambda one: in_three_threads(lambda: one([3])):
        with pytest.warns(UserWarning, match="unit 8.*SCRATCH"):
            share(named)
        share(scratch)


def test_ctrl_c_stops_a_model_that_never_returns():
    hang = f"PRINT *; CALL KILL({os.getpid()}, 2); CALL SLEEP(600)"
    loaded = load(f"{SQUARE}; IF (X(1).GT.1) THEN; {hang}; END IF")
    with ctrl_c_raises(), pytest.raises(KeyboardInterrupt) as caught:
        classic.rotax(loaded, [0.0], engine="fortran")
    assert caught.value.result.x == pytest.approx([0.4])
    assert loaded([1.0]) == 4


def test_only_a_model_with_files_has_a_process_which_ends_with_it():
    unused = "SUBROUTINE UNUSED; PRINT *; END"
    assert load("F = GETPID()", unused)([0]) == os.getpid()
    # With the check, which must not keep the model alive.
    loaded = classic.load_model(save("m.f", model("F = GETPID(); CALL UNUSED", unused)))
    pid = int(loaded([0]))
    assert pid != os.getpid() and is_running(pid)
    assert not any(map(is_running, map(int, in_three_threads(partial(loaded, [0])))))
    del loaded
    gc.collect()
    assert not is_running(pid)


def test_a_model_does_not_outlive_a_python_that_is_killed():
    source = model("PRINT *; CALL KILL(NINT(X(1)), 9); CALL SLEEP(600)")
    script = (
        "import os; from pyport import classic as c; c.load_model('m.f')([os.getpid()])"
    )
    save("m.f", source)
    paths = {"PYTHONPATH": str(Path(pyport.__file__).parents[1])}
    # The model holds this pipe open for as long as it lives.
    done = subprocess.run(
        [sys.executable, "-c", script],
        env=os.environ | paths,
        stdout=subprocess.PIPE,
        timeout=60,
    )
    assert done.returncode == -9
