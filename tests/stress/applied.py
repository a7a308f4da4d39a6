"""Unique information, key rates and tomography, each with an optimum that is known."""

import bregman_ab as ab
import numpy as np
from scipy.special import entr

from .planted import judge, options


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
    return judge(ab.unique_information(joint, base="e", **options(rng)), second - first)


def key_rate(rng):
    """With the statistics of the conjugate basis, the uncertainty relation is tight."""
    size = rng.integers(2, 5)
    turn, seen = unitary(rng, size), masses(rng, size)
    fourier = np.fft.fft(np.eye(size)) / size**0.5
    observables = [np.outer(row, row.conj()) for row in fourier @ turn.conj()]
    key = [np.diag(row) for row in np.eye(size)]
    result = ab.quantum.key_rate([turn], key, (observables, seen), base="e", **options(rng))
    return judge(result, np.log(size) - entr(seen).sum(), 1e-12)


def tomography(rng):
    """Frequencies that a state gives exactly have that state as their likeliest."""
    size, settings = rng.integers(1, 6, 2)
    bases = np.array([unitary(rng, size) for _ in range(settings)])
    counts = abs(bases @ unitary(rng, size)) ** 2 @ masses(rng, size)
    effects = bases if rng.random() < 0.5 else bases[..., None] * bases[..., None, :].conj()
    return judge(
        ab.quantum.tomography(effects, counts, **options(rng)), -entr(counts).sum() / settings
    )


KINDS = [unique_information, key_rate, tomography]
