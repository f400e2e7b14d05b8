"""A weak peak in a histogram with empty bins and dead channels, with 95% intervals."""

import numpy as np

import pyport


def spectrum(energy, height, centre, width, background):
    return height * np.exp(-0.5 * ((energy - centre) / width) ** 2) + background


energy = np.linspace(600, 720, 61)
counts = np.random.default_rng(0).poisson(spectrum(energy, 7, 662, 6, 0.4))
counts = np.ma.masked_where((energy > 620) & (energy < 630), counts)

result = pyport.fit(
    spectrum,
    energy,
    counts,
    [5, 660, 10, 1],
    bounds={"background": (0, None)},
    loss="poisson",
    intervals=0.95,
)
print(result)
