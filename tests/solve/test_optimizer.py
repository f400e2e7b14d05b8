import pickle

import numpy as np
import pytest
from scipy.optimize import rosen

import pyport
from tests.promises.solvers import SOLVERS, Spy, rosenbrock, sum_of_squares
from tests.run.test_journal import START, outcome


def finish(optimizer, fun):
    while not optimizer.done:
        optimizer.tell(fun(optimizer.ask()))
    return optimizer.result


@pytest.mark.parametrize("solve", [s for s in SOLVERS if s.method != "fltpl"], ids=str)
def test_it_retraces_the_front_door(solve):
    direct, told = Spy(rosenbrock), Spy(rosenbrock)
    expected = solve(direct, START, box=([-2, -2], [0.5, 2]))
    optimizer = pyport.Optimizer(START, solve.method, bounds=[(-2, 0.5), (-2, 2)])
    measure = told if solve.is_least_squares else lambda x: sum_of_squares(told(x))
    assert outcome(finish(optimizer, measure)) == outcome(expected)
    assert np.array_equal(told.points, direct.points)


def test_constraints_are_computed_or_told():
    def disc(x):
        return 1 - x @ x

    def line(x):
        return x[0] - 2 * x[1]

    constraints = [disc, {"type": "eq", "fun": line}]
    expected = outcome(pyport.minimize(rosen, START, constraints=constraints))
    assert (
        outcome(finish(pyport.Optimizer(START, constraints=constraints), rosen))
        == expected
    )
    optimizer = pyport.Optimizer(START)
    while not optimizer.done:
        x = optimizer.ask()
        optimizer.tell(rosen(x), inequalities=disc(x), equalities=[line(x)])
    assert outcome(optimizer.result) == expected


@pytest.mark.parametrize(
    ("solve", "fun"), [(pyport.minimize, rosen), (pyport.least_squares, rosenbrock)]
)
def test_it_survives_a_restart_after_every_measurement(tmp_path, solve, fun):
    while True:
        with pyport.Optimizer(
            START, journal=tmp_path / "run", max_evals=15
        ) as optimizer:
            if optimizer.done:
                break
            optimizer.tell(fun(optimizer.ask()))
    assert outcome(optimizer.result) == outcome(solve(fun, START, max_evals=15))


def test_misuse_is_a_clear_error_that_leaves_it_usable():
    optimizer = pyport.Optimizer(START)
    with pytest.raises(RuntimeError, match="before ask"):
        optimizer.tell(1.0)
    assert optimizer.result.status is pyport.Status.RUNNING
    optimizer.ask()[:] = 0
    assert optimizer.ask().tolist() == START
    optimizer.tell(rosenbrock(optimizer.ask()))
    with pytest.raises(RuntimeError, match="before ask"):
        optimizer.tell([1, 2])
    optimizer.ask()
    for wrong in 1.0, [1, 2, 3], np.eye(2), "high", None:
        with pytest.raises((ValueError, TypeError), match=r"length|value told"):
            optimizer.tell(wrong)
    with pytest.raises(ValueError, match="constraints"):
        optimizer.tell([1, 2], inequalities=[1])
    result = finish(optimizer, rosenbrock)
    assert outcome(result) == outcome(pyport.least_squares(rosenbrock, START))
    for misuse in optimizer.ask, lambda: optimizer.tell([1, 2]):
        with pytest.raises(RuntimeError, match="done"):
            misuse()


def test_a_bare_nan_is_a_failed_trial_of_residuals(tmp_path):
    spy = Spy(lambda x: rosenbrock(x) if x[1] < 1.05 else np.nan)
    told = finish(pyport.Optimizer(START), spy)
    assert told.cost < 1e-12 and max(x[1] for x in spy.points) >= 1.05
    for _ in "written", "replayed":
        result = pyport.least_squares(spy, START, journal=tmp_path / "run")
        assert outcome(result) == outcome(told)


def test_a_failed_measurement_needs_no_constraint_values():
    optimizer = pyport.Optimizer(START)
    optimizer.tell(rosen(optimizer.ask()), inequalities=[1, 2])
    failed = optimizer.ask()
    optimizer.tell(np.nan)
    assert optimizer.result.nfev == 2 and optimizer.result.x.tolist() == START
    assert not np.array_equal(optimizer.ask(), failed)


@pytest.mark.parametrize("method", ["auto", "fltsq"])
@pytest.mark.parametrize("bounds", [([-2, -1], [0.5, 2]), [(-2, 0.5), (-1, 2)]])
def test_bounds_in_either_form(method, bounds):
    result = finish(pyport.Optimizer(START, method, bounds=bounds), rosenbrock)
    assert result.x == pytest.approx([0.5, 0.25])


def test_bounds_with_two_readings_are_not_guessed_for_residuals():
    optimizer = pyport.Optimizer(START, bounds=[[-2, -1], [0.5, 2]])
    with pytest.raises(ValueError, match="two ways"):
        optimizer.tell(rosenbrock(optimizer.ask()))


def test_dropping_it_frees_the_journal_which_stands_in_for_pickling(tmp_path):
    for told in range(2):
        optimizer = pyport.Optimizer(START, journal=tmp_path / "run")
        assert optimizer.result.nfev == told
        optimizer.tell(rosen(optimizer.ask()))
        del optimizer
    with pytest.raises(TypeError, match="journal"):
        pickle.dumps(pyport.Optimizer(START))


