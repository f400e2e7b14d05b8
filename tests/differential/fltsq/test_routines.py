"""Each Fortran routine alone against its Python twin, bit for bit."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pyport.cli.verify import with_failures
from pyport.methods.papers.fltsq import CHORDS, Settings
from pyport.methods.papers.fltsq.directions import Dfp, XSpaceDfp, drct, gauss_newton
from pyport.methods.papers.fltsq.jacobian import Model, gr1
from pyport.methods.papers.fltsq.kairyo import choose_axis, kairyo1, kairyo2
from pyport.methods.papers.fltsq.line_search import Line, miline
from tests.differential.fltsq.support import differenced, fortran, searched
from tests.differential.support import assert_same
from tests.methods.papers.fltsq.support import (
    AWKWARD,
    finish,
    random_basis,
    random_step,
    rngs,
    sizes,
    started,
)


class Case:
    """Random residuals with failures, and a point where they work."""

    def __init__(self, rng, n, guarded):
        matrix, x = rng.normal(size=(n + 3, n)), rng.normal(size=n)

        def smooth(x):
            return matrix @ x + np.cos(matrix @ x)

        self.residuals = with_failures(smooth)
        self.progress = started(smooth, x)
        self.point = self.progress.best
        self.settings = Settings(guarded=guarded)


def unit(rng, n):
    return random_basis(rng, n)[:, 0] * rng.choice([-1, 1])


def sparse(rng, n):
    """Components of very different sizes, often with one that dwarfs the rest."""
    return rng.normal(size=n) * 10.0 ** rng.choice([0, -7, -9, -400], size=n)


@given(rngs, sizes, st.booleans())
def test_gr0(rng, n, guarded):
    case, basis = Case(rng, n, guarded), random_basis(rng, n)
    differenced(case.residuals, case.point, basis, case.settings)


@pytest.mark.parametrize("guarded", [False, True])
def test_only_guarded_gr0_settles_for_zero_where_every_difference_fails(guarded):
    island, x = AWKWARD["island"]
    point, settings = (
        started(island, np.array(x)).best,
        Settings(guarded=guarded, kairyo=(1, 2)),
    )
    jacobian = differenced(island, point, np.eye(2), settings)
    assert_same([jacobian], [np.full((2, 2), 0.0 if guarded else np.nan)])


@given(rngs, sizes, st.booleans(), st.sampled_from([1e-20, 1e-4, 0.1, 100.0]))
def test_miline(rng, n, guarded, step):
    case, d = Case(rng, n, guarded), unit(rng, n)
    searched(case.residuals, case.progress, d, step, case.settings)


@given(rngs, sizes, st.sampled_from(CHORDS))
def test_gr1(rng, n, which):
    case, axis = Case(rng, n, guarded=False), int(rng.integers(n))
    model = Model.at(case.point, random_basis(rng, n), rng.normal(size=(n + 3, n)))
    line = Line(case.progress, unit(rng, n))
    finish(miline(line, 0.1, guarded=False), case.residuals)
    distance, value, best = line.best
    other, _, second = line.start if which == "printed" else line.second
    chord = best.residuals, value, second.residuals, distance, other
    theirs = fortran.gr1(*chord, line.direction, axis + 1, model.basis, model.jacobian)
    assert_same(gr1(model, line, axis, which), theirs)


@given(rngs, sizes, st.sampled_from([1.0, 1.0, 1.0, 0.0, 1e200, np.nan]))
def test_drct(rng, n, scale):
    basis, t = random_basis(rng, n), scale * rng.normal(size=n)
    ours = drct(basis, t)
    *theirs, found = fortran.drct(basis, t)
    assert (ours is not None) == bool(found) == (scale == 1)
    if found:
        assert_same(ours, theirs)


@given(rngs, sizes, st.booleans(), st.booleans())
def test_dfp_directions_and_updates(rng, n, frozen, guarded):
    step, (h, inverse) = random_step(rng, n, frozen), rng.normal(size=(2, n, n))
    in_t, in_x = Dfp(step.before, guarded), XSpaceDfp(step.before, guarded)
    in_t.h, in_x.h, in_x.inverse = h, h, inverse
    g0, g = step.before.gradient, step.after.gradient
    assert_same(
        [rule.propose(step.before, None) for rule in (in_t, in_x)],
        [fortran.dfpdir(h, inverse, g0, held_in_x) for held_in_x in (False, True)],
    )

    in_t.learn(step)
    in_x.learn(step)
    (t, d), rest = (
        step.direction,
        (step.distance, 0 if frozen else step.axis + 1, g0, g),
    )
    assert_same([in_t.h], [fortran.learnt(t, *rest, guarded, h)])
    assert_same(
        [in_x.h, in_x.inverse], fortran.learnx(t, d, *rest, guarded, h, inverse)
    )


@given(rngs, sizes, st.booleans(), st.sampled_from([1.0, 1.0, 1e200, np.inf, np.nan]))
def test_gauss_newton(rng, n, guarded, corner):
    rank = rng.choice([n, rng.integers(n + 1)])
    a = rng.normal(size=(n + 2, rank)) @ rng.normal(size=(rank, n))
    a[-1, -1] *= corner
    f = rng.normal(size=n + 2)
    assert_same(gauss_newton(a, f, guarded), fortran.gauss(a, f, guarded))


@given(rngs, st.integers(1, 4))
def test_the_choice_of_axis_and_the_kairyo_rules(rng, n):
    for _ in range(10):
        t, g, k = sparse(rng, n), sparse(rng, n), int(rng.integers(n))
        assert choose_axis(g, t, k) + 1 == fortran.kaxis(g, t, k + 1)
        assert kairyo1(abs(t).tolist()) == bool(fortran.kairy1(t))
        far = kairyo2(abs(t).tolist(), -2.0, k, 0.5)
        assert far == bool(fortran.kairy2(t, -2.0, k + 1, 0.5))
