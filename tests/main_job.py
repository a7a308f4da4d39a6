"""The main job on an installed package, with nothing but NumPy beside it."""

import sys

import bregman_ab as ab
import numpy as np

levels = np.linspace(-6, 6, 256)
source, squared_error = np.exp(-(levels**2) / 2), (levels[:, None] - levels) ** 2
curve = ab.rate_distortion_curve(source, squared_error, points=20)
fine = curve.distortions > 0.01
np.testing.assert_allclose(curve.rates[fine], -np.log2(curve.distortions[fine]) / 2, atol=1e-3)
assert curve.converged
assert abs(ab.channel_capacity([[1, 0], [0.5, 0.5]]).capacity - np.log2(1.25)) < 1e-9
assert abs(ab.quantum.ea_capacity([np.eye(2)]).capacity - 2) < 1e-9
print(f"{curve} on Python {sys.version.split()[0]}, NumPy {np.__version__}, {ab.instruction_set()}")
