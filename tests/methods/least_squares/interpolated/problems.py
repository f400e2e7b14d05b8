import numpy as np

T = np.linspace(0, 10, 60)
DECAY = np.array([5, 0.7, 1])


def rosenbrock(x):
    return np.concatenate([10 * (x[1:] - x[:-1] ** 2), 1 - x[:-1]])


def rosenbrock_jacobian(x):
    return np.array([[-20 * x[0], 10], [-1, 0]])


def _curve(p):
    with np.errstate(all="ignore"):
        return p[0] * np.exp(-p[1] * T) + p[2]


def _wiggle():
    """Return a misfit that no parameter can reduce, so DECAY is the exact solution."""
    fall = np.exp(-DECAY[1] * T)
    tangents = np.column_stack([fall, T * fall, np.ones_like(T)])
    wiggle = 0.01 * np.sin(77 * T)
    return wiggle - tangents @ np.linalg.lstsq(tangents, wiggle)[0]


DATA = _curve(DECAY) + _wiggle()


def decay(p):
    return _curve(p) - DATA
