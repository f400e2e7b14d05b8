"""Routines of any name, with their arguments in any order and of any type."""

import pickle
import re

import pytest

import pyport
from pyport import classic
from pyport.classic.compiled.arguments import Request, bind
from pyport.classic.compiled.compiler import Compiler
from pyport.classic.compiled.mismatches import mismatches
from pyport.classic.compiled.pitfalls import misplaced_sizes
from pyport.classic.compiled.roles import as_roles
from pyport.classic.compiled.source import Source
from pyport.classic.compiled.symbols import Program
from pyport.classic.fltsq_1978.residuals import FCN, JAC
from pyport.classic.rotax_1977.model import MODEL
from tests.classic.compiled.support import OLD, UNCHECKED, fortran, model, save

pytestmark = pytest.mark.usefixtures("here")

AS_DECLARED = UNCHECKED | {"precision": "declared"}
MODERN = """\
module prob
  private
  public :: init, shaped, in_c, wide, vector, both
  real :: shift = 0
contains
  subroutine init
    shift = 10
  end subroutine
  function shaped(x) result(y)
    real(8), intent(in) :: x(0:)
    y = size(x) + x(1) + shift + hidden(x)
  end function
  function hidden(x)
    real(8) :: x(:)
    hidden = 0
  end function
  subroutine in_c(n, x, f) bind(c, name="InC")
    integer(8), value :: n
    real :: x(*)
    f = n + x(2)
  end subroutine
  subroutine wide(f, x, flag, gradient)
    real(16) :: x(:), f
    integer(1) :: flag
    real, optional :: gradient(:)
    f = sum(x) + merge(100, 0, present(gradient))
    if (x(1) > 5) flag = -1
  contains
    subroutine inner(x, f)
    end subroutine
  end subroutine
  function vector(x)
    real :: x(:), vector(size(x) + 1)
    vector = [x, 7.]
  end function
  subroutine both(x, fvec, fjac, iflag)
    real :: x(:), fvec(:), fjac(:, :)
    if (iflag == 1) fvec = [x(1)**2 - 4, x(2) - 1, x(1)*x(2) - 2]
    ! As MINPACK allows, the Jacobian counts on the residuals at the same point.
    if (iflag == 2) fjac = reshape([2*x(1), 0., fvec(2) + 1, 0., 1., x(1)], [3, 2])
  end subroutine
end module
function outside(x, n) bind(c)
  real(8) :: x(:)
  integer(2), value :: n
  outside = sum(x) + n
end function
double precision function first(x)
  real :: x(2), second
  first = 1
  return
entry second(x)
  second = x(2)
end function
real(8) function gamma(x)
  real(8), value :: x
  gamma = -x
end function
subroutine square(k, y, g, info)
  real :: y(k), g(k)
end subroutine
subroutine swapped(n, m, x, f, iflag)
  real :: x(n), f(m)
end subroutine
module one
contains
  function twin(x)
    twin = 1
  end function
end module
module two
contains
  function twin(x)
    twin = 2
  end function
end module
"""


def survey(folder, *paths):
    return Program(*Compiler(folder, list(map(Source.read, paths))).survey)


@pytest.fixture(scope="module")
def modern(tmp_path_factory):
    return save(tmp_path_factory.mktemp("modern") / "modern.f90", MODERN)


@pytest.fixture(scope="module")
def program(modern, tmp_path_factory):
    return survey(tmp_path_factory.mktemp("survey"), modern)


def test_another_routine_serves_every_solver_and_needs_no_python():
    loaded = classic.load_model(OLD / "calfun.f", routine="calfun", arguments="n, x, f")
    assert pickle.loads(pickle.dumps(loaded))([3, 4]) == 8
    assert pyport.minimize(loaded, [0, 0]).x == pytest.approx([1, 2])
    both = classic.compare(classic.rotax, loaded, [0, 0])
    assert both.identical and loaded._native.address()
    assert classic.rotax(loaded, [0, 0], engine="fortran").fun == both.python.fun


@pytest.mark.parametrize(
    ("routine", "arguments", "x", "value", "chosen"),
    [
        ("shaped", "X", [1, 2], 14, {"setup": "init"}),
        ("in_c", "N, X, F", [1, 2], 4, AS_DECLARED),
        ("outside", "(X, N)", [1, 2], 5, AS_DECLARED),
        ("second", "X", [1, 2], 2, AS_DECLARED | {"flags": ["-fno-underscoring"]}),
        ("gamma", "X", [4], -4, AS_DECLARED),
        ("two::twin", "X", [0], 2, AS_DECLARED),
    ],
)
def test_types_come_from_the_source(modern, routine, arguments, x, value, chosen):
    loaded = classic.load_model(modern, routine=routine, arguments=arguments, **chosen)
    assert loaded(x) == value
    if len(x) == 1:
        with pytest.raises(ValueError, match=r"2 variables.*X as a scalar"):
            loaded([1, 2])


def test_a_model_may_have_an_iflag(modern):
    loaded = classic.load_model(
        modern, routine="wide", arguments="F,X,IFLAG", **UNCHECKED
    )
    assert loaded([1, 2]) == 3
    with pytest.raises(RuntimeError, match=r"(?s)IFLAG negative.*\[6\.0, 2\.0\]"):
        classic.rotax(loaded, [6, 2], engine="fortran")


def test_a_function_may_return_the_residuals(modern):
    loaded = classic.load_residuals(
        modern, 3, routine="vector", arguments="X", **UNCHECKED
    )
    assert loaded([1, 2]).tolist() == [1, 2, 7]
    for x, words in ([1], "VECTOR sets fewer"), ([1, 2, 3], "VECTOR sets more"):
        with pytest.raises(ValueError, match=words):
            classic.CompiledResiduals(loaded._fcn, 3)(x)


