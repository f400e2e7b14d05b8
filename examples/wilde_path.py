"""Draw ROTAX's stages on Wilde's problem, after Fig. 5 of Suzuki's report."""

import numpy as np

from pyport import classic, plot


def wilde(x):
    return -np.exp((x[0] - 1) ** 2 + (x[1] - 2) ** 2)


def constraints(x):
    u, v = x
    return [u, v, u - v**2, v - np.exp(-u), v - 2 * (u - 1) ** 2]


result = classic.rotax(wilde, [1.0, 1.0], constraints=constraints, weight=50)
axes = plot.search_path(
    result, wilde, constraints=constraints, window=((0.2, 2.0), (0.1, 1.5))
)
axes.legend(loc="upper center")
axes.set_title("Wilde's problem: the end of each penalty stage")
axes.figure.savefig("wilde_path.png", dpi=120)
print(f"Saved wilde_path.png; the last stage ends at {result.x}")
