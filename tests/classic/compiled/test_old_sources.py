"""Models in the styles of their day: they run as they did, or the user is told."""

import threading
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import pytest

from pyport import classic
from pyport.classic.compiled.extension import ENGINES
from pyport.cli import main
from tests.classic.compiled.support import UNCHECKED
from tests.classic.rotax_1977.objectives import ctrl_c_raises

ROOT = Path(__file__).parents[3]
DECK = str(ROOT / "examples" / "wilde.dat")
HEAD = "      SUBROUTINE MODEL(N,F,X,R)\n      DIMENSION X(25)\n"
END = "      END\n"
SQUARE = HEAD + "      F = (X(1)-3.)**2\n" + END
OWN_GAMMA = """\
      F = GAMMA(X(1))
      END
      FUNCTION GAMMA(Y)
      GAMMA = -Y
      END
"""


load = partial(classic.load_model, **UNCHECKED)


@pytest.fixture
def saved(tmp_path):
    def save(source, encoding="utf-8"):
        path = tmp_path / "model.f"
        path.write_bytes(source.encode(encoding))
        return path

    return save


def test_a_table_set_up_in_the_first_call_is_kept(saved):
    source = """\
      DIMENSION C(2)
      DATA K /0/
      IF (K.NE.0) GO TO 10
      K = 1
      C(1) = 1.
      C(2) = 2.5
   10 F = (X(1)-C(1))**2 + (X(2)-C(2))**2
"""
    model = load(saved(HEAD + source + END))
    result = classic.rotax(model, [0, 0], guarded=True, engine="fortran")
    assert result.x == pytest.approx([1, 2.5], abs=1e-6)


def test_newer_code_may_allocate_in_every_call(saved):
    source = "      ALLOCATABLE W(:)\n      ALLOCATE(W(N))\n      F = 2*SIZE(W)\n"
    model = load(saved(HEAD + source + END))
    assert [model([0]), model([0, 0])] == [2, 4]


def test_each_thread_has_variables_of_its_own(saved):
    source = "      COMMON /C/ K\n      K = K + 1\n      L = L + 10\n      F = K + L\n"
    model = load(saved(HEAD + source + END))
    all_running = threading.Barrier(3, timeout=60)

    def count(_):
        all_running.wait()
        return [
            model([0]),
            classic.rotax(model, [0], engine="fortran", max_evals=1).fun,
        ]

    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(count, range(3))) == [[11, 22]] * 3


@pytest.mark.parametrize(
    ("source", "encoding"),
    [
        (SQUARE.replace("\n", "\r\n") + "\x1a", "ascii"),
        (SQUARE.replace("\n", "\r"), "ascii"),
        (SQUARE.replace("\n", "\r\n"), "utf-16"),
        ("C " + "モデル, " * 20 + "\n" + SQUARE.replace("      ", "\t"), "shift_jis"),
        ("".join(f"{line:72}MOD00010\n" for line in SQUARE.splitlines()), "utf-8-sig"),
        (SQUARE.replace("**2", "**2 ! " + "(LONG) " * 20), "ascii"),
    ],
    ids=["DOS", "old Mac", "UTF-16", "tabs", "sequence numbers", "comment"],
)
def test_a_source_as_it_was_saved(saved, source, encoding):
    assert load(saved(source, encoding))([1.0]) == 4.0


def test_an_included_file_is_found_beside_the_source(saved, tmp_path):
    (tmp_path / "sizes.inc").write_text("      DIMENSION X(7)\n")
    path = saved(SQUARE.replace("DIMENSION X(25)", "INCLUDE 'sizes.inc'"))
    assert load(path).max_variables == 7


@pytest.mark.parametrize(
    "line",
    [f"{'      F = 1.':72}+X(1)", f"{'      F =':70}1.25", f"\t{'F = 1.':66}*2."],
)
def test_code_past_column_72_is_pointed_out(saved, line):
    with pytest.warns(UserWarning, match="line 3.*column 72"):
        assert load(saved(f"{HEAD}{line}\n{END}"))([5.0]) == 1.0


def test_a_routine_that_a_built_in_displaces_is_pointed_out(saved, capsys):
    with pytest.warns(UserWarning, match="add EXTERNAL GAMMA to MODEL"):
        load(saved(HEAD + OWN_GAMMA))
    main(["deck", DECK, "--model", str(saved(HEAD + OWN_GAMMA)), "--max-evals", "1"])
    assert "pyport deck: warning: model.f: MODEL calls" in capsys.readouterr().err
    mended = saved(HEAD + "      EXTERNAL GAMMA\n" + OWN_GAMMA)
    assert load(mended)([4.0]) == -4.0


def test_a_subroutine_that_a_built_in_displaces_is_pointed_out(saved):
    source = (
        HEAD + "      CALL CPU_TIME(F)\n" + END + "      SUBROUTINE CPU_TIME(T)\n" + END
    )
    with pytest.warns(UserWarning, match="add EXTERNAL CPU_TIME to MODEL"):
        load(saved(source))
    load(saved(source.replace("CPU_TIME", "OWN")))  # with no warning


@pytest.mark.parametrize("stop", ["STOP", "STOP 7", "STOP 'TOO FAR'", "CALL EXIT"])
def test_stop_ends_the_run_and_loses_nothing(saved, capfd, stop):
    model = load(saved(SQUARE.replace(END, f"      IF (X(1).GT.1.) {stop}\n{END}")))
    for engine in ENGINES:
        with pytest.raises(RuntimeError, match="STOP") as caught:
            classic.rotax(model, [0.0], engine=engine)
        assert caught.value.result.x == pytest.approx([0.4])
        assert stop.split()[-1].strip("'") in capfd.readouterr().err
        assert model([1.0]) == 4.0


def test_ctrl_c_on_the_fast_path_keeps_the_stage_that_it_waited_for(saved):
    interrupt = "      IF (X(1).GT.1.) CALL KILL(GETPID(), 2)\n"
    # With the check, whose copies must not send the signal.
    model = classic.load_model(saved(SQUARE.replace(END, interrupt + END)))
    with ctrl_c_raises(), pytest.raises(KeyboardInterrupt) as caught:
        classic.rotax(model, [0.0], stages=3, engine="fortran")
    (stage,) = caught.value.result.stages
    assert caught.value.result.x == stage.x == pytest.approx([3], abs=1e-5)
