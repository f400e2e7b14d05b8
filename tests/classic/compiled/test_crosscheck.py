"""The fast build is held against the plain one, by running both at the first points."""

import copy
import pickle
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import pyport
from pyport import classic
from pyport.classic.compiled import choice, crosscheck
from pyport.classic.compiled.library import Build, Library
from pyport.classic.rotax_1977.model import MODEL
from pyport.run.limits import Limits
from pyport.run.workers.agreement import Probe
from tests.classic.compiled.support import (
    OLD,
    by_gfortran_alone,
    fortran,
    model,
    save,
    values,
)

pytestmark = pytest.mark.usefixtures("here")

SEVEN = "A = .7; B = .1; K = A/B"  # but 6 in double precision
# One model holds them all, to be compiled once: N chooses the case.
CASES = {
    "minimum of zero": "F = (X(1)-.1)**2 + (X(1)*1E4-1000.)**2",
    "cancellation": "F = (1. - COS(X(1)/4))/X(1)**2",
    "long sum": "F = 0; DO I = 1, 100000; F = F + .1*X(1); END DO",
    "overflow": "F = EXP(1000*X(1))",
    "state": "L = L + 1; F = L",
    "end of a table": "I = 10*X(1); F = T(I) + (10*X(1)-I)*(T(I+1)-T(I))",
    "stop nearby": "IF (X(1).GT.0.15) STOP; F = X(1)",
    "hang nearby": "1 IF (X(1).GT.0.15) GO TO 1; F = X(1)",
    "not repeatable": "F = MOD(GETPID(), 100)",
    "saturation": "F = -LOG(1 - 1/(1 + EXP(-9*X(1))) + 1E-20)",
    "far branch": f"{SEVEN}; F = X(1); IF (X(1).GT.0.3) F = K",
    "penalty": f"{SEVEN}; F = X(1) + R*K",
    "one step in 1000": "F = 1; S = 0; 2 F = F*.999; S = S + .001; IF (S.LT.1) GO TO 2",
    "other sign": f"{SEVEN}; F = X(1); IF (X(1).LT.0) F = K",
    "one step in 7000": "H = 1E-4; F = 1; DO I = 1, INT(.7/H); F = F - H*F; END DO",
    "beside a large term": f"{SEVEN}; F = 2E5; DO I = 1, K; F = F + 1; END DO",
    "noise": "U = AMOD(16807*(U+1), 2147483647.); F = U",
}


def with_rival(loaded, **changes):
    """Return a new model from the same builds, which has not been checked."""
    build = Build(*loaded.__getstate__()["library"])
    rival = choice.Rival(*build.rival)._replace(**changes)
    return classic.Model(*Library(build._replace(rival=rival)).subroutines([MODEL]))


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    """Give a function that makes a case's first call, on a model not yet checked."""
    branches = (f"CASE ({n}); {body}" for n, body in enumerate(CASES.values(), 1))
    body = (
        f"REAL T(2); DATA T/9.,7./; SELECT CASE (N); {';'.join(branches)}; END SELECT"
    )
    path = save(tmp_path_factory.mktemp("cases") / "m.f", model(body))
    loaded = classic.load_model(path)

    def call(name):
        return with_rival(loaded, folder="")([0.1] * (list(CASES).index(name) + 1))

    return call


@pytest.fixture(scope="module")
def nsteps():
    """Give a function that returns the model, not yet checked."""
    loaded = classic.load_model(OLD / "nsteps.f")
    return lambda **changes: with_rival(loaded, folder="", **changes)


@pytest.mark.parametrize("name", list(CASES)[:10])
def test_rounding_and_the_limits_of_a_model_pass_in_silence(case, name, recwarn):
    value = case(name)
    assert not recwarn
    if name in ("state", "long sum"):  # untouched, and in double precision
        assert value == pytest.approx(1 if name == "state" else 1000, abs=1e-6)


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("far branch", r"plain build is used.*\[0\.5, .*is 7 in the plain .* 6 in the"),
        ("penalty", "plain build is used.*R = -1"),
        ("one step in 1000", "plain build is used"),
        ("other sign", r"plain build is used.*x = \[-"),
        ("one step in 7000", "plain build is used"),
        ("beside a large term", "200007 in the plain build and 200006"),
        ("noise", "rounding alone changes.*The fast build is used"),
    ],
)
def test_what_the_first_point_would_not_show(case, name, words):
    with pytest.warns(UserWarning, match=words):
        case(name)


@pytest.mark.parametrize(
    ("names", "cause"),
    [
        ("tloop.f", "adds up the REAL T and tests it"),
        ("realdo.f", "DO loop on the REAL T"),
        ("alias.f", "passes V twice to ROT"),
        ("alias2.f alias2b.f", "passes S, of COMMON, to TWICE"),
    ],
)
def test_a_model_that_would_change_is_the_plain_one(names, cause):
    files = [OLD / name for name in names.split()]
    with pytest.warns(UserWarning, match=f"plain build is used.*{cause}") as caught:
        ours = values(classic.load_model(files))
    assert ours == by_gfortran_alone(*files)
    assert [warning.filename.startswith(str(OLD.parent)) for warning in caught] == [
        True
    ]


