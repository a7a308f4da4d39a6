import bregman_ab as ab
import numpy as np
import pytest
import xarray as xr
from peers import cp, dit, pid
from scipy.special import entr
from scipy.stats import poisson

AND_SHARED = 1.5 - 0.75 * np.log2(3)


def gate(function):
    return {(function(x, y), x, y): 1 for x in (0, 1) for y in (0, 1)}


@pytest.mark.parametrize("method", ["auto", "em", "bregman"])
@pytest.mark.parametrize(
    ("function", "parts"),
    [
        (lambda x, y: x & y, (0, 0, AND_SHARED, 0.5)),
        (lambda x, y: x ^ y, (0, 0, 0, 1)),
        (lambda x, y: 2 * x + y, (1, 1, 0, 0)),
        (lambda x, y: x + y, (0, 0, 0.5, 1)),
    ],
    ids=["and", "xor", "copy", "sum"],
)
def test_gates(function, parts, method):
    tol = 1e-9 if method == "auto" else 1e-4
    result = ab.unique_information(gate(function), method=method, tol=tol)
    assert result.lower <= parts[0] <= result.upper
    assert (*result.unique, result.shared, result.synergy) == pytest.approx(parts, abs=tol)


def drawn(seed):
    rng = np.random.default_rng(seed)
    shape = rng.integers(2, 5, 3)
    joint = rng.exponential(size=shape) * (rng.random(shape) < rng.choice([0.3, 0.6, 1]))
    joint[0, 0, 0] += 0.1
    return joint / joint.sum()


def conditional_entropy(table):
    return entr(table).sum() - entr(table.sum(axis=0)).sum()


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("seed", range(200))
def test_against_clarabel(seed):
    joint = drawn(seed)
    result, (with_first, with_second) = (
        ab.unique_information(joint, base="e"),
        (joint.sum(2), joint.sum(1)),
    )
    assert result.gap <= 1e-9
    np.testing.assert_allclose(result.joint.sum(2), with_first, atol=1e-13)
    np.testing.assert_allclose(result.joint.sum(1), with_second, atol=1e-13)
    entropy = conditional_entropy(with_second)
    assert entropy - conditional_entropy(result.joint) == pytest.approx(result.value, abs=1e-13)
    # The dual, which has no trouble with zeros: each (x, y) has a log-sum-exp of at most zero.
    first, second = cp.Variable(with_first.shape), cp.Variable(with_second.shape)
    s, x, y = np.nonzero(with_first[:, :, None] * with_second[:, None])
    # As one constraint, because CVXPY is slow to compile many.
    pairs = x * joint.shape[2] + y
    limits = [(np.unique(pairs)[:, None] == pairs) @ cp.exp(first[s, x] + second[s, y]) <= 1]
    gain = cp.sum(cp.multiply(with_first, first)) + cp.sum(cp.multiply(with_second, second))
    expected = cp.Problem(cp.Maximize(gain), limits).solve(solver="CLARABEL")
    assert result.value == pytest.approx(entropy + expected, abs=2e-7)


def garbled(seed, spread):
    """Return a joint whose Y can be made from X, and I(S;X) - I(S;Y), which X then alone knows."""
    rng = np.random.default_rng(seed)
    targets, firsts, seconds = rng.integers(2, 14, 3)
    with_first = rng.dirichlet(np.full(targets * firsts, spread)).reshape(targets, firsts)
    with_second = with_first @ rng.dirichlet(np.full(seconds, spread), firsts)
    shares = with_second / with_first.sum(axis=1, keepdims=True).clip(1e-300)
    least = conditional_entropy(with_second) - conditional_entropy(with_first)
    return with_first[:, :, None] * shares[:, None], least


@pytest.mark.parametrize("spread", [1, 0.1, 0.01])
@pytest.mark.parametrize("seed", range(8))
def test_every_iterate_brackets_a_planted_optimum(seed, spread):
    joint, least = garbled(seed, spread)
    for table, optimum in ((joint, least), (joint.transpose(0, 2, 1), 0)):
        result = ab.unique_information(table, base="e", history=True)
        assert result.converged
        assert result.history.lower.max() <= optimum <= result.history.upper.min()
        assert result.joint.min() >= 0
        for axis in (1, 2):
            np.testing.assert_allclose(result.joint.sum(axis), table.sum(axis), atol=1e-13)


