"""Results and warnings in the forms that SciPy's users expect."""

import sys
import warnings
from typing import Any

import numpy as np


class OptimizeResult(dict[str, Any]):
    """A dict whose keys are also attributes."""

    def __getattr__(self, name: str) -> Any:
        if name not in self:
            raise AttributeError(f"this result has no {name}, only: {', '.join(self)}")
        return self[name]

    def __setattr__(self, name: str, value: Any) -> None:
        self[name] = value

    def __delattr__(self, name: str) -> None:
        getattr(self, name)
        del self[name]

    def __dir__(self) -> list[str]:
        return list(self)

    def __repr__(self) -> str:
        width = max(map(len, self), default=0)
        indent = "\n" + " " * (width + 2)
        with np.printoptions(threshold=12, precision=10):
            shown = {name: str(v).replace("\n", indent) for name, v in self.items()}
        return "\n".join(f"{name:>{width}}: {text}" for name, text in shown.items())


class InverseHessian(np.ndarray[Any, Any]):
    """An array that also has the methods of the operator that L-BFGS-B returns."""

    def todense(self) -> np.ndarray:
        return np.array(self)

    def matvec(self, vector: Any) -> np.ndarray:
        return self.todense() @ vector

    def __mul__(self, other: Any) -> Any:
        return self.matvec(other) if np.ndim(other) else self.todense() * other

    matmat = __call__ = matvec


def new_result(**fields: Any) -> Any:
    return _scipys("OptimizeResult", OptimizeResult)(**fields)


def warn(message: str, stacklevel: int) -> None:
    category = _scipys("OptimizeWarning", UserWarning)
    warnings.warn(message, category, stacklevel=stacklevel + 1)


def _scipys(name: str, ours: type) -> Any:
    """Return SciPy's class if it is loaded, since the program may then test for it."""
    return getattr(sys.modules.get("scipy.optimize"), name, ours)
