"""The three functions are declared as SciPy's are, and need no SciPy."""

import inspect
import pickle
import re
import subprocess
import sys
from pathlib import Path

import pytest
import scipy.optimize

from pyport import optimize
from pyport.optimize import dialects

ROOT = Path(__file__).parents[2]


@pytest.mark.parametrize("name", ["minimize", "least_squares", "curve_fit"])
def test_the_signature_is_scipys(name):
    def declared(module):
        parameters = inspect.signature(getattr(module, name)).parameters.values()
        return [(p.name, p.kind, p.default) for p in parameters]

    assert declared(optimize) == declared(scipy.optimize)


WITHOUT_SCIPY = """
import sys, warnings
sys.modules["scipy"] = None
from pyport.optimize import *
bowl = lambda x: (x[0] - 1) ** 2 + x[1] ** 2
for method in None, "L-BFGS-B", "SLSQP", "trust-constr":
    result = minimize(bowl, [3, 2], method=method)
    assert type(result) is OptimizeResult and result.success
assert least_squares(lambda x: x - 1, 3, loss="huber").success
with warnings.catch_warnings(record=True) as caught:
    curve_fit(lambda x, a, b: a * b * x, [1, 2, 3], [2, 4, 7])
assert [warning.category for warning in caught] == [UserWarning]
"""


def test_they_work_without_scipy():
    subprocess.run([sys.executable, "-c", WITHOUT_SCIPY], cwd=ROOT, check=True)


def test_our_result_is_a_dict_with_attributes():
    result = optimize.OptimizeResult(x=[1], fun=2)
    result.nit = 3
    del result.fun
    stored = pickle.dumps(result)
    assert (
        pickle.loads(stored) == {"x": [1], "nit": 3}
        and b"optimize.result" not in stored
    )
    assert repr(result) == "  x: [1]\nnit: 3" and dir(result) == ["nit", "x"]
    assert not hasattr(result, "jac")


def test_the_manual_places_every_option():
    fitting = sys.modules["pyport.optimize.curve_fit"]
    page = (ROOT / "docs/scipy.md").read_text(encoding="utf-8")
    for kind, names in (
        ("Honoured", dialects.HONOURED | fitting.HONOURED),
        ("A hint", dialects.HINTS | fitting.HINTS),
    ):
        rows = " ".join(re.findall(rf"^\| {kind}\b.*", page, re.M))
        assert {name for name in names if f"`{name}`" not in rows} == set()
