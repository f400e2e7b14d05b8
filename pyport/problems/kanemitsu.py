"""The test functions of Kanemitsu, Miyakoshi and Shimbo, and Zangwill's example."""

from pyport.methods.protocol import Vector
from pyport.problems.suzuki import powell, rosenbrock

# The name, the function, the start, and the value printed for it.
EXPERIMENTS = (
    ("Rosenbrock", rosenbrock, (-1.2, 1.0), 24.2),
    ("Powell's quartic", powell, (3.0, -1.0, 0.0, 1.0), 215.0),
)

ZANGWILL_START = 0.5, 1.0, 0.5


def zangwill(point: Vector) -> float:
    """A quadratic on which the first search of basic Powell does not move (1967)."""
    x, y, z = point.tolist()
    return (x - y + z) ** 2 + (-x + y + z) ** 2 + (x + y - z) ** 2
