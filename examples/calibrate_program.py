"""Calibrate an outside program on four workers, with a journal.

The program is `tank.awk`, which stands for a simulator that reads a file of settings.
Threads are enough, since each only waits for its own process. Stop this script at any
moment and run it again: it goes on where it was.
"""

import subprocess
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

import pyport

PROGRAM = Path(__file__).with_name("tank.awk").resolve()
LEVELS = [1.71, 1.49, 1.31, 1.18, 1.06, 0.98, 0.91, 0.86]  # measured once a minute


def misfit(x, levels):
    # Calls run at the same time, so each needs a folder of its own.
    with tempfile.TemporaryDirectory() as folder:
        # All 17 digits: some of the steps are tiny.
        Path(folder, "settings").write_text(" ".join(f"{value:.17g}" for value in x))
        run = subprocess.run(
            ["awk", "-f", PROGRAM, "settings"],
            cwd=folder,
            capture_output=True,
            text=True,
        )
    if run.returncode:
        return np.nan  # a failed trial: the search backs off
    return np.array(run.stdout.split(), dtype=float) - levels


with ThreadPoolExecutor(4) as threads:
    result = pyport.least_squares(
        misfit,
        [1.5, 0.2, 0.1],
        args=(LEVELS,),
        bounds=(0, 10),
        workers=threads,
        journal="tank.jsonl",
    )
print(result)
assert result.success
