"""
D-optimal design
================

A custom objective for ``minimize``: the D-optimal design for a polynomial of degree five.

Minimise ``-log det M(P)``, where ``M(P) = sum_x P(x) v(x) v(x)'`` is the information matrix,
with the mean of the design points constrained to 0.2.
"""

import bregman_ab as ab
import matplotlib.pyplot as plt
import numpy as np

places = np.linspace(-1, 1, 101)
basis = np.polynomial.legendre.legvander(places, 5)


def moments(weights):
    return basis.T @ (weights[:, None] * basis)


objective = ab.Objective(
    lambda weights: -np.linalg.slogdet(moments(weights))[1],
    lambda weights: -(basis @ np.linalg.inv(moments(weights)) * basis).sum(axis=1),
)

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
for method in ("bregman", "em", "auto"):
    result = ab.minimize(
        objective,
        ab.Simplex(101),
        (places, 0.2),
        convex=True,
        method=method,
        tol=1e-4,
        history=True,
    )
    print(f"{method}: {result.value:.5f} after {result.iterations} iterations")
    result.history.plot(right, label=method)
left.bar(places, result.point, 0.02)
left.set(xlabel="place", ylabel="share of the measurements")
right.set_xscale("log")
right.legend()
plt.show()