def test_the_jacobian_comes_from_fjac(modern):
    chosen = {"routine": "both", "arguments": "X, FVEC, FJAC, IFLAG"} | AS_DECLARED
    both = classic.load_residuals(modern, 3, **chosen)

    def jac(x):
        return [[2 * x[0], 0], [0, 1], [x[1], x[0]]]

    ours, given = (
        classic.fltsq(both, [1, 3], variant="fltpl", engine="fortran", **more)
        for more in ({"max_evals": 9}, {"max_evals": 9, "jac": jac})
    )
    assert ours.njev > 1 and ours.x == pytest.approx(given.x, rel=1e-4)


def test_minpack_s_seven_arguments_need_no_keyword():
    loaded = classic.load_residuals(OLD / "lmder_fcn.f", 1)
    both = classic.compare(classic.fltsq, loaded, [1], variant="fltpl")
    assert both.identical and both.python.x == pytest.approx([2**0.5], abs=1e-3)


def test_an_unrelated_jac_is_passed_over():
    loaded = classic.load_residuals(OLD / "odejac.f", 1, **UNCHECKED)
    assert classic.fltsq(loaded, [3]).x == pytest.approx([1])
    with pytest.raises(ValueError, match="needs jac"):
        classic.fltsq(loaded, [3], variant="fltpl")


def test_a_private_routine_is_refused(modern):
    with pytest.raises(ValueError, match="make it PUBLIC"):
        classic.load_model(modern, routine="hidden", arguments="X", **UNCHECKED)


def test_the_error_shows_a_call_that_works():
    with pytest.raises(ValueError, match=r"SUBROUTINE CALFUN\(N, X, F\)") as caught:
        classic.load_model(OLD / "calfun.f")
    assert 'load_model(path, routine="CALFUN", arguments="N, X, F")' in str(
        caught.value
    )


@pytest.mark.parametrize(
    ("signature", "routine", "arguments", "words"),
    [
        (MODEL, "MODEL", "N, F, X, R", "FUNCTION SHAPED(X) in MODULE PROB"),
        (MODEL, "INNER", "X, F", "only its host can call"),
        (MODEL, "TWIN", "X", 'routine="ONE::TWIN"'),
        (MODEL, "SHAPED", "X, F", "FUNCTION, whose value is F"),
        (MODEL, "IN_C", "N, X, R", "one argument must be F"),
        (MODEL, "IN_C", "N, F, X", "X, in the place of F, is not a scalar"),
        (MODEL, "IN_C", "X, N, F", "N, in the place of X, is not REAL"),
        (MODEL, "WIDE", "X, F", 'arguments="F, X, N"'),
        (MODEL, "VECTOR", "X", 'load_residuals(path, m, routine="VECTOR"'),
        (FCN, "SQUARE", "M, N, X, FVEC, IFLAG", 'arguments="N, X, FVEC, IFLAG"'),
        (MODEL, "IN_C", "N, X, G", "has 'G'"),
        (MODEL, "IN_C", "N, X, FVEC", "use load_residuals"),
        (MODEL, "IN_C", "N, X, X", "X twice"),
        (MODEL, "IN_C", "", "must have X"),
    ],
)
def test_a_misfit_is_explained(program, signature, routine, arguments, words):
    with pytest.raises(ValueError, match=re.escape(words)):
        roles = as_roles(arguments, signature.has_residuals)
        bind(program, [signature], Request(routine, roles), "m.f90")


def test_m_and_n_in_each_other_s_place_are_pointed_out(program):
    def remarks(*roles):
        (binding,) = bind(program, [FCN, JAC], Request("SWAPPED", roles), "m.f90")
        return list(misplaced_sizes(binding))

    assert "declares X(N)" in remarks()[0]
    assert not remarks("N", "M", "X", "F", "IFLAG")


def test_a_wrapper_of_other_types_is_pointed_out():
    files = [OLD / "naive_wrap.f", OLD / "calfun.f"]
    words = "do not match.*passes REAL to CALFUN, which declares X as DOUBLE PRECISION"
    with pytest.warns(UserWarning, match=f"{words}.*mends it") as caught:
        assert classic.load_model(files)([3, 4]) == 8
    assert len(caught) == 1 and "declared" not in str(caught[0].message)
    with pytest.warns(UserWarning, match=f"{words}.*values are garbage"):
        classic.load_model(files, **AS_DECLARED)


@pytest.mark.parametrize(
    ("body", "found"),
    [
        ("REAL*8 A; F = G(A)", ["takes the function G for REAL"]),
        ("REAL*8 G; F = G(1.5*X(1))", ["passes REAL to G"]),
        ("REAL*8 G; F = G(2) + G(-SQRT(R))", ["passes INTEGER", "passes REAL"]),
        ("INTEGER*2 K; CALL S(K,X)", ["passes INTEGER(2) to S"]),
        ("REAL*8 G; F = G(2D0*X(1)) + G(DBLE(N)) + G(0D0) + G(N/1D0)", []),
        ("COMPLEX Z(2); CALL S(N+1,Z); CALL S(INT(R),Z%RE); CALL S(2,4HTEXT)", []),
    ],
)
def test_which_calls_do_not_match(body, found, tmp_path):
    others = "REAL*8 FUNCTION G(A); REAL*8 A; END; SUBROUTINE S(K,W); REAL W(4); END"
    files = save("a.f", model(body)), save("b.f", fortran(others))
    wrong = mismatches(survey(tmp_path, *files), ["MODEL"])
    assert len(wrong) == len(found)
    assert all(words in m.words for words, m in zip(found, wrong, strict=True))
