"""Channels that are given by a law."""

import bregman_ab as ab
import numpy as np
import pytest
from bregman_ab.channels import Binomial, Constellation, Family, Gaussian, Poisson
from scipy import stats
from scipy.special import comb, expit, rel_entr

NOISE = np.linspace(-11, 11, 501)
DENSITY = np.exp(-(NOISE**2) / 2) / np.exp(-(NOISE**2) / 2).sum()


def divergences(channel, result, inputs):
    """Return D(W(.|x) || q) in nats, with a quadrature and outputs of its own."""
    if isinstance(channel, Gaussian | Constellation):
        offsets = (inputs[:, None, None] - result.points) / channel.sigma + NOISE[:, None]
        return (-(NOISE**2) / 2 - np.log(np.exp(-(offsets**2) / 2) @ result.input)) @ DENSITY

    def rows(x):
        if isinstance(channel, Binomial):
            return stats.binom.pmf(np.arange(channel.trials + 1), channel.trials, x[:, None])
        return stats.poisson.pmf(np.arange(2 * channel.peak + 60), x[:, None] + channel.dark)

    return rel_entr(rows(inputs), (result.input @ rows(result.points)).clip(1e-300)).sum(axis=1)


@pytest.mark.parametrize(
    ("channel", "bits", "points"),
    [
        (Gaussian(1), 0.4859441541, 2),
        (Gaussian(3), 1.2715352064, 4),
        (Gaussian(3e-6, 1e-6), 1.2715352064, 4),
        (Gaussian(6), 1.951256787, 6),
        (Gaussian(0), 0, 1),
        (Binomial(1), 1, 2),
        (Binomial(2), np.log2(17 / 8), 3),
        (Binomial(20), 2.141201914, 7),
        (Poisson(10), 1.3212870195, 4),
    ],
)
def test_known_capacities(channel, bits, points):
    result = ab.channel_capacity(channel)
    assert (result.status, len(result.points)) == ("converged", points)
    assert result.capacity == pytest.approx(bits, abs=1e-9)


def test_the_third_point_appears():
    assert [len(ab.channel_capacity(Gaussian(a)).points) for a in (1.66, 1.67)] == [2, 3]


def drawn(seed):
    rng = np.random.default_rng(seed)
    size, share = 10 ** rng.uniform(-1, 1), rng.choice([None, rng.uniform(0.03, 0.4)])
    channel, low, high, power = [
        (Gaussian(size), -size, size, 2),
        (Poisson(size**2, rng.choice([0, 1.5])), 0, size**2, 1),
        (Binomial(1 + int(size**2)), 0, 1, 1),
    ][seed % 3]
    return channel, np.linspace(low, high, 1501), power, share and share * high**power


@pytest.mark.parametrize("max_iter", [0, 1000])
@pytest.mark.parametrize("seed", range(30))
@pytest.mark.filterwarnings("ignore::bregman_ab.ConvergenceWarning")
def test_no_input_beats_the_upper_bound(seed, max_iter):
    channel, grid, power, limit = drawn(seed)
    result = ab.channel_capacity(channel, max_cost=limit, base="e", max_iter=max_iter)
    assert result.converged or max_iter == 0
    assert result.input @ divergences(channel, result, result.points) == pytest.approx(
        result.value, abs=1e-12
    )
    if limit is None:
        assert divergences(channel, result, grid).max() <= result.upper + 1e-12
    else:
        # The bound's own q has a trace of every input, so the grid's capacity stands in for it.
        assert result.input @ result.points**power <= limit * (1 + 1e-14)
        assert (
            ab.channel_capacity(
                on_a_grid(channel, grid[::5]), grid[::5] ** power, limit, base="e", tol=1e-7
            ).lower
            <= result.upper
        )


def on_a_grid(channel, inputs):
    if isinstance(channel, Binomial):
        return stats.binom.pmf(np.arange(channel.trials + 1), channel.trials, inputs[:, None])
    if isinstance(channel, Poisson):
        return stats.poisson.pmf(np.arange(2 * channel.peak + 60), inputs[:, None] + channel.dark)
    outputs = np.arange(-channel.amplitude - 9, channel.amplitude + 9, 0.1)
    return 0.1 * stats.norm.pdf(outputs, inputs[:, None])


@pytest.mark.parametrize("channel", [Gaussian(3), Poisson(10), Binomial(20)])
def test_no_grid_of_100001_inputs_does(channel):
    result = ab.channel_capacity(channel)
    grid = ab.channel_capacity(on_a_grid(channel, np.linspace(*result.points[[0, -1]], 100_001)))
    assert result.lower - 1e-8 <= grid.lower <= result.upper


@pytest.mark.parametrize("channel", [Gaussian(50), Binomial(1000)])
def test_many_points(channel):
    result = ab.channel_capacity(channel, base="e")
    grid = np.linspace(*result.points[[0, -1]], 401)
    assert divergences(channel, result, grid).max() <= result.upper + 1e-11 <= result.lower + 1e-9


