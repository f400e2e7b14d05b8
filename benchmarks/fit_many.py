"""`fit_many` against a loop of SciPy's `curve_fit`, and its cost as the rows grow.

A dark row is all zero, constant, pure noise or sparse counts. Time is CPU time. Memory
is the peak that Python traces, less what the result keeps. The rows are read from a
memory map, in single precision.
"""

import contextlib
import tempfile
import time
import tracemalloc
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from scipy.optimize import curve_fit

import pyport
from benchmarks.timing import best_time, print_markdown

CURVES, SAMPLE, POINTS, NOISE, ROUNDS = 3000, 600, 60, 0.05, 5
COSINE = [3, 2, 2, 0.3]
COSINE_STARTS = COSINE, [2.5, 1.6, 2.2, 0], [1, 1, 1.5, 0], [1, 1, 1, 1]
STRENGTHS = 0, 3, 4, 5, 6, 8
SIZES, SHORT_POINTS = (1000, 10_000, 100_000, 1_000_000), 20


def peak(x, height, centre, width, background):
    return height * np.exp(-0.5 * ((x - centre) / width) ** 2) + background


def ringing(x, height, lifetime, frequency, phase):
    return height * np.exp(-x / lifetime) * np.cos(frequency * x + phase)


def sigmoid(x, low, high, middle, width):
    return low + (high - low) / (1 + np.exp((middle - x) / width))


def two_decays(x, fast, short, slow, long):
    return fast * np.exp(-x / short) + slow * np.exp(-x / long)


def decay(x, height, lifetime, background):
    return height * np.exp(-x / lifetime) + background


def damped_cosine(x, height, lifetime, frequency, background):
    return height * np.exp(-x / lifetime) * np.cos(frequency * x) + background


STARTS = {
    decay: [3, 2, 0.5],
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


def loop(model, x, ys, p0):
    """Return the parameters from `curve_fit`, with NaN where it gives up."""
    params = np.full((len(ys), len(p0)), np.nan)
    with warnings.catch_warnings(action="ignore"):
        for row, y in enumerate(ys):
            with contextlib.suppress(RuntimeError):
                params[row] = curve_fit(model, x, y, p0)[0]
    return params


def times(model, x, ys, p0):
    """Return the seconds per row of `fit_many`, and of the loop on a sample of rows."""
    ours = partial(pyport.fit_many, model, x, ys, p0)
    theirs = partial(loop, model, x, ys[:SAMPLE], p0)
    # Taking turns, so that a slow spell hits both.
    turns = [(best_time(ours, 1), best_time(theirs, 1)) for _ in range(ROUNDS)]
    return np.min(turns, axis=0) / [len(ys), SAMPLE]


def share(model, x, ys, p0):
    return f"{np.divide(*times(model, x, ys, p0)):.2f}"


def with_dark_rows(model):
    (x, ys), p0 = curves(model, CURVES, POINTS), STARTS[model]
    fits = pyport.fit_many(model, x, ys, p0)
    gap = np.max(abs(fits.params - loop(model, x, ys, p0)) / fits.stderr)
    shares, rng = [share(model, x, ys, p0)], np.random.default_rng(1)
    count = len(ys[::3])
    noise = rng.normal(0, NOISE, (count, POINTS))
    sparse = NOISE * rng.poisson(0.1, (count, POINTS))
    for dark in 0, rng.random((count, 1)), noise, sparse:
        ys[::3] = dark
        shares.append(share(model, x, ys, p0))
    return model.__name__, *shares, f"{gap:.0e}"


def faint_signals(model):
    """Return the share of rows with an undetermined parameter, at each strength.

    The strength is the norm of the curve less its mean, over the noise of a point.
    """
    x, rng = np.linspace(0, 10, POINTS), np.random.default_rng(2)
    shape = model(x, *STARTS[model])
    shape -= shape.mean()
    shares = []
    for strength in STRENGTHS:
        curve = 0.5 + strength * NOISE * shape / np.linalg.norm(shape)
        ys = rng.normal(curve, NOISE, (SAMPLE, POINTS))
        fits = pyport.fit_many(model, x, ys, STARTS[model])
        shares.append(f"{np.isinf(fits.stderr).any(axis=1).mean():.1%}")
    return model.__name__, *shares


def in_single_precision(model):
    def single(x, *params):
        return model(np.float32(x), *map(np.float32, params))

    (x, ys), p0 = curves(model, CURVES, POINTS), STARTS[model]
    runs = [partial(pyport.fit_many, each, x, ys, p0) for each in (single, model)]
    seconds = np.min([[best_time(run, 1) for run in runs] for _ in range(ROUNDS)], 0)
    rough, exact = (run() for run in runs)
    gap = np.max(abs(rough.params - exact.params) / exact.stderr)
    change = np.max(abs(rough.stderr / exact.stderr - 1))
    return model.__name__, f"{np.divide(*seconds):.1f}", f"{gap:.0e}", f"{change:.0e}"


def profile_of_cosines(p0):
    """Return the share of the loop's time, and where the time of both goes."""
    x, rng = np.linspace(0, 5, POINTS), np.random.default_rng(0)
    ys = rng.normal(damped_cosine(x, *COSINE), NOISE, (CURVES, POINTS))
    calls = []

    def recorded(x, *params):
        calls.append(params)
        return damped_cosine(x, *params)

    def replay():
        for params in calls:
            damped_cosine(x, *params)

    loop(recorded, x, ys[:SAMPLE], p0)
    their_values = len(calls) / SAMPLE
    calls.clear()
    pyport.fit_many(recorded, x, ys, p0)
    our_values = sum(np.size(params[0]) for params in calls) / CURVES
    ours, theirs = times(damped_cosine, x, ys, p0)
    shares = f"{ours / theirs:.2f}", f"{best_time(replay) / CURVES / ours:.2f}"
    return p0, *shares, f"{our_values:.0f}", f"{their_values:.0f}"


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
    gap = "Largest gap, in errors"
    header = ["Time over the loop's", "Clean", "⅓ zero", "⅓ constant", "⅓ noise"]
    header += ["⅓ sparse", gap]
    print_markdown(header, map(with_dark_rows, STARTS))
    header = ["Undetermined, at a strength of", *STRENGTHS]
    print_markdown(header, map(faint_signals, (decay, peak)))
    header = ["Single precision", "Time over double", gap, "Largest change of an error"]
    print_markdown(header, map(in_single_precision, STARTS))
    header = ["Start", "Time over the loop's", "Share in the model"]
    header += ["Evaluations per row", "curve_fit's"]
    print_markdown(header, map(profile_of_cosines, COSINE_STARTS))
    with tempfile.TemporaryDirectory() as folder:
        shape, chunk = (SIZES[-1], SHORT_POINTS), SIZES[1]
        ys = np.memmap(Path(folder) / "curves", np.float32, "w+", shape=shape)
        for first in range(0, len(ys), chunk):
            x, ys[first : first + chunk] = curves(peak, chunk, SHORT_POINTS, first)
        header = ["Rows", "Time per row", "Results", "Memory beyond them", "Converged"]
        print_markdown(header, (cost_of(x, ys[:size]) for size in SIZES))
