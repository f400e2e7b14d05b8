"""Choose how many of two products to make, within the hours and material at hand."""

import pyport


def loss(counts):
    return -(5 * counts[0] + 8 * counts[1])


def left_over(counts):
    return [6 - counts[0] - counts[1], 45 - 5 * counts[0] - 9 * counts[1]]


bounds = [(0, None), (0, None)]
print(pyport.minimize_integer(loss, [0, 0], bounds=bounds, constraints=left_over))
