"""Mixture proportions beside R's mixsqp, and continuous channels beside a grid."""

import shutil
import subprocess
from pathlib import Path

import bregman_ab as ab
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
def test_against_mixsqp(compare, against, tmp_path, shape):
    if not against and not has_mixsqp():
        pytest.skip("needs R with mixsqp: Debian's r-cran-mixsqp and libopenblas0-pthread")
    likelihoods, given, found = (
        problems.normal_scale_mixture(*shape),
        tmp_path / "given",
        tmp_path / "found",
    )
    result = compare.ours(
        f"Mixture proportions, {shape[0]:,} x {shape[1]}",
        lambda: ab.mixture_proportions(likelihoods),
    )
    likelihoods.T.tofile(given)
    command = ["Rscript", Path(__file__).with_name("mixsqp.R"), given, *map(str, shape), found]
    seconds = float(subprocess.run(command, capture_output=True, check=True).stdout)
    gaps = [proved_gap(likelihoods, x) for x in (result.proportions, np.fromfile(found))]
    compare.beside("mixsqp", seconds, 30, gaps)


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
