"""Fit a decay to noisy counts, then again with a redundant parameter."""

import numpy as np

import pyport


def decay(t, height, lifetime, background):
    return height * np.exp(-t / lifetime) + background


def redundant(t, source, efficiency, lifetime, background):
    return decay(t, source * efficiency, lifetime, background)


t = np.linspace(0, 10, 40)
sigma = np.sqrt(decay(t, 900, 2.2, 40))
counts = np.random.default_rng(1).normal(decay(t, 900, 2.2, 40), sigma)
known = {"sigma": sigma, "absolute_sigma": True}

print(pyport.fit(decay, t, counts, [500, 1, 0], **known), end="\n\n")
print(pyport.fit(redundant, t, counts, [500, 1, 1, 0], **known))
