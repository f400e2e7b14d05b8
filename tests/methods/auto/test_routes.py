"""The table of the default method is the one in the docs, and runs follow it."""

import re
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, rosen, rosen_der

from pyport import minimize
from pyport.methods.auto.routes import ROUTES

PLANE = LinearConstraint(np.ones((1, 3)), ub=2)


def test_the_docs_show_the_same_rows():
    page = (Path(__file__).parents[3] / "docs/architecture.md").read_text("utf-8")
    section = page.partition("## Which method runs when")[2].partition("\n## ")[0]
    rows = re.findall(r"^\| ([^|]+) \| `?([a-z-]+)`? \|$", section, re.MULTILINE)
    assert [(when.lower(), name) for when, name in rows] == [
        (route.when.lower(), route.name) for route in ROUTES
    ]


@pytest.mark.parametrize(
    ("n", "keywords", "method"),
    [
        (12, {}, "quadratic-model"),
        (13, {}, "limited-memory-bfgs"),
        (13, {"batch": 7}, "quadratic-model"),
        (2, {"jac": rosen_der}, "limited-memory-bfgs"),
        (7, {"constraints": np.sum}, "quadratic-model"),
        (8, {"constraints": np.sum}, "quasi-newton-sqp"),
        (3, {"constraints": PLANE}, "quadratic-model"),
        (3, {"constraints": PLANE, "jac": rosen_der}, "quasi-newton-sqp"),
    ],
)
def test_the_first_method(n, keywords, method):
    assert minimize(rosen, np.zeros(n), max_evals=3, **keywords).methods == (method,)


def test_with_jac_a_few_variables_take_few_gradients():
    starts = np.random.default_rng(0).uniform(-2, 2, (8, 2))
    results = [minimize(rosen, x0, jac=rosen_der) for x0 in starts]
    assert all(result.success and result.fun < 1e-14 for result in results)
    assert np.median([result.njev for result in results]) < 45
