"""Matrices that several of these files use."""

import numpy as np
from oracles import random_kraus

X, Y, Z = np.array([[0, 1], [1, 0]]), np.array([[0, -1j], [1j, 0]]), np.diag([1, -1])
DAMPING = np.array([[[1, 0], [0, 0.7**0.5]], [[0, 0.3**0.5], [0, 0]]])


def unitary(rng, size):
    return random_kraus(rng, 1, size, size)[0]


def turned(basis, matrices):
    return basis @ matrices @ basis.conj().T