def test_watching_changes_no_iterate_and_can_stop_the_run():
    joint = np.random.default_rng(0).dirichlet(np.ones(5 * 4 * 7)).reshape(5, 4, 7)
    plain, watched = (ab.unique_information(joint, history=history) for history in (False, True))
    assert (plain.value, plain.iterations + 1) == (watched.value, len(watched.history))
    with pytest.warns(ab.ConvergenceWarning):
        stopped = ab.unique_information(joint, callback=lambda step: step.iteration == 3)
    assert (stopped.status, stopped.iterations) == ("stopped", 3)
    assert stopped.lower < plain.value < stopped.upper == watched.history.upper[:4].min()


@pytest.mark.parametrize("seed", range(10))
def test_the_dual_and_the_general_engine_agree(seed):
    joint = garbled(seed, 1)[0]
    joint *= np.random.default_rng(seed).poisson(2, joint.shape)
    # Without a tolerance the engine runs.
    dual, engine = ab.unique_information(joint), ab.unique_information(joint, tol=0, max_iter=25)
    assert engine.gap < 1e-8
    assert max(dual.lower, engine.lower) <= min(dual.upper, engine.upper)


def test_a_batch_gives_the_single_answers():
    joints = np.random.default_rng(0).integers(0, 9, (20, 2, 3, 2))
    batch, single = ab.unique_information_batch(joints), ab.unique_information(joints[7])
    assert batch.converged.all()
    assert (*batch.unique[7], batch.shared[7], batch.synergy[7]) == (
        *single.unique,
        single.shared,
        single.synergy,
    )
    joints[3] = 0
    with pytest.raises(ValueError, match="item 3: joint"):
        ab.unique_information_batch(joints)


def test_dits_distributions_and_its_decomposition():
    both = dit.Distribution(["000", "010", "100", "111"], [0.25] * 4)
    with ab.compat.installed():
        assert pid.PID_BROJA(both)[((0,), (1,))] == pytest.approx(AND_SHARED, abs=1e-9)
    target_first = dit.Distribution(["000", "001", "010", "111"], [0.25] * 4)
    assert ab.unique_information(target_first, 0).shared == pytest.approx(AND_SHARED, abs=1e-9)


def test_a_matrix_is_refused():
    with pytest.raises(ValueError, match="the target first"):
        ab.unique_information(np.eye(2))


@pytest.mark.parametrize("tol", [np.inf, -1])
def test_a_bad_tolerance_is_refused(tol):
    with pytest.raises(ValueError, match="tol"):
        ab.unique_information(np.ones((2, 2, 2)), tol=tol)


def test_a_heavy_tailed_joint():
    rng = np.random.default_rng(203)
    joint = np.exp(15 * rng.normal(size=rng.integers(2, [20, 20, 20])))
    assert ab.unique_information(joint, base="e").value == pytest.approx(3.28970e-4, abs=1e-8)


@pytest.mark.parametrize("seed", range(8))
def test_two_neurons_with_poisson_counts(seed):
    rng, angles = np.random.default_rng(seed), np.linspace(0, np.pi, 12)[:, None]
    rates = 0.05 + rng.uniform(10, 20, 2) * np.exp(4 * (np.cos(angles - rng.uniform(0, 3, 2)) - 1))
    first, second = (poisson.pmf(np.arange(40), own[:, None]) for own in rates.T)
    assert ab.unique_information(first[:, :, None] * second[:, None]).converged


def test_the_target_by_place_or_by_name():
    joint = np.random.default_rng(0).random((2, 3, 4))
    expected, turned = ab.unique_information(joint), joint.transpose(1, 2, 0)
    named = xr.DataArray(turned, dims=["x", "y", "s"])
    for given, target in [(turned, 2), (turned, -1), (named, "s")]:
        found = ab.unique_information(given, target)
        assert found.unique == pytest.approx(expected.unique, abs=2e-9)
        np.testing.assert_allclose(found.joint, expected.joint.transpose(1, 2, 0), atol=1e-6)
        assert ab.unique_information_batch([given], target).values == pytest.approx(found.value)
    for target in (3, "z"):
        with pytest.raises(ValueError, match="give an axis from -3 to 2, or one of the names"):
            ab.unique_information(named, target)


def test_dits_target_is_the_last():
    gate = dit.Distribution(["000", "010", "100", "111"], [0.25] * 4)
    assert ab.unique_information(gate, target=-1).synergy == pytest.approx(0.5)
    with pytest.warns(UserWarning, match="dit's own default is the last"):
        ab.unique_information(gate)
