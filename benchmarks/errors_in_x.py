"""`fit` with `sigma_x` beside odrpack: the answers, the time and the memory.

Time is CPU time, the best of three. Memory is the rise in the peak resident size of a
fresh process. Both solvers keep their default tolerances and differences.
"""

import numpy as np
import odrpack

import pyport
from benchmarks.timing import best_time, in_fresh_process, peak_bytes, print_markdown


def line(x, offset, slope):
    return offset + slope * x


def decay(x, height, lifetime, floor):
    return height * np.exp(-x / lifetime) + floor


def peak(x, height, centre, width):
    return height * np.exp(-0.5 * ((x - centre) / width) ** 2)


# A model, its true parameters and sigma_x. In the last, some points have two feet.
CASES = {
    "Line": (line, [1, 2], 0.3),
    "Decay": (decay, [5, 2, 1], 0.1),
    "Peak": (peak, [5, 5, 1], 0.05),
    "Peak, large errors": (peak, [5, 5, 1], 0.4),
}
SIGMA = 0.1
SIZES = 10_000, 100_000


def ours(model, x, y, p0, sigma_x):
    result = pyport.fit(model, x, y, p0, sigma=SIGMA, sigma_x=sigma_x)
    assert result.success
    return result.params, result.stderr, result.chi2


def theirs(model, x, y, p0, sigma_x):
    weights = {"weight_x": sigma_x**-2, "weight_y": SIGMA**-2}
    result = odrpack.odr_fit(lambda x, p: model(x, *p), x, y, p0, maxit=500, **weights)
    return result.beta, result.sd_beta, result.sum_square


def measure(solve, case, points):
    """Return the seconds, the extra bytes and the model's calls, and the answer."""
    (model, truth, sigma_x), rng = CASES[case], np.random.default_rng(0)
    exact, calls = np.linspace(0, 10, points), []
    x, y = rng.normal(exact, sigma_x), rng.normal(model(exact, *truth), SIGMA)
    arguments = x, y, 1.1 * np.array(truth), sigma_x

    def counted(x, *params):
        calls.append(None)
        return model(x, *params)

    before = peak_bytes()
    answer = solve(counted, *arguments)
    memory = peak_bytes() - before
    seconds = best_time(lambda: solve(model, *arguments), 3)
    return np.array([seconds, memory, len(calls)]), answer


def main():
    rows = []
    for case in CASES:
        for points in SIZES:
            cost, (params, errors, chi2) = in_fresh_process(measure, ours, case, points)
            peer_cost, peer = in_fresh_process(measure, theirs, case, points)
            rows.append(
                [
                    case,
                    f"{points:,}",
                    f"{cost[0] / points * 1e6:.0f}",
                    f"{cost[1] / points:.0f}",
                    *(f"{ratio:.1f}" for ratio in cost / peer_cost),
                    f"{abs((params - peer[0]) / errors).max():.0e}",
                    f"{abs(errors / peer[1] - 1).max():.0e}",
                    f"{chi2 / peer[2]:.4f}",
                ]
            )
    header = ["Model", "Points", "µs a point", "Bytes a point", "Time", "Memory"]
    print_markdown([*header, "Calls", "Parameters", "Errors", "χ²"], rows)
