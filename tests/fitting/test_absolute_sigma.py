"""Every kind of fit reads `absolute_sigma` in the same way."""

from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from pyport import expand, fit, fit_many, linear_fit

X = np.linspace(0.1, 3, 12)
Y = np.exp(-(X**2)) + 0.01 * np.sin(9 * X)


def bell(x, height, width):
    return height * np.exp(-((x / width) ** 2))


FITS = {
    "fit": partial(fit, bell, X, Y),
    "fit_many": partial(fit_many, bell, X, [Y], [1, 1]),
    "linear_fit": partial(linear_fit, np.vander(X, 2), Y),
    "expand": partial(expand, Y, X, 1, (0.5, 2)),
}
every_fit = pytest.mark.parametrize("run", FITS.values(), ids=FITS)


@every_fit
@pytest.mark.parametrize("value", ["False", "", 0.5, [False], np.ones(12)])
def test_what_is_no_truth_value_is_refused(run, value):
    with pytest.raises(TypeError, match="absolute_sigma must be True or False"):
        run(sigma=0.5, absolute_sigma=value)


@every_fit
def test_plain_truth_values_are_accepted(run):
    def errors(value):
        return run(sigma=0.5, absolute_sigma=value).stderr

    assert (errors(True) != errors(False)).all()
    for value in None, 0, 1, 1.0, np.False_, np.True_, np.int64(1), np.array(True):
        assert_array_equal(errors(value), errors(bool(value)))
