"""What passes between ROTAX, its caller and a model, and `compare` does not see."""

import ctypes
import itertools
import math
from functools import partial

import numpy as np

from pyport import classic
from pyport.classic.compiled.extension import load_extension
from pyport.classic.rotax_1977.engines import Job, run_fortran, run_python
from pyport.methods.papers.rotax import Settings, Stop
from tests.classic.rotax_1977.objectives import both_engines, both_modes, bowl
from tests.differential.support import INTEGER, REAL, assert_same

as_model = ctypes.CFUNCTYPE(None, INTEGER, REAL, REAL, REAL)


@both_engines
def test_every_call_of_a_compiled_model_gets_the_r_of_its_stage(engine):
    seen = []

    @as_model
    def model(n, f, x, r):
        seen.append(r[0])
        f[0] = x[0] * x[0]

    result = classic.rotax(model, [0.0], stages=2, engine=engine)
    first, second = result.stages
    assert seen == [-1] * first.nfev + [-8] * second.nfev


@both_engines
def test_a_model_that_sets_no_value_gives_nan_and_n_zero_does_not_stop_it(engine):
    @as_model
    def model(n, f, x, r):
        n[0] = 0

    (stage,) = classic.rotax(model, [0.0], engine=engine).stages
    assert math.isnan(stage.fun)
    assert stage.stop is Stop.NO_MOVE


@both_modes
def test_the_values_and_last_trials_agree_on_a_function_that_drifts(guarded):
    def outcome(run):
        calls = itertools.count()
        settings = Settings(np.full(2, 0.3), tau=0.01, guarded=guarded)
        job = Job(np.zeros(2), settings, 200, None)
        end = run(lambda x: bowl(x) + next(calls) / 1000, job)
        return end.x, end.f, end.first_f, end.trials

    assert_same(outcome(run_python), outcome(run_fortran))


def info_of_a_stage(guarded=False, step=1.0, **given):
    """Run the Fortran on |x − 1| from 0."""
    start = [0.0], [step], (0, 3, 0.5, 1e-7, 1e-7), (guarded, 50, 0), (0, 0), [0.0]
    rotax = load_extension("rotax").rotax
    return rotax(lambda x: (1, abs(x[0] - 1)), print, *start, **given)[2].tolist()


def test_the_fortran_sets_all_of_info_whatever_it_held():
    assert info_of_a_stage(info=[9] * 4) == [Stop.NO_MOVE, 9, 4, 2]


def test_the_fortran_clears_its_work_space_and_stays_within_it():
    info = partial(info_of_a_stage, guarded=True, step=0.1)
    fenced = np.full((1, 7), 9.0, order="F")
    assert info(w=fenced[:, :-1]) == info()
    *_, last_column, fence = fenced[0]
    assert last_column != fence == 9
