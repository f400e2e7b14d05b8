import numpy as np
import pytest
from numpy.testing import assert_allclose

from pyport.methods.common.algebra import eigh, inverse, least_norm, solve, svd


def test_the_algebra_is_that_of_numpy():
    matrix = np.array([[2.0, 1.0], [1.0, 3.0]])
    assert_allclose(inverse(matrix), np.linalg.inv(matrix))
    for ours, theirs in zip(eigh(matrix), np.linalg.eigh(matrix), strict=True):
        assert_allclose(ours, theirs)
    for ours, theirs in zip(svd(matrix[:1]), np.linalg.svd(matrix[:1]), strict=True):
        assert_allclose(ours, theirs)
    assert_allclose(least_norm(matrix[:1], np.array([5.0])), [2, 1])
    assert np.isnan(solve(np.ones((2, 2)), np.ones(2))).all()
    with np.errstate(all="ignore"), pytest.raises(np.linalg.LinAlgError):
        inverse(np.ones((2, 2)))