def test_one_verdict_serves_every_engine_thread_copy_and_pickle(nsteps):
    loaded = nsteps()
    early = pickle.dumps(loaded)

    def solve(one):
        return classic.rotax(one, [0.0], engine="fortran").x[0]

    with pytest.warns(UserWarning, match="cuts a REAL") as caught:  # noqa: SIM117
        with ThreadPoolExecutor(2) as pool:
            first, second = pool.map(solve, [loaded, copy.deepcopy(loaded)])
    assert len(caught) == 1
    assert first == second == pytest.approx(0.943, abs=1e-3)
    assert solve(pickle.loads(pickle.dumps(loaded))) == first
    assert classic.compare(classic.rotax, loaded, [0.0]).python.x == first
    with pytest.warns(UserWarning, match=r"at x = \[0\.1\]"):  # not at its own point
        assert pickle.loads(early)([2.0]) == loaded([2.0])


def test_precision_and_flags_each_settle_their_own_part():
    doubled = classic.load_model(OLD / "realdo.f", precision="double")
    assert doubled([1]) == pytest.approx(2.45)
    with pytest.warns(UserWarning, match="optimisation assumes"):
        assert classic.load_model(OLD / "alias.f", precision="declared")([1]) == 13


def test_precision_with_flags_skips_the_check(monkeypatch):
    monkeypatch.delattr(crosscheck.Crosscheck, "run")
    loaded = classic.load_model(OLD / "realdo.f", precision="double", flags=["-g"])
    assert loaded([1]) == pytest.approx(2.45)


def test_the_check_leaves_no_trace(here, capfd):
    body = f"""CHARACTER*200 NAME; CALL GETCWD(NAME); PRINT '(A)', 'CALLED'
    OPEN(7,FILE=TRIM(NAME)//'/log',POSITION='APPEND'); WRITE(7,*) N; CLOSE(7)
    OPEN(8,FILE='count'); READ(8,*) L; CLOSE(8,STATUS='DELETE')
    OPEN(8,FILE='count',STATUS='NEW'); WRITE(8,*) L + 1; CLOSE(8)
    WRITE(9,*) L; {SEVEN}; F = 100*L + K"""
    loaded = classic.load_model(save("m.f", model(body)))
    save("count", "3\n")
    with pytest.warns(UserWarning, match="307 in the plain build and 306"):
        assert [loaded([0]), loaded([0])] == [307, 407]
    written = [Path(name).read_text().split() for name in ("log", "count", "fort.9")]
    assert written == [["1", "1"], ["5"], ["3", "4"]]
    assert capfd.readouterr().out == "CALLED\n" * 2


def test_a_command_is_not_run_for_the_check():
    body = "CALL SYSTEM('echo >>log'); F = INT(X(1)/9) + 2"
    loaded = classic.load_model(save("m.f", model(body)))
    assert with_rival(loaded, folder="", is_suspect=False)([0]) == 2  # in silence
    with pytest.warns(UserWarning, match="could not be checked.*runs a command"):
        assert classic.rotax(loaded, [0], engine="fortran", max_evals=3).fun == 2
    assert Path("log").read_text() == "\n" * 4


def test_a_costly_model_is_tried_at_two_points(monkeypatch):
    monkeypatch.setattr(crosscheck, "_BUDGET_SECONDS", 0.0)
    tried, begin = [], crosscheck.TrialCopy.begin
    monkeypatch.setattr(
        crosscheck.TrialCopy,
        "begin",
        lambda self, trial: tried.append(trial.x[0]) or begin(self, trial),
    )
    assert classic.load_model(OLD / "idiv.f")([10.0]) == 100.25
    assert tried == [10, 10, 11, 11]


@pytest.mark.filterwarnings("ignore:.*plain build is used")
def test_workers_wait_for_a_slow_check(nsteps, monkeypatch):
    monkeypatch.setattr(crosscheck, "_SLOW_SECONDS", 0.0)
    loaded = nsteps(is_suspect=False)
    result = pyport.minimize(loaded, [1.0], workers=2, max_evals=1)
    assert result.fun == loaded([1.0]) == pytest.approx((0.9**7 - 0.5) ** 2, rel=1e-4)


def test_a_call_under_call_timeout_does_not_wait(nsteps):
    def never_end(self, *_):
        self.is_slow.set()
        threading.Event().wait()

    def in_the_worker(x):
        crosscheck.Crosscheck.run = never_end
        return loaded(x)

    loaded = nsteps(is_suspect=False)
    result = pyport.minimize(
        in_the_worker, [1], max_evals=1, options={"call_timeout": 20}
    )
    assert result.fun == pytest.approx((0.9**6 - 0.5) ** 2)


def test_a_call_that_cannot_wait_warns_at_the_first_gap(nsteps, monkeypatch):
    loaded = nsteps(is_suspect=False)
    timed = Probe(loaded, Limits(call_timeout=60))
    go_on, look_nearby = threading.Event(), crosscheck.Crosscheck._look_nearby

    def look_slowly(self, *given):
        self.is_slow.set()
        assert go_on.wait(60)
        return look_nearby(self, *given)

    monkeypatch.setattr(crosscheck, "_SLOW_SECONDS", 60)
    monkeypatch.setattr(crosscheck.Crosscheck, "_look_nearby", look_slowly)
    with pytest.warns(UserWarning, match="Call the model once before the run"):
        (fast,) = timed(np.ones(1)).values
    go_on.set()
    with pytest.warns(UserWarning, match="plain build is used.*make the run again"):
        for _ in range(6000):
            if loaded([1.0]) != fast:
                break
            time.sleep(0.01)


def test_many_residuals_at_an_exact_fit_pass_in_silence():
    source = """SUBROUTINE FCN(M,N,X,F,K); REAL X(N),F(M); DO I = 1, M
    F(I) = X(1)*EXP(-X(2)*.001*I) - 2.1*EXP(-.0007*I); END DO; END"""
    loaded = classic.load_residuals(save("r.f", fortran(source)), 3000)
    assert abs(loaded([2.1, 0.7])).max() < 1e-14
