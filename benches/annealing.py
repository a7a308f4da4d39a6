"""The bottleneck curve as linguists compute it: reverse annealing in NumPy."""

import numpy as np


def logarithm(values):
    return np.log(np.maximum(values, 1e-300))


def reverse_annealing(joint, betas):
    """Return I(X;T) - beta I(T;Y) in nats at each beta, from the identity at the largest."""
    source = joint.sum(axis=1)
    meanings, labels = joint / source[:, None], joint.sum(axis=0)
    encoder, values = np.eye(len(source)), np.zeros(len(betas))
    for place in np.argsort(betas)[::-1]:
        beta, last = betas[place], np.inf
        while True:
            masses = source @ encoder
            encoder, masses = encoder[:, masses > 1e-15], masses[masses > 1e-15]
            table = encoder.T @ joint
            log_decoder = logarithm(table / masses[:, None])
            compression = source @ (encoder * logarithm(encoder / masses)).sum(axis=1)
            value = compression - beta * ((table * log_decoder).sum() - labels @ logarithm(labels))
            if abs(last - value) < 1e-7:
                break
            scores = np.log(masses) + beta * meanings @ log_decoder.T
            # Exponentials that underflow, and products that do, would be slow.
            encoder, last = np.exp((scores - scores.max(axis=1, keepdims=True)).clip(-200)), value
            encoder /= encoder.sum(axis=1, keepdims=True)
        values[place] = value
    return values
