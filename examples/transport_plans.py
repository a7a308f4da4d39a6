"""
Entropic transport as the regularisation falls
==============================================

The plan between two histograms sharpens into the monotone map of unregularised transport. At the
last ``reg``, nearly all of Sinkhorn's kernel ``exp(-cost / reg)`` would underflow.
"""

import bregman_ab as ab
import matplotlib.pyplot as plt
import numpy as np

places = np.linspace(0, 1, 200)


def bump(centre, width):
    return np.exp(-(((places - centre) / width) ** 2) / 2)


source, target = bump(0.3, 0.12), bump(0.45, 0.05) + 0.7 * bump(0.8, 0.08)
cost = (places[:, None] - places) ** 2
results = {reg: ab.entropic_transport(source, target, cost, reg) for reg in (3e-2, 1e-3, 1e-6)}

figure, panels = plt.subplots(1, 3, figsize=(10, 3.6), sharey=True, layout="constrained")
for panel, (reg, result) in zip(panels, results.items(), strict=True):
    print(result)
    panel.imshow(result.plan**0.5, origin="lower", extent=(0, 1, 0, 1), cmap="Greys")
    panel.set(title=f"reg {reg:g}: cost {result.cost:.4f}", xlabel="target")
panels[0].set_ylabel("source")
plt.show()
