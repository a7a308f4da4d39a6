"""
Raking a survey, with limits on the weights
===========================================

In this simulated survey, the old and the educated answer more often. Raking to the population's
means removes the bias, and limits on the weights trim the largest.
"""

import bregman_ab as ab
import matplotlib.pyplot as plt
import numpy as np

rng = np.random.default_rng(0)
age, has_degree = rng.uniform(18, 80, 200_000), rng.random(200_000) < 0.3
opinion = 0.05 * age + has_degree + rng.normal(size=len(age))
answers = rng.random(len(age)) < 0.003 * np.exp(0.03 * age + has_degree)

population = np.c_[age, has_degree]
sample, means = population[answers], population.mean(axis=0)
fits = {
    "no limits": ab.calibrate_weights(sample, means=means),
    "limits 0.4 and 2.5": ab.calibrate_weights(sample, means=means, ratio_limits=(0.4, 2.5)),
}

print(f"Mean opinion: {opinion.mean():.2f} in truth, {opinion[answers].mean():.2f} unweighted")
figure, panels = plt.subplots(1, 2, figsize=(10, 3.8), sharey=True, layout="constrained")
for panel, (name, fit) in zip(panels, fits.items(), strict=True):
    print(f"With {name}: {np.average(opinion[answers], weights=fit.weights):.2f}")
    for value, label in enumerate(["no degree", "degree"]):
        chosen = sample[:, 1] == value
        panel.plot(sample[chosen, 0], fit.weights[chosen], ".", ms=3, label=label)
    panel.set(title=f"{name}: effective size {fit.effective_size:.0f}", xlabel="age")
panels[0].set_ylabel("weight")
panels[0].legend()
plt.show()
