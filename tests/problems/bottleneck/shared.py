"""Inputs that the point's and the curve's tests share."""

import numpy as np


def random_joint(seed, n=10, m=4):
    return np.random.default_rng(seed).dirichlet(np.full(n * m, 0.5)).reshape(n, m)
