"""SciPy's installed tests, with `pyport.optimize` in place of its three functions.

Only tests that call one of the three count. With SciPy's own, all of them pass.
"""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import pytest
import scipy.optimize

from benchmarks.timing import print_markdown
from pyport import optimize

FILES = [
    "test_minpack.py::TestCurveFit",
    "test_least_squares.py",
    "test_minimize_constrained.py",
    "test_slsqp.py",
    "test_cobyla.py",
    "test_cobyqa.py",
    "test_constraint_conversion.py",
]


class Swap:
    """A pytest plugin that puts our functions into each test's module."""

    def __init__(self) -> None:
        self.passes, self.failures = 0, list[tuple[str, str]]()
        self._is_reached = False

    def _watched(self, function: Callable[..., Any]) -> Callable[..., Any]:
        def call(*args: Any, **kwargs: Any) -> Any:
            self._is_reached = True
            return function(*args, **kwargs)

        return call

    @pytest.fixture(autouse=True)
    def swap(self, request: Any, monkeypatch: pytest.MonkeyPatch) -> None:
        self._is_reached = False
        for name in "minimize", "least_squares", "curve_fit":
            if hasattr(request.module, name):
                ours = self._watched(getattr(optimize, name))
                monkeypatch.setattr(request.module, name, ours)

    def pytest_runtest_logreport(self, report: Any) -> None:
        if report.when != "call" or not self._is_reached or report.skipped:
            return
        self.passes += report.passed
        if report.failed:
            reason = report.longrepr.reprcrash.message.replace("\n", " ")
            self.failures.append((report.nodeid, reason[:100]))


def main() -> None:
    swap, folder = Swap(), Path(scipy.optimize.__file__).parent / "tests"
    flags = ["-qq", "--tb=no", "-rN", "--disable-warnings", "-p", "no:cacheprovider"]
    paths = [str(folder / name) for name in FILES]
    pytest.main([*flags, f"--rootdir={folder}", *paths], plugins=[swap])
    print_markdown(["Failed", "With"], swap.failures)
    print(f"\n{swap.passes} of {swap.passes + len(swap.failures)} pass")
