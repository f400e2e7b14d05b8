"""`pyport reproduce` and `pyport verify`."""

import re
from functools import partial
from pathlib import Path

import numpy as np
import pytest

from pyport.classic.fltsq_1978 import engines as fltsq_engines
from pyport.cli import main, verify
from pyport.cli.reproduce import engines, steepest_descent
from pyport.methods.papers.fltsq import directions
from pyport.problems import suzuki, suzuki_constrained, yoshida


@pytest.fixture
def short_runs(monkeypatch):
    monkeypatch.setattr(verify, "_BUDGET", 40)
    monkeypatch.setattr(suzuki, "RUNS", suzuki.RUNS[::10])
    monkeypatch.setattr(yoshida, "PROBLEMS", {"Cube": yoshida.PROBLEMS["Cube"]})


def test_reproduce_prints_every_table_and_marks_what_differs(capsys):
    assert main(["reproduce", "fltsq"]) == 0
    out = capsys.readouterr().out
    assert re.findall(r"^Table (\d):", out, re.MULTILINE) == list("34567")
    assert re.search(r"Enzyme 1 +FLTSQ .*( +0\.051743){3} +fails alike", out)
    assert re.search(r"Box +PWLSQ .* 0\.015747 .*NOT REPRODUCED", out)
    assert re.search(r"Enzyme 1 +FLTSQ +- +0\.051743( +\d+ +0\.051743 +same){2}", out)
    assert re.findall(r'With chord="(\w+)", \d+ of', out) == ["lowest", "printed"]
    assert "agree bit for bit" in out
    means = re.findall(r"by (\d+%) on average", " ".join(out.split()))
    manual = (Path(__file__).parents[2] / "docs/fltsq.md").read_text(encoding="utf-8")
    assert "| {} | {} |".format(*means) in manual


def test_rotax_counts_no_breakdown_and_numbers_rows_as_printed(monkeypatch, capsys):
    monkeypatch.setattr(suzuki, "RUNS", suzuki.RUNS[22:24])
    monkeypatch.setattr(suzuki_constrained, "TABLES", suzuki_constrained.TABLES[:1])
    assert main(["reproduce", "rotax"]) == 0
    out = " ".join(capsys.readouterr().out.split())
    assert "(BREAKDOWN at x2 = 1.4e+308)" in out and "Today 1 of the 2 do" in out
    assert " 1 0.00 0.00 0.00 2 0.01 0.01 0.01 " in out
    assert re.search(r" 10 11 -2\.6755 [-. \d]*RENUMBERED", out)


def test_steepest_descent_claims_only_what_it_ran(monkeypatch, capsys):
    # The closing table of all the roots is slow, and is tested with the method.
    quick = partial(steepest_descent.find_roots, max_evals=20)
    monkeypatch.setattr(steepest_descent, "find_roots", quick)
    assert main(["reproduce", "steepest-descent"]) == 0
    out = capsys.readouterr().out
    pairs = re.findall(r"(\S+) +(\S+) +same digits$", out, re.MULTILINE)
    assert len(pairs) == 7 and all(then == now for then, now in pairs)
    assert re.search(r"first descent .* 16 +\(-1\.0002269, ", out)
    assert out.count("not run") == 3


def test_reproduce_runs_the_port_alone_without_the_fortran(monkeypatch, capsys):
    monkeypatch.setattr(engines, "has_extension", lambda program: False)
    assert main(["reproduce", "fltsq"]) == 0
    assert "The Fortran reference is not built" in capsys.readouterr().out


def test_verify_checks_both_programs(short_runs, capsys):
    assert main(["verify"]) == 0
    out = capsys.readouterr().out
    assert re.findall(r"^(\w+) .* \d+ +0$", out, re.MULTILINE) == (
        ["rotax"] * 4 + ["fltsq"] * 4
    )


def test_verify_fails_on_one_ulp(short_runs, monkeypatch, capsys):
    exact = directions.dfp_update
    monkeypatch.setattr(
        directions, "dfp_update", lambda *given: np.nextafter(exact(*given), 0)
    )
    assert main(["verify", "fltsq"]) == 1
    assert "THE ENGINES DIFFER at step" in capsys.readouterr().out


def test_verify_fails_without_the_fortran(monkeypatch, capsys):
    def missing(program):
        raise ImportError("install gfortran")

    monkeypatch.setattr(fltsq_engines, "load_extension", missing)
    assert main(["verify", "fltsq"]) == 2
    assert "install gfortran" in capsys.readouterr().err