def test_a_power_limit_alone_gives_shannons_formula():
    curve = ab.capacity_cost_curve(Gaussian(14), costs=[2, 0, 0.5])
    np.testing.assert_allclose(curve.capacities, np.log2(1 + curve.costs) / 2, atol=1e-9)
    np.testing.assert_allclose(np.nansum(curve.inputs * curve.points**2, axis=1), curve.costs)


def test_a_curve_runs_from_nothing_to_the_capacity():
    curve = ab.capacity_cost_curve(Poisson(10), points=6)
    assert curve.capacities[[0, -1]] == pytest.approx([0, 1.3212870195], abs=1e-9)


def binomial(trials):
    """Return the pmf at one chance. A family calls it often, and SciPy's is slow to call."""
    counts = np.arange(trials + 1)
    ways = comb(trials, counts)
    return lambda chance: ways * chance**counts * (1 - chance) ** (trials - counts)


def test_a_family_says_that_it_was_sampled():
    family = Family(binomial(20), 0, 1)
    result = ab.channel_capacity(family)
    assert (result.status, result.converged, len(result.points)) == ("sampled", True, 7)
    assert result.capacity == pytest.approx(2.141201914, abs=1e-9)
    assert ab.capacity_cost_curve(family, costs=[0.1]).statuses == ("sampled",)


@pytest.mark.parametrize("sigma", [0.1, 0.7, 3])
def test_shaped_pam_and_its_square(sigma):
    levels = np.array([-3.0, -1, 1, 3])
    pam = ab.channel_capacity(Constellation(levels, sigma), max_cost=3, base="e")
    found = divergences(Constellation(levels, sigma), pam, levels)
    assert pam.lower - 1e-13 <= pam.input @ found <= pam.upper
    assert (found - pam.multipliers * (levels**2 - 3)).max() <= pam.upper + 1e-13
    turned = (levels[:, None] + 1j * levels).ravel() * np.exp(0.3j)
    qam = ab.capacity_cost_curve(Constellation(turned, sigma), costs=[6], base="e")
    assert qam.capacities[0] == pytest.approx(2 * pam.value, abs=2e-9)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Gaussian(-1), "amplitude is -1"),
        (lambda: Gaussian(1, 0), "sigma is 0"),
        (lambda: Family(np.cos, 1, 0), "high is 0"),
        (lambda: ab.channel_capacity(Gaussian(1), max_cost=-1), "cannot be met"),
        (lambda: ab.channel_capacity(Gaussian(1), [1], 1), "built-in cost"),
        (lambda: ab.channel_capacity(Gaussian(1e12)), "limit|free"),
        (lambda: ab.channel_capacity(Poisson(1), method="em"), "only method 'auto'"),
        (lambda: ab.channel_capacity(Family(lambda x: [x, 1], 0, 1)), "sums to"),
        (lambda: ab.channel_capacity(Constellation([])), "give a vector"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_a_shaping_curve_starts_from_the_innermost_points():
    curve = ab.capacity_cost_curve(Constellation([-3, -1, 1, 3]), points=4)
    assert curve.converged
    assert (curve.costs[0], curve.capacities[0]) == pytest.approx((1, 0.4859441541), abs=1e-9)


@pytest.mark.parametrize(("half", "high"), [(1, 1e5), (1e-9, 1e-3), (1, 1e30), (1e7, 1e12)])
def test_a_dose_response_over_a_wide_range(half, high):
    """It is the binomial channel, but for the chances that the greatest dose does not reach."""
    responses = binomial(10)
    found = ab.channel_capacity(Family(lambda dose: responses(dose / (half + dose)), 0, high))
    expected = Family(responses, 0, high / (half + high))
    assert found.value == pytest.approx(ab.channel_capacity(expected).value, abs=2e-9)


@pytest.mark.parametrize(
    ("chance", "low", "high"),
    [
        (lambda x: np.exp(-((x - 2) ** 2)), -1e6, 3e6),
        (lambda x: float(x > 0.3337), 0, 1),
        (lambda x: expit(1e6 * (x - 123.456)), 0, 1e4),
    ],
    ids=["a bump near zero", "a jump", "a steep rise"],
)
def test_a_response_within_a_small_part_of_the_range(chance, low, high):
    found = ab.channel_capacity(Family(lambda x: [chance(x), 1 - chance(x)], low, high), tol=1e-6)
    assert found.value == pytest.approx(1, abs=1e-6)


def test_a_large_dark_count_is_gaussian_noise():
    result = ab.channel_capacity(Poisson(3000, dark=1e7), tol=1e-6)
    limit = ab.channel_capacity(Gaussian(1500, 1e7**0.5))
    assert result.value == pytest.approx(limit.value, abs=1e-4)
    assert result.output @ np.arange(len(result.output)) == pytest.approx(
        1e7 + result.input @ result.points, abs=1e-3
    )
