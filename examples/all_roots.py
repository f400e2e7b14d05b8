"""Find all four roots of Himmelblau's equations from one start."""

import pyport


def equations(x):
    return [x[0] ** 2 + x[1] - 11, x[0] + x[1] ** 2 - 7]


print(pyport.find_roots(equations, [0, 0]))
