"""List the minima of the six-hump camel function, on two cores."""

import pyport


def camel(point):
    x, y = point
    return (4 - 2.1 * x**2 + x**4 / 3) * x**2 + x * y + 4 * (y**2 - 1) * y**2


if __name__ == "__main__":
    bounds = [(-2, 2), (-1, 1)]
    print(pyport.multistart(camel, 24, method="simplex", bounds=bounds, workers=2))
