"""Time and memory of `linear_fit` against `numpy.linalg.lstsq`.

Time is CPU time, the best of three. Memory is the rise in the peak resident size of a
fresh process, since LAPACK's work space is hidden from Python's own tracing.
"""

import time

import numpy as np

import pyport
from benchmarks.timing import in_fresh_process, peak_bytes

CASES = [(1_000_000, 20, False), (1_000_000, 20, True), (20_000, 200, False)]


def ours(design, y, sigma):
    result = pyport.linear_fit(design, y, sigma=sigma)
    assert np.isfinite(result.stderr).all()
    return result.params


def lstsq(design, y, sigma):
    if sigma is not None:
        design, y = design / sigma[:, None], y / sigma
    return np.linalg.lstsq(design, y)[0]


def measure(solve, rows, columns, is_weighted):
    """Return the seconds, the extra memory in units of the design, and the solution."""
    rng = np.random.default_rng(0)
    design = rng.normal(size=(rows, columns))
    y = design @ np.ones(columns) + rng.normal(size=rows)
    sigma = rng.uniform(1, 2, rows) if is_weighted else None
    before, times = peak_bytes(), []
    for _ in range(3):
        start = time.process_time()
        solution = solve(design, y, sigma)
        times.append(time.process_time() - start)
    return min(times), (peak_bytes() - before) / design.nbytes, solution


def main():
    print("| Design | linear_fit | lstsq | Ratio | Extra memory, in designs | Gap |")
    print("|---|---|---|---|---|---|")
    for case in CASES:
        rows, columns, is_weighted = case
        seconds, memory, solution = in_fresh_process(measure, ours, *case)
        peer_seconds, peer_memory, peer_solution = in_fresh_process(
            measure, lstsq, *case
        )
        print(
            f"| {rows:,} × {columns}{', weighted' if is_weighted else ''} "
            f"| {seconds:.2f} s | {peer_seconds:.2f} s | {seconds / peer_seconds:.2f} "
            f"| {memory:.2f} against {peer_memory:.2f} "
            f"| {abs(solution - peer_solution).max():.0e} |"
        )
