"""Every example runs, draws one figure, and finds what theory says it should."""

import runpy
from pathlib import Path
from types import SimpleNamespace

import matplotlib.pyplot as plt
import numpy as np
import pytest

approx = pytest.approx
SCRIPTS = sorted((Path(__file__).parents[2] / "examples").glob("[a-z]*.py"))


def boltzmann_machine(own):
    # Pairs of visible units cannot see a parity.
    assert own.bars["0 hidden"] == approx(np.full(8, 1 / 8), abs=1e-4)
    assert own.bars["2 hidden"] == approx(own.data, abs=1e-4)


def deletion_channel(own):
    # One bit goes through an erasure channel. Shorter blocks show the receiver more ends.
    assert own.rates[1] == approx(1 - own.chances, abs=1e-4)
    assert (np.diff(list(own.rates.values()), axis=0)[:, 1:] < 0).all()


def image_transport(own):
    arrived = (own.places + own.moves) * own.portrait / own.portrait.sum()
    assert arrived.sum(axis=(1, 2)) == approx([63.5, 63.5], abs=0.05)


def digits_bottleneck(own):
    assert 0 < own.result.relevance < own.result.compression < np.log2(6)


def empirical_bayes(own):
    assert own.fit.proportions[abs(own.grid) < 1].sum() == approx(0.8, abs=0.02)
    assert own.left_over < own.raw / 2


def free_codebook(own):
    assert np.hypot(*own.result.points.T) @ own.result.output == approx(1, abs=0.02)


def gaussian_channel(own):
    peak = own.amplitudes
    assert (np.log2(1 + 2 * peak**2 / (np.pi * np.e)) / 2 < own.capacities).all()
    assert (own.capacities < np.log2(1 + peak**2) / 2).all()


def information_decomposition(own):
    assert own.parts.unique[:, 0] == approx(own.parts.unique[::-1, 1], abs=1e-8)
    assert own.parts.unique[-1, 0] > 0.5


def key_rate(own):
    # The six-state protocol's known threshold.
    assert np.interp(0, own.proved[::-1], own.rates[::-1]) == approx(0.1262, abs=1e-4)


def log_linear_model(own):
    # As R's loglin gives them.
    assert list(own.deviances.values()) == approx([21.7355, 20.2043], abs=1e-4)


def survey_raking(own):
    assert own.opinion[own.answers].mean() > own.opinion.mean() + 0.5
    for fit in own.fits.values():
        found = np.average(own.opinion[own.answers], weights=fit.weights)
        assert found == approx(own.opinion.mean(), abs=0.08)
    assert (own.fit.weights.min(), own.fit.weights.max()) == (0.4, 2.5)


def transport_plans(own):
    # On a line, unregularised transport pairs the quantiles.
    levels = np.linspace(0, 1, 10**6 + 1)[1:] - 5e-7
    first, second = (
        own.places[np.searchsorted(masses.cumsum() / masses.sum(), levels)]
        for masses in (own.source, own.target)
    )
    assert own.result.cost == approx(np.mean((first - second) ** 2), abs=1e-5)


def own_objective(own):
    assert own.result.point @ own.places == approx(0.2)
    assert own.result.point.max() < 1 / 3
    assert (own.result.point > 1e-3).sum() <= 12


def paper_figure(own):
    assert own.best.rate == approx(0.100039, abs=1e-6)


def peak_limited_channel(own):
    assert own.shaped.input @ own.shaped.points**2 == approx(45)
    assert 0 < np.log2(1 + 45 / 1.5**2) / 2 - own.shaped.capacity < 0.05


def photograph(own):
    assert own.curve.rates[0] == approx(own.entropy(own.counts / own.counts.sum()))
    assert (own.curve.rates >= own.shannon - 1e-9).all()


def quantum_channels(own):
    # The coherent information, of the identity and of the antidegradable half.
    found = [result.capacity for result in own.results]
    assert found[0] == approx(1)
    assert found[10:] == approx([0] * 11, abs=1e-7)


def rational_inattention(own):
    best_blind, best_informed = own.profit.mean(axis=0).max(), own.profit.max(axis=1).mean()
    assert best_blind < -own.choice.distortion - own.per_nat * own.choice.rate < best_informed


def tomography(own):
    assert (own.ghz @ own.result.state @ own.ghz).real == approx(0.9 + 0.1 / 8, abs=0.02)


@pytest.mark.parametrize("script", SCRIPTS, ids=lambda script: script.stem)
def test_example(script, monkeypatch):
    plt.close("all")
    shown = []
    monkeypatch.setattr(plt, "show", lambda: shown.extend(plt.get_fignums()))
    names = runpy.run_path(script)
    assert len(shown) == 1
    assert all(axes.has_data() for axes in plt.gcf().axes)
    globals()[script.stem](SimpleNamespace(**names))
