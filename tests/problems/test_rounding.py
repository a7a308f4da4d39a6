"""Data that differ only by rounding, sit far from zero, or were computed in single precision."""

import bregman_ab as ab
import numpy as np
import pytest
from bregman_ab import channels, quantum
from peers import jax
from scipy.special import entr, logsumexp
from stress.applied import unitary

may_miss = pytest.mark.filterwarnings("ignore::bregman_ab.ConvergenceWarning")
PRECISIONS = [np.complex128, np.complex64]


def assert_solved(result, truth, within=1e-12):
    assert result.converged
    assert result.lower - within <= truth <= result.upper + within


def ring(order, power, turn=0.0, kind=np.complex128):
    return (np.sqrt(power) * np.exp(2j * np.pi * (np.arange(order) + turn) / order)).astype(kind)


def roughly(rng, value, size, kind=np.float64):
    return kind(value) * (1 + np.finfo(kind).eps * rng.integers(-2, 3, size)).astype(kind)


@pytest.mark.parametrize("kind", PRECISIONS)
@pytest.mark.parametrize(("order", "power", "turn"), [(8, 2, 0), (4, 2, 0.5), (16, 1, 0.5)])
def test_psk_at_its_own_power_is_not_limited(order, power, turn, kind):
    law = channels.Constellation(ring(order, power, turn, kind), 0.4 * power**0.5)
    free = ab.channel_capacity(law).value
    assert_solved(ab.channel_capacity(law, max_cost=power), free, 1e-9)
    np.testing.assert_allclose(ab.capacity_cost_curve(law, points=3).capacities, free, atol=2e-9)


@pytest.mark.parametrize("kind", [np.float64, np.float32])
@pytest.mark.parametrize("seed", range(4))
class TestEqualToRounding:
    """Six symbols cost the limit, give or take two roundings. Two more may cost twice that."""

    @pytest.fixture(params=[0, 2])
    def cost(self, request, seed, kind):
        return np.append(
            roughly(np.random.default_rng(seed), 0.3, 6, kind), [kind(0.6)] * request.param
        ).astype(kind)

    @pytest.mark.parametrize("method", ["auto", "em"])
    def test_capacity(self, cost, method):
        assert_solved(ab.channel_capacity(np.eye(len(cost)), cost, 0.3, method=method), np.log2(6))

    def test_a_batch_and_states(self, cost):
        batch = ab.channel_capacity_batch(np.eye(len(cost)), cost, [0.3])
        assert batch.capacities == pytest.approx(np.log2(6), abs=1e-9)
        assert_solved(quantum.cq_capacity(np.eye(len(cost)), cost, 0.3), np.log2(6))

    def test_an_energy(self, cost):
        result = quantum.ea_capacity([np.eye(len(cost))], np.diag(cost), 0.3)
        assert_solved(result, 2 * np.log2(6))

    def test_a_limit_or_an_equality_of_the_general_engine(self, cost):
        truth = np.log2(len(cost) / 6)
        for given in ({"at_most": (cost, 0.3)}, {"constraints": (cost, 0.3)}):
            result = ab.minimum_divergence(**given, tol=1e-4)
            assert result.value == pytest.approx(truth, abs=1e-4)
        result = quantum.minimum_divergence(at_most=(np.diag(cost), 0.3), tol=1e-4)
        assert result.value == pytest.approx(truth, abs=1e-4)


@pytest.mark.parametrize("seed", range(5))
def test_an_observable_that_is_a_multiple_of_the_identity_to_rounding(seed):
    turn = unitary(np.random.default_rng(seed), 4)
    observable = 0.3 * turn @ turn.conj().T
    assert_solved(quantum.minimum_divergence(at_most=([observable], [0.3])), 0)
    assert_solved(quantum.rate_distortion(np.eye(2) / 2, observable, max_distortion=0.3), 0)


def test_costs_far_from_zero_still_bind():
    result = ab.channel_capacity(np.eye(2), [1e9, 1e9 + 1], 1e9 + 0.25, base="e")
    assert_solved(result, entr([0.25, 0.75]).sum())


@pytest.mark.parametrize("seed", range(5))
def test_distortions_that_tie_to_rounding_at_the_lossless_end(seed):
    """On a ring of six, each symbol may go to two outputs. Three outputs then serve all."""
    near = np.eye(6) + np.roll(np.eye(6), 1, axis=1) > 0
    distortion = np.where(near, roughly(np.random.default_rng(seed), 0.3, (6, 6)), 1)
    assert_solved(ab.rate_distortion(None, distortion, max_distortion=0.3), np.log2(3))
    assert_solved(ab.rate_distortion(None, -distortion, exact_distortion=-0.3), np.log2(3))
    assert ab.rate_distortion_curve(None, distortion, points=3).rates[0] == pytest.approx(
        np.log2(3)
    )


SAMPLES = np.array([0, 1, 3, 4, 9, 11, 12])


@pytest.mark.parametrize("offset", [1.7e9, 1.7e15, 17 * 10**14, 17 * 10**17, -17 * 10**17])
@pytest.mark.parametrize(
    "target", [{"max_rate": 0.5}, {"max_rate": 0}, {"beta": 0.3}, {"max_distortion": 2}]
)
def test_free_points_among_timestamps(offset, target):
    near, far = (
        ab.rate_distortion(None, ab.PointDistortion(SAMPLES + by, None), **target)
        for by in (0, offset)
    )
    assert_solved(far, near.value, 2e-9)
    assert far.points == pytest.approx(
        near.points + offset, abs=1e-4 + abs(np.spacing(float(offset)))
    )


