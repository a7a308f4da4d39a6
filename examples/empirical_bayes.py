"""
Empirical Bayes with the NPMLE
==============================

Estimate the prior of many noisy effects by nonparametric maximum likelihood (NPMLE), and shrink
each estimate to its posterior mean.
"""

import bregman_ab as ab
import matplotlib.pyplot as plt
import numpy as np

rng = np.random.default_rng(0)
effects = np.where(rng.random(20_000) < 0.8, 0, rng.normal(3, 1, 20_000))
estimates = effects + rng.normal(size=len(effects))

grid = np.linspace(-2, 8, 101)
fit = ab.mixture_proportions(-((estimates[:, None] - grid) ** 2) / 2, log=True)
shrunk = fit.posterior() @ grid
print(fit)
raw, left_over = (np.mean((guess - effects) ** 2) for guess in (estimates, shrunk))
print(f"Squared error: {raw:.2f} raw, {left_over:.2f} shrunk")

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
left.hist(estimates, 80, density=True, color="0.8", label="estimates")
kept = fit.proportions > 0
left.stem(grid[kept], fit.proportions[kept], basefmt=" ", label="maximum-likelihood prior")
left.set(xlabel="effect", ylabel="density, or mass")
left.legend()
order = estimates.argsort()
right.plot(estimates[order], estimates[order], ":", color="0.5", label="no shrinkage")
right.plot(estimates[order], shrunk[order], label="posterior mean")
right.set(xlabel="estimate", ylabel="effect")
right.legend()
plt.show()
