"""
D-optimal design
================

An objective of your own: the best places to measure a quintic.

Minimise ``-log det M(P)``, where ``M(P) = sum_x P(x) v(x) v(x)'``,
with the mean place held at 0.2.
"""

import bregman_ab as ab
import matplotlib.pyplot as plt
import numpy as np

places = np.linspace(-1, 1, 101)
basis = np.polynomial.legendre.legvander(places, 5)


def omega(weights):
    moments = basis.T @ (weights[:, None] * basis)
    gradient = -(basis @ np.linalg.inv(moments) * basis).sum(axis=1)
    # Shifted so that its mean under the weights is the objective.
    return gradient - np.linalg.slogdet(moments)[1] - weights @ gradient


figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
for method in ("bregman", "em", "auto"):
    result = ab.minimize(
        omega, ab.Simplex(101), (places, 0.2), convex=True, method=method, tol=1e-7, history=True
    )
    print(f"{method}: {result} after {result.iterations} iterations")
    result.history.plot(right, label=method)
left.bar(places, result.point, 0.02)
left.set(xlabel="place", ylabel="share of the measurements")
right.legend()
plt.show()
