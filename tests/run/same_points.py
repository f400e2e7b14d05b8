"""A run on workers against a serial one. New workers import this, so keep it light."""

import numpy as np

import pyport

START = [-1.2, 1.0, 0.5, 0.8]


def chained(x):
    return np.concatenate([3 * (x[1:] - x[:-1] ** 2), 1 - x[:-1]])


def digest(result):
    return result.history.x.tobytes(), result.x.tobytes(), result.nfev, result.status


def assert_same_points(workers, batch=2, fun=chained):
    settings = {"history": True, "max_evals": 15}
    here = pyport.least_squares(chained, START, batch=batch or 2, **settings)
    there = pyport.least_squares(fun, START, workers=workers, batch=batch, **settings)
    assert digest(there) == digest(here)
