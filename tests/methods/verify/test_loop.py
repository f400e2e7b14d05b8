"""The loop obeys any list of checks."""

from pathlib import Path

import pytest

from pyport.methods.protocol import Evidence, Outcome, Status, reasons
from pyport.methods.verify import order, verified
from pyport.methods.verify.decisions import Accept, Check, Reject, Retry, Revise
from pyport.run.problem import Problem
from pyport.run.session import Session


def halve(task):
    return Outcome((yield task.x0 / 2), reasons.SHORT_STEPS, Evidence.FIRST_ORDER)


@pytest.fixture
def run_with(monkeypatch):
    def run(*checks):
        monkeypatch.setattr(order, "checks", lambda: checks)
        problem = Problem.scalar(lambda x: x @ x, [8.0])
        return Session(problem, lambda task: verified(halve, task)).run()

    return run


def rejecting(outcome, known):
    return Reject(reasons.ASYMPTOTE)


def test_a_retry_runs_again_from_the_best_point_and_skips_the_later_checks(run_with):
    seen = []
    result = run_with(
        Check(
            "size", lambda outcome, _: Retry("x > 1") if outcome.point.f > 2 else None
        ),
        Check(
            "last", lambda outcome, _: seen.append(outcome.point.x[0]) or Accept("seen")
        ),
    )
    assert (result.status, result.nfev, seen) == (Status.CONVERGED, 4, [1])


def test_a_check_may_evaluate_and_revise(run_with):
    def probe(outcome, known):
        point = yield from known.at(0 * outcome.point.x)
        return Revise("it is a wall", Outcome(point, reasons.WALL))

    result = run_with(Check("probe", probe))
    assert result.fun == 0 and reasons.WALL.text in result.message


@pytest.mark.parametrize(
    ("spared_by", "status"),
    [
        (None, Status.STALLED),
        (Evidence.SECOND_ORDER, Status.STALLED),
        (Evidence.FIRST_ORDER, Status.CONVERGED),
    ],
)
def test_enough_evidence_spares_a_check(run_with, spared_by, status):
    assert run_with(Check("no", rejecting, spared_by)).status is status


def test_endless_retries_end_as_a_stall(run_with):
    result = run_with(Check("again", lambda *_: Retry("it is never enough")))
    assert result.status is Status.STALLED and "again and again" in result.message


def test_the_docs_list_the_same_checks_in_the_same_order():
    page = (Path(__file__).parents[3] / "docs/architecture.md").read_text("utf-8")
    table = page.partition("| Check | Asks | If so |\n|---|---|---|\n")[2].split(
        "\n\n"
    )[0]
    names = [row.split("|")[1].strip() for row in table.splitlines()]
    assert names == [check.name for check in order.checks()]
