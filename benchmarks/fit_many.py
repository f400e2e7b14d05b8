"""`fit_many` against a loop of SciPy's `curve_fit`, and its cost as the rows grow.

Time is CPU time. Memory is the peak that Python traces, less what the result keeps. The
rows are read from a memory map, in single precision.
"""

import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np
from scipy.optimize import curve_fit

import pyport
from benchmarks.timing import best_time, print_markdown

CURVES, POINTS, NOISE, ROUNDS = 3000, 60, 0.05, 3
SIZES, SHORT_POINTS = (1000, 10_000, 100_000, 1_000_000), 20


def peak(x, height, centre, width, background):
    return height * np.exp(-0.5 * ((x - centre) / width) ** 2) + background


def ringing(x, height, lifetime, frequency, phase):
    return height * np.exp(-x / lifetime) * np.cos(frequency * x + phase)


def sigmoid(x, low, high, middle, width):
    return low + (high - low) / (1 + np.exp((middle - x) / width))


def two_decays(x, fast, short, slow, long):
    return fast * np.exp(-x / short) + slow * np.exp(-x / long)


STARTS = {
    peak: [3, 5, 1, 0.5],
    ringing: [3, 4, 1.5, 0.5],
    sigmoid: [0.5, 3, 5, 0.8],
    two_decays: [6, 0.6, 3, 5],
}


def curves(model, count, points, seed=0):
    """Return x and noisy curves, whose parameters lie within 20% of the start."""
    rng, x = np.random.default_rng(seed), np.linspace(0, 10, points)
    truth = STARTS[model] * rng.uniform(0.8, 1.2, (count, len(STARTS[model])))
    return x, rng.normal(model(x, *truth.T[:, :, None]), NOISE)


def against_curve_fit(model):
    (x, ys), p0 = curves(model, CURVES, POINTS), STARTS[model]

    def ours():
        return pyport.fit_many(model, x, ys, p0)

    def loop():
        with np.errstate(over="ignore"):
            return [curve_fit(model, x, y, p0)[0] for y in ys]

    # Taking turns, so that a slow spell hits both.
    turns = [(best_time(ours, 2), best_time(loop, 1)) for _ in range(ROUNDS)]
    mine, theirs = np.min(turns, axis=0) * 1e6 / CURVES
    fits = ours()
    gap = np.max(abs(fits.params - loop()) / fits.stderr)
    times = f"{mine:.0f} µs", f"{theirs:.0f} µs", f"1/{theirs / mine:.1f}"
    return model.__name__, *times, fits.success.sum(), f"{gap:.0e}"


def cost_of(x, ys):
    began = time.process_time()
    pyport.fit_many(peak, x, ys, STARTS[peak])
    seconds = time.process_time() - began
    tracemalloc.start()
    fits = pyport.fit_many(peak, x, ys, STARTS[peak])
    kept, most = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    memory = f"{kept / 1e6:.1f} MB", f"{(most - kept) / 1e6:.1f} MB"
    per_row = f"{seconds / len(ys) * 1e6:.1f} µs"
    return f"{len(ys):,}", per_row, *memory, f"{fits.success.sum():,}"


def main():
    header = ["Model", "fit_many, per row", "curve_fit", "Ratio", "Converged"]
    print_markdown([*header, "Largest gap, in errors"], map(against_curve_fit, STARTS))
    with tempfile.TemporaryDirectory() as folder:
        shape, chunk = (SIZES[-1], SHORT_POINTS), SIZES[1]
        ys = np.memmap(Path(folder) / "curves", np.float32, "w+", shape=shape)
        for first in range(0, len(ys), chunk):
            x, ys[first : first + chunk] = curves(peak, chunk, SHORT_POINTS, first)
        header = ["Rows", "Time per row", "Results", "Memory beyond them", "Converged"]
        print_markdown(header, (cost_of(x, ys[:size]) for size in SIZES))
