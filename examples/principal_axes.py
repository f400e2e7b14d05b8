"""Find the stiff and the soft direction at the bottom of Rosenbrock's valley."""

import pyport


def valley(x):
    return 1 + 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2


axes = pyport.principal_axes(valley, pyport.minimize(valley, [-1.2, 1]).x)
for curvature, direction in zip(axes.curvatures, axes.directions, strict=True):
    print(f"curvature {curvature:8.2f} along {direction.round(3)}")
