"""Fit the straight line of the lecture notes."""

import numpy as np

import pyport

x = np.arange(10)
y = [1.1, 2.9, 5.2, 6.8, 9.1, 11.2, 12.8, 15.1, 17.0, 18.8]

line = pyport.linear_fit(np.column_stack([x**0, x]), y, names=["offset", "slope"])
print(line)
print(f"rank {line.rank}, correlation {line.correlation[0, 1]:.3f}")
