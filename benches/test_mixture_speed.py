"""Mixtures beside R's mixsqp and NumPy loops, and continuous channels beside a grid."""

import shutil
import subprocess
from pathlib import Path

import bregman_ab as ab
import matrix_free
import mixture_loops
import numpy as np
import problems
import pytest


def proved_gap(likelihoods, proportions):
    return np.log(((1 / (likelihoods @ proportions)) @ likelihoods).max() / len(likelihoods))


def has_mixsqp():
    command = ["Rscript", "-e", "library(mixsqp)"]
    return (
        shutil.which("Rscript")
        and not subprocess.run(command, capture_output=True, check=False).returncode
    )


@pytest.mark.parametrize("shape", [(100_000, 100), (1_000_000, 40), (20_000, 800)])
def test_many_rows(compare, tmp_path, shape):
    likelihoods, given, found = (
        problems.normal_scale_mixture(*shape),
        tmp_path / "given",
        tmp_path / "found",
    )
    result = compare.ours(
        f"Mixture of normal scales, {shape[0]:,} x {shape[1]}",
        lambda: ab.mixture_proportions(likelihoods),
    )
    weights = np.full(shape[0], 1 / shape[0])
    seconds, gap = compare.time_loop(lambda: mixture_loops.interior_point(likelihoods, weights))
    compare.beside("interior point in NumPy", seconds, None, (result.gap, gap))
    if not has_mixsqp():
        return
    likelihoods.T.tofile(given)
    command = ["Rscript", Path(__file__).with_name("mixsqp.R"), given, *map(str, shape), found]
    seconds = float(subprocess.run(command, capture_output=True, check=True).stdout)
    gaps = [proved_gap(likelihoods, x) for x in (result.proportions, np.fromfile(found))]
    compare.beside("mixsqp", seconds, 30, gaps)


def test_sparse_reads(compare):
    likelihoods = problems.transcript_reads(1_000_000, 100_000)
    result = compare.ours(
        "Mixture of sparse reads, 1,000,000 x 100,000, to 1e-3",
        lambda: ab.mixture_proportions(likelihoods, tol=1e-3),
    )
    seconds, gap = compare.time_loop(lambda: mixture_loops.squarem(likelihoods, 1e-3))
    compare.beside("SQUAREM in SciPy", seconds, 3, (result.gap, gap))


@pytest.mark.parametrize(("digits", "target"), [(3, None), (9, 2)])
def test_dense_in_the_plane(compare, digits, target):
    (across, down), tol = problems.noisy_circle(10_000, 100), 10.0**-digits
    likelihoods = (across[:, :, None] * down[:, None]).reshape(10_000, -1)
    result = compare.ours(
        f"Mixture in the plane, 10,000 x 10,000, to 1e-{digits}",
        lambda: ab.mixture_proportions(likelihoods, tol=tol),
    )
    given = lambda k: likelihoods[:, k].copy(), lambda weights: weights @ likelihoods, 100, tol
    seconds, gap = compare.time_loop(lambda: matrix_free.constrained_newton(*given))
    compare.beside("constrained Newton in NumPy", seconds, target, (result.gap, gap))


@pytest.mark.parametrize("amplitude", [3, 6, 12])
def test_against_a_grid(compare, amplitude):
    result = compare.ours(
        f"Capacity, Gaussian of amplitude {amplitude}",
        lambda: ab.channel_capacity(ab.channels.Gaussian(amplitude)),
    )
    # The coarsest nodes and shortest tails that keep the quadrature's error below the tolerance.
    inputs, outputs = (
        np.linspace(-amplitude, amplitude, 20_001),
        np.arange(-amplitude - 7, amplitude + 7, 0.25),
    )
    channel = np.exp(-((inputs[:, None] - outputs) ** 2) / 2)
    channel /= channel.sum(axis=1, keepdims=True)
    seconds, grid = compare.time(lambda: ab.channel_capacity(channel))
    compare.beside_yardstick(
        "ours on 20,001 inputs", seconds, 10, (result.gap, abs(result.upper - grid.value))
    )
