"""
Compressing a photograph
========================

The rate-distortion curve of a photograph's 256 grey levels under squared error.
"""

import time

import bregman_ab as ab
import matplotlib.pyplot as plt
import numpy as np
from matplotlib import cbook

colour = plt.imread(cbook.get_sample_data("grace_hopper.jpg"))
grey = np.rint(colour @ [0.299, 0.587, 0.114]).astype(int)
counts = np.bincount(grey.ravel(), minlength=256)
levels = np.arange(256)
squared_error = (levels[:, None] - levels) ** 2

start = time.perf_counter()
curve = ab.rate_distortion_curve(counts, squared_error)
seconds = time.perf_counter() - start

# The Shannon lower bound: H(X) minus the maximum entropy of an integer error with that mean square.
errors = np.arange(-2000, 2001)
noise = np.exp(-np.geomspace(1e-5, 40, 2000)[::-1, None] * errors**2)
noise /= noise.sum(axis=1, keepdims=True)


def entropy(p):
    return -(p * np.log2(np.where(p > 0, p, 1))).sum(axis=-1)


shannon = entropy(counts / counts.sum()) - np.interp(
    curve.distortions, noise @ errors**2, entropy(noise)
)
shannon = shannon.clip(0)

print(f"{'distortion':>12} {'rate (bits)':>12} {'Shannon bound':>14} {'gap':>9}")
for row in np.c_[curve.distortions, curve.rates, shannon, curve.gaps][::7]:
    print("{:12.4f} {:12.6f} {:14.6f} {:9.1e}".format(*row))
print(f"{len(curve)} certified points in {seconds:.2f} s, on the {ab.instruction_set()} path")

figure, (left, middle, right) = plt.subplots(1, 3, figsize=(12, 4), layout="constrained")
left.imshow(grey, cmap="gray")
left.set(title="The source: one pixel at a time", xticks=[], yticks=[])
for axes in (middle, right):
    curve.plot(axes, label="R(D)")
    axes.plot(curve.distortions, shannon, "--", label="Shannon lower bound")
    axes.set_xlabel("mean squared error")
middle.legend()
right.set_xscale("symlog", linthresh=0.1)
right.set_xlim(left=0)
plt.show()
