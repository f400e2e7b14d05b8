"""Each threshold of ROTAX, met exactly and missed by one bit on either side."""

import numpy as np
import pytest

from pyport import classic
from pyport.methods.papers.rotax import Stop
from tests.classic.rotax_1977.objectives import both_modes, bowl
from tests.differential.support import agree, around


def stage(fun, x0, **settings):
    return agree(classic.rotax, fun, x0, **settings).python.stages[0]


def square(x):
    return x[0] * x[0]


@pytest.mark.parametrize("tau", around(0.005))
def test_paper_mode_stops_once_the_longest_step_of_a_basis_is_below_tau(tau):
    end = stage(square, [0.0], step=0.01, tau=tau)
    assert end.stop is (Stop.SHORT_STEPS if tau > 0.005 else Stop.NO_MOVE)


@pytest.mark.parametrize("eps", around(1.0))
def test_paper_mode_stops_once_a_basis_gains_less_than_eps(eps):
    end = stage(lambda x: square(x - 1), [0.0], step=1.0, eps=eps)
    assert end.stop is (Stop.SHORT_MOVE if eps > 1 else Stop.NO_MOVE)


@pytest.mark.parametrize("tau", [*around(0.0025), 1.0])
def test_guarded_mode_stops_at_steps_below_tau_but_never_after_one_sweep(tau):
    end = stage(square, [0.0], step=0.01, tau=tau, guarded=True)
    assert end.nit == (2 if tau > 0.0025 else 3)


@pytest.mark.parametrize("move", around(100 / 1024))
def test_a_move_of_100_tau_or_more_is_confirmed_by_a_restart(move):
    points = []

    def fun(x):
        points.append(x[0])
        return abs(x[0] - move)

    stage(fun, [0.0], step=move, tau=1 / 1024, guarded=True)
    assert (2 * move in points) == (move >= 100 / 1024)


@pytest.mark.parametrize("short", [*around(1e-60), 1e-40])
def test_a_rotation_leaves_out_a_distance_of_1e_60_of_the_longest_or_less(short):
    points = set()

    def fun(x):
        points.add(tuple(x.tolist()))
        return abs(x[0] - 1) + abs(x[1] / short - 1)

    stage(fun, [0.0, 0.0], step=[1, short], guarded=True, max_evals=6)
    along_the_old_axis = (1 - 1.5, short)
    assert (along_the_old_axis in points) == (short <= 1e-60)


@both_modes
def test_no_rule_has_a_unit_of_length_of_its_own(guarded):
    def run(unit):
        lengths = {"step": 0.3 * unit, "tau": 0.01 * unit, "eps": 0, "guarded": guarded}
        end = stage(lambda x: bowl(x / unit), np.zeros(2), **lengths)
        return (end.x / unit).tolist(), end.nit, end.bases, end.stop

    assert run(2.0**-200) == run(1.0)
    assert stage(square, [0.0], step=1e-60, tau=1e-50).stop is Stop.SHORT_STEPS
