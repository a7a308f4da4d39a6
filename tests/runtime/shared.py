"""The problems of a batch."""

import numpy as np

RNG = np.random.default_rng(0)
CHANNELS, SOURCES, DISTORTIONS = (
    RNG.dirichlet(np.ones(4), size=(700, 5)),
    RNG.random((700, 5)),
    RNG.random((700, 5, 4)),
)
