"""
Information bottleneck of handwritten digits
============================================

The information bottleneck (IB) clusters pixel positions by their information about the digit.

The data is the UCI optical digits set (E. Alpaydin and C. Kaynak, 1998), as scikit-learn ships
it. X is the pixel position of a unit of ink, and Y is the digit that it belongs to.
"""

import bregman_ab as ab
import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_digits

images, digits = load_digits(return_X_y=True)
ink = images.T @ np.eye(10)[digits]

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
for alpha, label in ((1, "usual"), (0.5, "generalised, alpha = 0.5"), (0, "deterministic")):
    curve = ab.information_bottleneck_curve(ink, alpha=alpha)
    curve.plot(left, label=label)
    print(f"{label}: {curve}")
left.legend()

result = ab.information_bottleneck(ink, beta=50, clusters=6, restarts=32)
print(result)
clusters = np.ma.masked_where(ink.sum(axis=1) < 100, result.encoder.argmax(axis=1))
right.imshow(clusters.reshape(8, 8), cmap="tab10", vmin=0, vmax=9)
right.set(title="Six clusters of pixels", xticks=[], yticks=[])
plt.show()
