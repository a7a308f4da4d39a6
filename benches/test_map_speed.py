"""Problems that are too large to store, beside NumPy loops that use the same structure."""

import runpy
from pathlib import Path
from unittest import mock

import bregman_ab as ab
import likeliest_state
import matrix_free
import numpy as np
import problems
import pytest
from scipy.sparse.linalg import LinearOperator


@pytest.mark.parametrize("qubits", [6, 7, 8])
def test_pauli_tomography(compare, qubits):
    counts = matrix_free.pauli_counts(qubits)
    result = compare.ours(
        f"Tomography, {qubits} qubits in Pauli bases", lambda: ab.quantum.pauli_tomography(counts)
    )

    def peer():
        data = matrix_free.PauliLikelihood(counts)
        return likeliest_state.time_to_prove(likeliest_state.accelerated, data)[1]

    seconds, gap = compare.time_loop(peer)
    compare.beside("accelerated projected gradient in NumPy", seconds, 3, (result.gap, gap))


@pytest.mark.parametrize("side", [64, 256])
def test_gaussian_on_a_grid(compare, side):
    source, points = problems.gaussian_plane(side)
    result = compare.ours(
        f"Rate-distortion, Gaussian on {side}x{side}, beta 10, to 1e-6",
        lambda: ab.rate_distortion(
            source, ab.PointDistortion(points, points), beta=10, base="e", tol=1e-6
        ),
    )
    given = source.reshape(side, side), points[:side, 1], 10, 1e-6
    seconds, gap = compare.time_loop(lambda: matrix_free.separable_blahut(*given))
    compare.beside("separable Blahut with momentum in NumPy", seconds, 3, (result.gap, gap))


@pytest.mark.parametrize(("chance", "target"), [(0.1, None), (0.3, 1.5), (0.5, None)])
def test_deletion_channel_by_products(compare, chance, target):
    with mock.patch("matplotlib.pyplot.show"):
        example = runpy.run_path(Path(__file__).parents[1] / "examples" / "deletion_channel.py")
    channel = example["deletion_channel"](14, chance)
    result = compare.ours(
        f"Capacity, deletion channel on 14 bits from its products, chance {chance}",
        lambda: ab.channel_capacity(channel, base="e"),
    )
    given = channel.operator, channel.entropies
    seconds, gap = compare.time_loop(lambda: matrix_free.capacity_by_products(*given))
    compare.beside("Blahut with momentum in NumPy", seconds, target, (result.gap, gap))


def test_mixture_by_products(compare):
    side = 100
    across, down = problems.noisy_circle(10_000, side)
    operator = LinearOperator(
        (len(across), side**2),
        lambda weights: np.einsum("ik,ik->i", across @ weights.reshape(side, side), down),
        lambda weights: ((across.T * weights) @ down).ravel(),
        dtype=float,
    )
    result = compare.ours(
        "Mixture on a 100x100 grid from its products, 10,000 points",
        lambda: ab.mixture_proportions(operator),
    )
    given = lambda k: operator.matvec(np.eye(1, side**2, k)[0]), operator.rmatvec, side
    seconds, gap = compare.time_loop(lambda: matrix_free.constrained_newton(*given))
    compare.beside("constrained Newton in NumPy", seconds, 1.5, (result.gap, gap))