@may_miss
@pytest.mark.parametrize("target", [{"max_rate": 0}, {"max_rate": 0.5}, {"beta": 0.3}])
def test_free_points_that_no_shift_brings_near_zero(target):
    """A sample of next to no weight lies at zero, so the others' places have only a few digits."""
    source = np.append(np.ones(7), 1e-60)
    far = ab.rate_distortion(
        source, ab.PointDistortion(np.append(SAMPLES + 1.7e15, 0), None), **target
    )
    near = ab.rate_distortion(None, ab.PointDistortion(SAMPLES, None), **target)
    assert far.lower <= near.upper
    assert near.lower <= far.upper


def tilted_entropy(seed, size, finish):
    """Return an objective that computes in single precision, and its minimum."""
    slopes = np.random.default_rng(seed).normal(size=size).astype(np.float32)

    def logs(p):
        return np.log(p.astype(np.float32).clip(1e-30))

    objective = ab.Objective(
        lambda p: finish(p.astype(np.float32) @ (logs(p) + slopes)),
        lambda p: finish(logs(p) + 1 + slopes),
    )
    return objective, -logsumexp(-slopes.astype(float))


@pytest.mark.parametrize("finish", [np.float32, np.float64], ids=["typed", "widened"])
@pytest.mark.parametrize("method", ["auto", "em", "bregman"])
@pytest.mark.parametrize("seed", range(6))
def test_an_objective_in_single_precision(seed, method, finish):
    objective, truth = tilted_entropy(seed, 20, finish)
    with pytest.warns(ab.ConvergenceWarning, match="less than double precision"):
        result = ab.minimize(objective, ab.Simplex(20), convex=True, method=method)
    assert result.lower <= truth <= result.upper < result.lower + 1e-4
    assert_solved(
        ab.minimize(objective, ab.Simplex(20), convex=True, method=method, tol=1e-4), truth
    )


@pytest.mark.parametrize("seed", range(4))
def test_least_squares_from_jax_with_a_limit_that_binds(seed):
    rng = np.random.default_rng(seed)
    matrix, best = rng.normal(size=(40, 12)), rng.dirichlet(np.ones(12))
    # The gradient at `best` is minus the first unit vector, which the limit on that entry balances.
    miss = np.linalg.lstsq(matrix.T, -np.eye(12)[0], rcond=None)[0]
    aim = matrix @ best - miss

    def squares(p):
        return ((jax.numpy.asarray(matrix) @ p - aim) ** 2).sum() / 2

    objective = ab.Objective(jax.jit(squares), jax.jit(jax.grad(squares)))
    result = ab.minimize(
        objective, ab.Simplex(12), at_most=(np.eye(12)[0], best[0]), convex=True, tol=1e-4
    )
    assert_solved(result, miss @ miss / 2)


def test_a_concave_objective_in_single_precision_is_still_refuted():
    with pytest.raises(ValueError, match="not the gradient of a convex"):
        ab.minimize(lambda p: np.float32(-np.log(p)), ab.Simplex(5), convex=True)


def test_exact_coefficients_that_look_like_single_floats_cost_no_accuracy():
    slopes = np.random.default_rng(0).normal(size=9).astype(np.float32).astype(float)
    assert_solved(ab.minimize(lambda p: slopes, ab.Simplex(9), convex=True), slopes.min())


def test_projectors_in_single_precision():
    turn = unitary(np.random.default_rng(0), 2)
    key = [np.outer(ket, ket.conj()).astype(np.complex64) for ket in turn.T]
    flip = turn @ np.array([[0, 1], [1, 0]]) @ turn.conj().T
    truth = 1 - entr([0.11, 0.89]).sum() / np.log(2)
    assert_solved(quantum.key_rate([np.eye(2)], key, (flip, 0.78)), truth, 1e-6)


@pytest.mark.parametrize("top", [1e3, 1e9, 1e14])
def test_the_least_cost_among_costs_of_many_sizes_allows_one_symbol(top):
    cost = np.append(0, np.geomspace(1e-3, top, 40))
    assert_solved(ab.channel_capacity(np.eye(41), cost, 0), 0)


@pytest.mark.parametrize("kind", [np.complex128, np.complex64])
@pytest.mark.parametrize(("sigma", "room"), [(0.1, 0), (0.2, 0), (0.2, 1e-7), (0.2, 1e-6)])
def test_qam_at_the_cost_of_its_inner_ring_is_that_ring(kind, sigma, room):
    levels = np.array([-3, -1, 1, 3]) / 10**0.5
    points = (levels[:, None] + 1j * levels).ravel().astype(kind)
    inner = ab.channel_capacity(channels.Constellation(points[abs(points) < 0.5], sigma))
    result = ab.channel_capacity(channels.Constellation(points, sigma), max_cost=0.2 + room)
    assert result.converged
    assert inner.lower <= result.upper <= inner.upper + 1e-9 + 30 * room


@pytest.mark.parametrize("kind", [np.float16, np.float32])
def test_whole_numbers_in_a_narrow_type_are_not_rounded_to_their_limit(kind):
    """The limit leaves a quarter for the dearer symbol."""
    cost, limit, entropy = kind([2000, 2004]), kind(2001), entr([0.25, 0.75]).sum() / np.log(2)
    assert_solved(ab.channel_capacity(np.eye(2), cost, limit), entropy)
    assert_solved(ab.minimum_divergence(None, at_most=(cost, limit)), 1 - entropy)
    assert_solved(quantum.ea_capacity([np.eye(2)], np.diag(cost), limit), 2 * entropy)


def test_a_narrow_limit_just_below_the_greatest_entry_binds():
    limit = np.float16(0.999)
    result = ab.minimize(
        lambda p: np.array([0.0, -1]), ab.Simplex(2), at_most=([0, 1], limit), convex=True
    )
    assert_solved(result, -float(limit))
