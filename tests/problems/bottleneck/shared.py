"""Inputs and checks that the bottleneck's tests share."""

import numpy as np
import oracles
from scipy.special import rel_entr, softmax


def random_joint(seed, n=10, m=4):
    return np.random.default_rng(seed).dirichlet(np.full(n * m, 0.5)).reshape(n, m)


def objective(joint, encoder, beta, alpha):
    compression, relevance, entropy = oracles.bottleneck_terms(joint, encoder)
    return alpha * compression + (1 - alpha) * entropy - beta * relevance


def value_and_next(joint, encoder, beta):
    """Return an encoder's objective in nats, and the encoder after a plain step."""
    source, table = joint.sum(axis=1), encoder.T @ joint
    masses = table.sum(axis=1)
    compression = source @ rel_entr(encoder, masses).sum(axis=1)
    relevance = rel_entr(table, np.outer(masses, joint.sum(axis=0))).sum()
    logs = np.log((table / masses[:, None]).clip(1e-300))
    return compression - beta * relevance, softmax(
        np.log(masses) + beta * (joint / source[:, None]) @ logs.T, axis=1
    )
