"""A result of every kind that users may store, and all that they can read from it.

To keep a release's fixtures, run this on that commit, with a folder named after it:

    python -m tests.promises.stored.results tests/promises/stored/COMMIT

The pickles name this module's functions, as users' name theirs, so those must stay.
"""

import json
import pickle
import sys
from pathlib import Path

import numpy as np

import pyport
from pyport import classic

T = np.linspace(0, 4, 9)
Y = 3 * np.exp(-0.7 * T) + np.cos(9 * T) / 50


def valley(x):
    return 1 + 10 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2


def residuals(x):
    return np.array([x[0] ** 2 - 1, x[1] - 2])


def fragile(x):
    if x[0] > 50:
        raise ValueError("too far")
    return (x[0] ** 2 - 1) ** 2


def decay(t, a, k, c):
    return a * np.exp(-k * t) + c


def decays(t, terms, k):
    return [t**i * np.exp(-k * t) for i in range(terms)]


def bell(r):
    return 1 / (1 + np.exp(4 * (r - 2)))


def make():
    """Return the results by name."""
    used = pyport.fit(decay, T, Y, [1, 1, 0], sigma=0.02, fixed=["c"])
    view(used)  # which fills its caches
    return {
        "result": pyport.minimize(valley, [0, 0], method="variable-metric"),
        "result with history": pyport.minimize(
            valley, [0, 0], constraints=lambda x: 1 - x @ x, history=True, max_evals=12
        ),
        "fit": pyport.fit(decay, T, Y, [1, 1, 1], bounds={"c": (0.1, None)}),
        "fit after use": used,
        "fit without errors": pyport.fit(decay, T, Y, [1, 1, 0], max_evals=3),
        "fits": pyport.fit_many(decay, T, [Y, Y * np.nan, Y * 0 + 1], [1, 1, 0]),
        "linear fit": pyport.linear_fit(np.column_stack([T, 2 * T, T**0]), Y),
        "minima": pyport.multistart(fragile, [[-2], [2], [3], [99]]),
        "roots": pyport.find_roots(residuals, [3, 3]),
        "axes": pyport.principal_axes(valley, [1, 1]),
        "expansion": pyport.expand(bell, (0, 5), 3, (1, 3), nodes=12, scan=6),
        "own expansion": pyport.expand(Y, T, 2, (0.2, 2), basis=decays, scan=6),
        "rotax": classic.rotax(valley, [0, 0], constraints=lambda x: 1 - x, stages=2),
        "fltsq": classic.fltsq(residuals, [3, 3]),
        "comparison": classic.compare(classic.fltsq, residuals, [3, 3]),
        "scipy method": pyport.scipy_method("simplex", maxfev=9),
    }


def view(item):
    """Return what a user can read from an item, as JSON's types."""
    if isinstance(item, np.ndarray | np.generic):
        return item.tolist()
    if isinstance(item, BaseException):
        return [repr(item), view(item.result)]
    if isinstance(item, dict):
        return {str(key): view(value) for key, value in item.items()}
    if not type(item).__module__.startswith("pyport"):
        return [*map(view, item)] if isinstance(item, list | tuple) else item
    if isinstance(item, int):
        return [type(item).__name__, item.name, int(item)]
    # Only a Fit with errors has axes, so `_computed` asks for those.
    names = {name for name in dir(item) if name[0] != "_"} - {"principal_axes"}
    values = {name: getattr(item, name) for name in sorted(names)}
    fields = {name: value for name, value in values.items() if not callable(value)}
    return view({"type": type(item).__name__, **_computed(item), **fields})


def _computed(item):
    if isinstance(item, pyport.Expansion):
        return {
            "values": item(T),
            "profile": item.profile(1.5),
            "band": item.band(item.model, T),
        }
    if isinstance(item, pyport.Fit) and item.success:
        return {"band": item.band(decay, T), "axes": item.principal_axes}
    return {"items": list(item)} if isinstance(item, list | pyport.Fits) else {}


def write(folder):
    results = make()
    (folder / "results.pickle").write_bytes(pickle.dumps(results))
    lines = [json.dumps([name, view(item)]) for name, item in results.items()]
    (folder / "views.jsonl").write_text("\n".join(lines) + "\n", encoding="utf-8")
    pyport.minimize(valley, [0, 0], max_evals=12, journal=folder / "minimize.jsonl")
    pyport.fit(decay, T, Y, [1, 1, 0], max_evals=12, journal=folder / "fit.jsonl")


if __name__ == "__main__":
    from tests.promises.stored import results  # so that no pickle names __main__

    results.write(Path(sys.argv[1]))