def test_the_method_decides_the_kind_of_value(tmp_path):
    with pyport.Optimizer(START, "simplex", journal=tmp_path / "run") as optimizer:
        optimizer.ask()
        with pytest.raises(ValueError, match="one number"):
            optimizer.tell([1, 2])
        optimizer.tell([3.0])
    with pytest.raises(RuntimeError, match="closed"):
        optimizer.ask()
    with pytest.raises(ValueError, match="another problem"):
        pyport.Optimizer(START, "fltsq", journal=tmp_path / "run")
    with pytest.raises(ValueError, match="no constraints"):
        pyport.Optimizer(START, "fltsq", constraints=np.sum)


def chained(x):
    return np.concatenate([3 * (x[1:] - x[:-1] ** 2), 1 - x[:-1]])


WIDE = [-1.2, 1.0, 0.5]
KINDS = [(pyport.minimize, rosen), (pyport.least_squares, chained)]


@pytest.mark.parametrize(("solve", "fun"), KINDS)
def test_a_batch_told_in_any_order_equals_the_front_door(solve, fun):
    search, rng, most = pyport.Optimizer(WIDE, batch=3), np.random.default_rng(0), 0
    while not search.done:
        points = search.ask(5)
        most = max(most, len(points))
        assert np.array_equal(search.ask(2), points[:2])
        x = rng.choice(points)
        search.tell(fun(x), x=x)
    expected = solve(fun, WIDE, batch=3)
    assert most == 3 and search.result.nfev == expected.nfev
    assert search.result.x.tobytes() == expected.x.tobytes()


def test_each_value_of_a_batch_may_come_to_a_new_process(tmp_path):
    def reopened():
        return pyport.Optimizer(WIDE, batch=3, max_evals=14, journal=tmp_path / "j")

    while not (search := reopened()).done:
        written = [[float(f"{v:.15g}") for v in x] for x in search.ask(3)]
        exact = search.ask(3)
        search.close()
        for x, true in zip(written[::-1], exact[::-1], strict=True):
            with reopened() as later:
                later.tell(chained(true), x=x)
    expected = pyport.least_squares(chained, WIDE, batch=3, max_evals=14)
    assert search.result.x.tobytes() == expected.x.tobytes()


def test_plain_ask_and_tell_work_on_a_batch_and_a_part_counts():
    search = pyport.Optimizer(WIDE, batch=3, history=True)
    search.tell(chained(search.ask()))
    first, second, third = search.ask(3)
    assert np.array_equal(search.ask(), first)
    search.tell(0.1 * chained(third), x=third)
    assert np.array_equal(search.result.x, third) and search.result.nfev == 2
    search.tell(chained(first))
    assert np.array_equal(search.ask(3), [second]) and len(search.result.history.x) == 3
    with pytest.raises(RuntimeError, match="x="):
        search.tell(chained(second))
    for x, message in (third, "not an open point"), (third[:2], "2 variables, not 3"):
        with pytest.raises(ValueError, match=message):
            search.tell(chained(third), x=x)


def test_a_point_that_another_release_asked_for_is_not_wasted(tmp_path):
    with pyport.Optimizer(WIDE, "simplex", journal=tmp_path / "j") as old:
        for _ in range(30):
            old.tell(rosen(old.ask()))
        x = old.ask()
    with pyport.Optimizer(WIDE, journal=tmp_path / "j") as new:
        new.tell(-1.0, x=x)
        asked = new.ask()
    with pyport.Optimizer(WIDE, journal=tmp_path / "j") as new:
        assert new.result.nfev == 31 and new.result.fun == -1
        assert np.array_equal(new.ask(), asked)
        new.tell(0.0)
        with pytest.raises(ValueError, match="not an open point"):
            new.tell(-2.0, x=x + 1)


def hand_out(path, rounds):
    """Return the open points of a run in batches of 4, whose journal is left torn."""
    with pyport.Optimizer(WIDE, batch=4, journal=path) as old:
        for _ in range(rounds):
            for x in old.ask(4):
                old.tell(rosen(x), x=x)
        points, made = old.ask(4), old.result.nfev
    with path.open("a") as file:
        file.write('{"x": [0.')
    return points, made


@pytest.mark.parametrize("restarts", [False, True])
@pytest.mark.parametrize("rounds", [7, 12])
def test_a_whole_round_of_another_batch_is_taken_once(tmp_path, rounds, restarts):
    points, made = hand_out(path := tmp_path / "j", rounds)
    new = pyport.Optimizer(WIDE, journal=path)
    for x in points:
        new.tell(rosen(x), x=x)
        if restarts:
            new.close()
            new = pyport.Optimizer(WIDE, journal=path)
    with new, pytest.raises(ValueError, match="told already"):
        new.tell(0.0, x=points[1])
    assert new.result.nfev == made + 4


def test_a_point_is_taken_that_another_cpu_has_rounded_otherwise(tmp_path):
    points, made = hand_out(path := tmp_path / "j", 7)
    with pyport.Optimizer(WIDE, batch=4, journal=path) as new:
        with pytest.raises(ValueError, match="lost digits"):
            new.tell(1.0, x=points[0].round(6))
        for x in points + 1e-12:
            new.tell(rosen(x), x=x)
        assert new.result.nfev == made + 4
