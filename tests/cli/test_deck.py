"""`pyport deck` from end to end."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

from pyport.cli import main
from tests.classic.compiled.support import FILLS_PARS, OLD

ROOT = Path(__file__).parents[2]
DECK, FORTRAN, PYTHON = (str(ROOT / f"examples/wilde.{s}") for s in ("dat", "f", "py"))


@pytest.fixture
def command(capsys, monkeypatch):
    monkeypatch.setattr(sys, "path", sys.path.copy())

    def run(*arguments):
        code = main(["deck", *map(str, arguments)])
        return code, *capsys.readouterr()

    return run


@pytest.fixture
def write(tmp_path):
    def write_file(name, text):
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return write_file


@pytest.mark.parametrize("model", [FORTRAN, PYTHON, f"{PYTHON}:model"])
@pytest.mark.parametrize("engine", ["python", "fortran"])
def test_wilde_as_json(command, model, engine):
    code, out, err = command(DECK, "--model", model, "--engine", engine, "--json")
    (answer,) = json.loads(out)
    assert (code, err, len(answer["stages"])) == (0, "", 11)
    assert answer["fun"] == pytest.approx(-23.107, abs=1e-3)
    assert answer["x"] == pytest.approx([1.3568, 0.2642], abs=1e-4)
    assert answer["status"] == "STALLED"


def test_wilde_as_text(command):
    code, out, _ = command(DECK, "--model", FORTRAN, "--guarded", "--compare")
    assert code == 0
    for words in ("WILDE'S PROBLEM", "109.4982", "CONVERGED", "Identical, bit for bit"):
        assert words in out


def test_wilde_as_a_listing(command):
    code, out, err = command(DECK, "--model", PYTHON, "--listing")
    lines = out.splitlines()
    assert lines[1] == "          WILDE'S PROBLEM, WEIGHT 50, ELEVEN STAGES"
    assert lines[12:14] == [
        "STARTING POINTS =    0.10000E+01    0.10000E+01",
        "OPTIMUM POINTS =    0.14595E+01    0.99911E+00",
    ]
    assert lines[15].startswith("FUNCTION VALUE =   0.109498E+03     ITERATIONS NO. = ")
    assert (code, out.count("-" * 50), lines[-1]) == (0, 12, "-" * 50)
    assert "STALLED" in err and "STALLED" not in out


def test_several_files_a_setup_and_a_precision(command, write):
    model = OLD / "main_fills_common.f"
    start = write("in.dat", "T\n 2       3.0       0.5    1.0E-7\n.1        .1\n0.,0.")
    assert "(--setup)" in command(start, "--model", model)[2]
    fill = write("fill.f", f"      SUBROUTINE FILL\n{FILLS_PARS}      END\n")
    files = "--model", model, "--model", fill
    chosen = "--setup", "fill", "--precision", "declared", "--library", "m"
    code, out, err = command(start, *files, *chosen, "--guarded", "--json")
    assert json.loads(out)[0]["x"] == pytest.approx([1, 2], abs=1e-6)
    assert code == 0 and "fill.f" not in err


def test_another_routine_with_flags_in_a_process_of_its_own(command, write):
    start = write("in.dat", "T\n 2       3.0       0.5    1.0E-7\n.1        .1\n0.,0.")
    model = "--model", OLD / "calfun.f"
    assert '--routine CALFUN --arguments "N, X, F"' in command(start, *model)[2]
    chosen = "--routine", "calfun", "--arguments", "N,X,F", "--isolate"
    more = (
        "--flag",
        "-O1",
        "--flag=-g",
        "--precision",
        "declared",
        "--guarded",
        "--json",
    )
    code, out, _ = command(start, *model, *chosen, *more)
    assert (code, json.loads(out)[0]["x"]) == (0, pytest.approx([1, 2], abs=1e-6))


def test_a_crash_and_a_stop_are_reported_with_their_points(write):
    # In a process of its own, which either would end if it were not caught.
    deck = write("in.dat", "T\n 1       3.0       0.5    1.0E-7\n-1.5\n2.0\n9.0\n")
    source = (
        (OLD / "nsteps.f")
        .read_text()
        .replace("END\n", "K=X(1); F=F+9/K; IF (K.EQ.9) STOP; END")
    )
    arguments = ["deck", deck, "--model", write("m.f", source), "--engine", "fortran"]
    done = subprocess.run(
        [sys.executable, "-m", "pyport", *arguments, "--json"],
        cwd=ROOT,
        capture_output=True,
        text=True,
    )
    statuses = [answer["status"] for answer in json.loads(done.stdout)]
    assert (done.returncode, statuses) == (1, ["INTERRUPTED"] * 2)
    assert "STOP\nThe point was x = [9.0]" in done.stderr
    assert "crashed: Floating point exception.\nThe point was x = [0.5]" in done.stderr
    assert "pyport deck: warning: m.f: the plain build is used" in done.stderr


@pytest.mark.parametrize("more", [["--model", FORTRAN], ["--setup", "FILL"]])
def test_a_python_model_stands_alone(command, more):
    code, _, err = command(DECK, "--model", PYTHON, *more)
    assert code == 2 and "Fortran" in err


def test_every_start_is_run_even_after_a_failure(command, write):
    ones = "       1.0" * 5
    deck = write(
        "in.dat", f"T\n 5       3.0       0.5    1.0E-7\n{ones}\n-9.0\n{ones}\n"
    )
    model = write(
        "m.py", "import math\ndef f(x):\n  return x @ x + 0 * math.sqrt(x[0] + 8)"
    )
    code, out, err = command(deck, "--model", f"{model}:f", "--guarded", "--json")
    failed, solved = json.loads(out)
    assert (code, failed["status"], failed["fun"]) == (1, "INTERRUPTED", None)
    assert solved["success"]
    assert [stage["r"] for stage in solved["stages"]] == [0]
    assert "ValueError" in err and "m.py, line 3" in err
    assert "X after stage 1" in command(deck, "--model", f"{model}:f")[1]


def test_a_difference_or_a_spent_budget_is_a_failure(command, write):
    assert command(DECK, "--model", PYTHON, "--max-evals", 5)[0] == 1
    model = write("m.py", "calls = iter(range(10**6))\nmodel = lambda x: next(calls)")
    code, out, _ = command(DECK, "--model", model, "--compare")
    assert code == 1
    assert "DIFFER at evaluation 1" in out


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("m.py", "def other(x): pass", "no function 'model'"),
        ("m.py", "def model(x", "SyntaxError"),
        ("m.py", "def model(n, f, x, r): pass", "model(x, r)"),
        ("m.f", "      SUBROUTINE MODEL(", "does not compile"),
    ],
)
def test_a_faulty_model(command, write, name, text, words):
    code, out, err = command(DECK, "--model", write(name, text))
    assert (code, out) == (2, "")
    assert words in err


def test_a_faulty_deck(command, write):
    code, _, err = command(write("in.dat", "TITLE\n 2         3"), "--model", FORTRAN)
    assert code == 2
    assert "in.dat: line 2, columns 3-12 (ALPHA)" in err


def test_what_a_model_prints_stays_out_of_the_json(write):
    source = Path(FORTRAN).read_text().replace("RETURN", "WRITE(6,*) 'HELLO'")
    arguments = ["deck", DECK, "--model", write("m.f", source), "--json"]
    arguments += ["--max-evals", "50"]
    done = subprocess.run(
        [sys.executable, "-m", "pyport", *arguments], cwd=ROOT, capture_output=True
    )
    assert json.loads(done.stdout)[0]["nfev"] == done.stderr.count(b"HELLO")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [(["--version"], "pyport "), (["deck", "--help"], "is code and will be run")],
)
def test_help_and_version(arguments, words, capsys):
    with pytest.raises(SystemExit, match="0"):
        main(arguments)
    assert words in capsys.readouterr().out
