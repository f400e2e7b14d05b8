"""Running a routine of FLTSQ and its Python twin on one input."""

from pyport.classic.compiled.extension import load_extension
from pyport.classic.fltsq_1978.engines import options
from pyport.methods.papers.fltsq.jacobian import gr0
from pyport.methods.papers.fltsq.line_search import Line, miline
from tests.differential.support import assert_same
from tests.methods.papers.fltsq.support import finish

fortran = load_extension("fltsq")
RUNNING = [-1, 0, 0, 0, 0, 0]  # INFO
_BUDGET = 10**6


def _as_fcn(residuals):
    """A Fortran FCN, and the list of the points that it is asked for."""
    asked = []

    def fcn(x):
        asked.append(x.copy())
        return residuals(x.copy()), 1

    return fcn, asked


def differenced(residuals, point, basis, settings):
    """Assert that both GR0 agree, and return the Jacobian."""
    ours, asked = finish(gr0(point, basis, settings), residuals)
    fcn, their_points = _as_fcn(residuals)
    switches, (x, f, _) = options(settings, _BUDGET)[0], point
    theirs, _ = fortran.gr0(fcn, x, f, basis, settings.diff_step, switches, RUNNING)
    assert_same([ours, *asked], [theirs, *their_points])
    return ours


def searched(residuals, progress, direction, step, settings):
    """Assert that both MILINE agree, and return the points that they tried."""
    line = Line(progress, direction)
    _, asked = finish(miline(line, step, settings.guarded), residuals)
    fcn, their_points = _as_fcn(residuals)
    x, f, value, distance, second, second_f, wall, _ = fortran.miline(
        fcn, *line.origin, direction, step, options(settings, _BUDGET)[0], RUNNING
    )
    assert_same(asked, their_points)
    assert_same([*line.best.point, line.best.distance], [x, f, value, distance])
    assert (line.second.distance, line.blocked) == (second, wall)
    if distance:
        assert_same([line.second.point.residuals], [second_f])
    return asked
