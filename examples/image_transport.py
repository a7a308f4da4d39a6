"""
Optimal transport between two images
====================================

A portrait's brightness is carried onto a ring. The plan between 128x128 pixels would take 2 GB,
and is never formed: the potentials tell where each pixel goes.
"""

import bregman_ab as ab
import matplotlib.pyplot as plt
import numpy as np
from matplotlib.cbook import get_sample_data

side, reg = 128, 10
photograph = plt.imread(get_sample_data("grace_hopper.jpg", asfileobj=False))[:512]
portrait = photograph.reshape(side, 4, side, -1).mean(axis=(1, 3))
places = np.indices((side, side))
ring = np.exp(-((np.hypot(*(places - 63.5)) - 45) ** 2) / 100)

pixels = places.reshape(2, -1).T
result = ab.entropic_transport(
    portrait.ravel(), ring.ravel(), ab.PointDistortion(pixels, pixels), reg
)
print(result)

# Under squared distance, a pixel's mean move is minus half its potential's gradient.
moves = -np.array(np.gradient(result.potentials[0].reshape(side, side))) / 2

figure, panels = plt.subplots(1, 3, figsize=(10, 3.6), layout="constrained")
for panel, image in zip(panels, (portrait, ring, portrait), strict=True):
    panel.imshow(image, cmap="gray")
    panel.set(xticks=[], yticks=[])
some = np.s_[::-1, 4::10, 4::10]
panels[2].quiver(
    *places[some], *moves[some], color="orange", angles="xy", scale_units="xy", scale=1
)
for panel, title in zip(
    panels, ("source", "target", f"mean squared move {result.cost:.0f}"), strict=True
):
    panel.set_title(title)
plt.show()
