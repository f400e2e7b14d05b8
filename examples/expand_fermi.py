"""Expand the charge distribution of lead-208 in ten oscillator functions."""

import numpy as np

import pyport


def fermi(r):
    return 1 / (1 + np.exp((r - 6.62) / 0.546))


series = pyport.expand(fermi, (0, 15), terms=10, bounds=(1, 6), weight=np.square)
print(series)

by_radius, _ = series.profile(4.50287)  # the first function has the target's rms radius
print(f"Tuning p lowers chi2 by a factor of {by_radius / series.chi2:.0f}.")
print(f"At r = 6: {series(6.0):.4f}, against {fermi(6.0):.4f}")
