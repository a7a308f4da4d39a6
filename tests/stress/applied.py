"""Unique information, key rates and tomography, each with an optimum that is known."""

import bregman_ab as ab
import numpy as np
from scipy.special import entr

from .planted import judge, options
from .twins import twinned


def unitary(rng, size):
    return np.linalg.qr(rng.normal(size=(size, size)) + 1j * rng.normal(size=(size, size)))[0]


def masses(rng, *shape):
    """Return rows of probabilities, some of them tiny and some zero."""
    rows = rng.random(shape) ** rng.choice([1, 4, 12]) * (rng.random(shape) < rng.choice([0.6, 1]))
    rows[..., 0] += 1e-3
    return rows / rows.sum(axis=-1, keepdims=True)


def unique_information(rng):
    """If Y can be made from X, then X alone knows I(S;X) - I(S;Y), whatever their own joint is."""
    targets, firsts, seconds = rng.integers(1, 5, 3)
    with_first = masses(rng, targets * firsts).reshape(targets, firsts)
    with_second = with_first @ masses(rng, firsts, seconds)
    joint = (
        with_first[:, :, None] * (with_second / with_first.sum(1)[:, None].clip(1e-300))[:, None]
    )
    first, second = (
        entr(pair).sum() - entr(pair.sum(axis=0)).sum() for pair in (with_first, with_second)
    )
    return judge(
        twinned(rng, ab.unique_information, joint, base="e", **options(rng)), second - first
    )


def key_rate(rng):
    """With the statistics of the conjugate basis, the uncertainty relation is tight."""
    size = rng.integers(2, 5)
    turn, seen = unitary(rng, size), masses(rng, size)
    fourier = np.fft.fft(np.eye(size)) / size**0.5
    observables = [np.outer(row, row.conj()) for row in fourier @ turn.conj()]
    key = [np.diag(row) for row in np.eye(size)]
    result = twinned(
        rng, ab.quantum.key_rate, [turn], key, (observables, seen), base="e", **options(rng)
    )
    return judge(result, np.log(size) - entr(seen).sum(), 1e-12)


def tomography(rng):
    """Frequencies that a state gives exactly have that state as their likeliest."""
    size, settings = rng.integers(1, 6, 2)
    bases = np.array([unitary(rng, size) for _ in range(settings)])
    counts = abs(bases @ unitary(rng, size)) ** 2 @ masses(rng, size)
    effects = bases if rng.random() < 0.5 else bases[..., None] * bases[..., None, :].conj()
    return judge(
        twinned(rng, ab.quantum.tomography, effects, counts, **options(rng)),
        -entr(counts).sum() / settings,
    )


def heavy_tailed_joint(rng):
    """No closed form, but the returned joint must have the marginals and the value."""
    joint = np.exp(rng.choice([3, 15, 30]) * rng.normal(size=rng.integers(2, 11, 3)))
    result, joint = twinned(rng, ab.unique_information, joint, base="e"), joint / joint.sum()
    for axis in (1, 2):
        assert abs(result.joint.sum(axis) - joint.sum(axis)).sum() <= 1e-13
    given_both, given_second = (
        entr(own).sum() - entr(own.sum(axis=0)).sum() for own in (result.joint, joint.sum(axis=1))
    )
    assert abs(result.value - (given_second - given_both)) <= 1e-12
    return result.converged


def incomplete_tomography(rng):
    """The same for effects of any sum, of which all are listed."""
    size, count = rng.integers(1, 5), rng.integers(1, 20)
    kets = (
        rng.normal(size=(count, size)) + 1j * rng.normal(size=(count, size))
    ) * 10 ** rng.uniform(-0.5, 0.5, (count, 1))
    counts = abs(kets.conj() @ unitary(rng, size)) ** 2 @ masses(rng, size)
    result = twinned(rng, ab.quantum.tomography, kets, counts, "all", **options(rng))
    return judge(result, -entr(counts / counts.sum()).sum())


KINDS = [unique_information, heavy_tailed_joint, key_rate, tomography, incomplete_tomography]
