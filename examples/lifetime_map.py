"""Fit a fluorescence lifetime at every pixel of an image, and draw the map."""

import matplotlib.pyplot as plt
import numpy as np

import pyport


def decay(t, height, lifetime, background):
    return height * np.exp(-t / lifetime) + background


# A round cell with a long-lived nucleus, and a dead pixel.
t = np.linspace(0, 12, 48)
v, u = np.mgrid[-1:1:48j, -1:1:48j]
is_nucleus = np.hypot(u - 0.2, v + 0.1) < 0.3
lifetime = np.where(is_nucleus, 3.4, 1.8 + 0.4 * u)
height = 300 + 900 * np.exp(-2 * (u**2 + v**2))
expected = decay(t, height[..., None], lifetime[..., None], 30)
image = np.random.default_rng(0).poisson(expected).astype(float)
image[5, 40] = np.nan

counts = image.reshape(-1, t.size)
fits = pyport.fit_many(
    decay,
    t,
    counts,
    {"height": counts[:, 0], "lifetime": 2, "background": 10},
    sigma=np.sqrt(counts),
    absolute_sigma=True,
)
print(fits, fits[0], sep="\n\n")

found = np.where(fits.success, fits.params[:, 1], np.nan).reshape(lifetime.shape)
errors = fits.stderr[:, 1].reshape(lifetime.shape)
figure, panels = plt.subplots(1, 2, figsize=(9, 3.6))
for axes, values, title in zip(
    panels, [found, errors], ["Lifetime (ns)", "Standard error (ns)"], strict=True
):
    figure.colorbar(axes.imshow(values), ax=axes)
    axes.set_title(title)
figure.savefig("lifetime_map.png", dpi=100)
print("\nSaved lifetime_map.png")
