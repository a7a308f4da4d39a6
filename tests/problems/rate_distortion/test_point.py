import math

import bregman_ab as ab
import numpy as np
import oracles
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracles import CASES, PAPER, PAPER_RATE

SAFE_METHODS = ["auto", "bregman", "em"]
every_case = pytest.mark.parametrize("case", CASES["rate_distortion"], ids=lambda c: c["name"])


def unpack(case):
    target = {name: case[name] for name in ("max_distortion", "exact_distortion") if name in case}
    return np.array(case["source"]), np.array(case["distortion"], float), target


@pytest.mark.parametrize("method", [*SAFE_METHODS, "bregman-literal"])
def test_paper_example(method):
    result = ab.rate_distortion(*PAPER, exact_distortion=1.5, base="e", method=method)
    printed = [
        [0.0855598, 0.188594, 0.430983],
        [0.22431, 0.494433, 0.139579],
        [0.69013, 0.316974, 0.429438],
    ]
    assert result.rate == pytest.approx(PAPER_RATE, abs=1e-9)
    np.testing.assert_allclose(result.conditional.T, printed, atol=2e-6)


@every_case
@pytest.mark.parametrize("method", SAFE_METHODS)
def test_reference_cases(case, method):
    source, distortion, target = unpack(case)
    result = ab.rate_distortion(source, distortion, base="e", method=method, **target)
    lower, upper = oracles.rate_distortion_bounds(source, distortion, result, **target)
    assert result.rate == pytest.approx(case["rate"], abs=1e-9)
    assert result.lower - 1e-11 <= case["rate"] <= result.upper + 1e-11
    assert upper - lower <= 1e-9


@every_case
@pytest.mark.filterwarnings("ignore::bregman_ab.ConvergenceWarning")
def test_literal_method_is_right_or_says_that_it_is_not(case):
    source, distortion, target = unpack(case)
    result = ab.rate_distortion(source, distortion, base="e", method="bregman-literal", **target)
    if (result.conditional < 0).any():
        assert (result.status, result.converged, result.upper) == ("infeasible", False, math.inf)
    assert result.lower - 1e-11 <= case["rate"] <= result.upper + 1e-11
    assert result.converged == (result.gap <= 1e-9)


def test_literal_method_warns_when_it_leaves_the_feasible_set():
    with pytest.warns(ab.ConvergenceWarning, match="left the feasible set"):
        result = ab.rate_distortion(*PAPER, max_distortion=0.4, base="e", method="bregman-literal")
    assert result.rate == pytest.approx(-1.23, abs=0.01)


@pytest.mark.parametrize("shape", [None, (4, 7), (9, 21)])
def test_literal_trajectory_and_basis_are_the_papers(shape):
    (source, distortion), target, gamma = PAPER, 1.5, 50
    if shape:
        rng = np.random.default_rng(1)
        source, distortion, target = rng.dirichlet(np.ones(shape[0])), rng.random(shape), 0.4
        gamma = 2000
    expected, joint, basis = oracles.literal_objectives(source, distortion, target, 300, gamma)
    result = ab.rate_distortion(
        source,
        distortion,
        exact_distortion=target,
        base="e",
        method="bregman-literal",
        tol=0,
        max_iter=300,
        history=True,
        gamma=gamma,
    )
    np.testing.assert_allclose(result.history.values, expected, atol=1e-9)
    np.testing.assert_allclose(source[:, None] * result.conditional, joint, atol=1e-9)
    ours = ab.dual_basis(distortion)
    np.testing.assert_allclose([ours.dense(j) for j in range(len(ours))], basis, atol=1e-12)
    assert max(map(len, ours)) <= 4


def test_dual_basis_steps_around_ties_and_forbidden_pairs():
    distortion = np.array([[0, 2, np.inf], [3, 1, 1]])
    basis = ab.dual_basis(distortion)
    assert (basis.anchors.tolist(), basis.extra, len(basis)) == ([1, 2], (1, 0), 2)
    for direction in basis:
        assert sum(value * distortion[cell] for cell, value in direction.items()) == 0


@pytest.mark.parametrize("seed", range(200))
def test_auto_closes_the_gap_on_random_problems(seed):
    source, distortion, target = oracles.random_problem(seed, 64)
    result = ab.rate_distortion(source, distortion, max_distortion=target, base="e")
    lower, upper = oracles.rate_distortion_bounds(source, distortion, result, max_distortion=target)
    assert -1e-12 <= upper - lower <= 1e-9
    assert result.value == pytest.approx(upper, abs=1e-12)


@pytest.mark.filterwarnings("ignore::bregman_ab.ConvergenceWarning")
@pytest.mark.parametrize("seed", range(200))
def test_bregman_agrees_with_auto(seed):
    source, distortion, target = oracles.random_problem(seed, 16)
    expected = ab.rate_distortion(source, distortion, max_distortion=target, base="e")
    result = ab.rate_distortion(
        source, distortion, max_distortion=target, base="e", method="bregman", tol=1e-6
    )
    oracles.rate_distortion_bounds(source, distortion, result, max_distortion=target)
    assert result.rate == pytest.approx(expected.rate, abs=1e-6)


@pytest.mark.parametrize("method", [*SAFE_METHODS, "blahut"])
@pytest.mark.parametrize("base", [2, "e", 10])
def test_all_targets_name_the_same_point(method, base):
    nats = 1 if base == "e" else math.log(base)
    rate = (oracles.binary_entropy(0.3) - oracles.binary_entropy(0.1)) / nats
    targets = {"beta": math.log(9) / nats}
    if method != "blahut":
        targets |= {"max_distortion": 0.1, "exact_distortion": 0.1, "max_rate": rate}
    for name, value in targets.items():
        result = ab.rate_distortion(
            [7, 3], 1 - np.eye(2), base=base, method=method, **{name: value}
        )
        optimum = {"beta": rate + 0.1 * value, "max_rate": 0.1}.get(name, rate)
        assert result.value == pytest.approx(optimum, abs=1e-9)
        found = (result.rate, result.distortion, result.beta)
        assert found == pytest.approx((rate, 0.1, targets["beta"]), abs=1e-6)


def test_literal_method_at_a_fixed_slope():
    expected = ab.rate_distortion(*PAPER, beta=2.0)
    result = ab.rate_distortion(
        *PAPER, beta=2.0, method="bregman-literal", init=expected, gamma=100
    )
    assert result.value == pytest.approx(expected.value, abs=1e-9)


@pytest.mark.parametrize("schedule", [lambda t: 5 + t, lambda t: math.ceil(5 + 3 * math.log(t)), 8])
def test_em_with_a_schedule_of_newton_steps(schedule):
    result = ab.rate_distortion(
        *PAPER, exact_distortion=1.5, base="e", method="em", newton_steps=schedule
    )
    assert result.rate == pytest.approx(PAPER_RATE, abs=1e-9)


def test_em_takes_exactly_the_scheduled_newton_steps():
    (source, distortion), output, rates = PAPER, np.full(3, 1 / 3), []
    for t in range(1, 5):
        tau = 0.0
        for _ in range(t + 1):
            conditional = output * np.exp(tau * distortion)
            conditional /= conditional.sum(axis=1, keepdims=True)
            means = (conditional * distortion).sum(axis=1)
            tau -= (source @ means - 1.5) / (
                source @ ((conditional * distortion**2).sum(axis=1) - means**2)
            )
        output = source @ conditional
        rates.append(oracles.mutual_information(source, conditional))
    result = ab.rate_distortion(
        *PAPER,
        exact_distortion=1.5,
        base="e",
        method="em",
        newton_steps=lambda t: t,
        tol=0,
        max_iter=3,
        history=True,
    )
    np.testing.assert_allclose(result.history.values, rates, atol=1e-12)
    assert result.distortion == pytest.approx(1.5, abs=1e-13)


@given(
    seed=st.integers(0, 10**6),
    method=st.sampled_from(SAFE_METHODS),
    name=st.sampled_from(["max_distortion", "exact_distortion", "max_rate", "beta"]),
    iterations=st.integers(0, 25),
)
def test_bounds_hold_whenever_the_run_stops(seed, method, name, iterations):
    source, distortion, mean = oracles.random_problem(seed, 12)
    point = ab.rate_distortion(source, distortion, max_distortion=mean, base="e")
    target = {name: {"max_rate": point.rate, "beta": point.beta}.get(name, mean)}
    best = ab.rate_distortion(source, distortion, base="e", **target)
    lower, upper = oracles.rate_distortion_bounds(source, distortion, best, **target)
    result = ab.rate_distortion(
        source,
        distortion,
        base="e",
        method=method,
        tol=0,
        max_iter=iterations,
        history=True,
        **target,
    )
    attained = oracles.rate_distortion_bounds(source, distortion, result, **target)[1]
    assert result.value == pytest.approx(attained, abs=1e-11)
    assert max(result.lower, *result.history.lower) <= upper + 1e-11
    assert min(result.upper, *result.history.upper) >= lower - 1e-11


@given(
    seed=st.integers(0, 10**6), power=st.integers(-299, 298), method=st.sampled_from(["auto", "em"])
)
def test_scale_changes_nothing(seed, power, method):
    source, distortion, mean = oracles.random_problem(seed, 6)
    expected = ab.rate_distortion(source, distortion, max_distortion=mean)
    scale = 10.0**power
    result = ab.rate_distortion(
        source, scale * distortion, max_distortion=scale * mean, method=method, tol=1e-4
    )
    assert result.rate == pytest.approx(expected.rate, abs=1e-4)
    inverse = ab.rate_distortion(source, scale * distortion, max_rate=expected.rate)
    assert inverse.distortion / scale == pytest.approx(mean, abs=1e-6)


@pytest.mark.parametrize("method", SAFE_METHODS)
def test_forbidden_pairs_keep_the_rate_above_zero(method):
    distortion = [[0, 1, np.inf, np.inf], [np.inf, np.inf, 1, 0]]
    for target in ({"max_distortion": 0.9}, {"exact_distortion": 0.9}, {"beta": 0}):
        assert ab.rate_distortion(
            [1, 1], distortion, method=method, **target
        ).rate == pytest.approx(1)
    with pytest.raises(ab.InfeasibleError, match="1 bits"):
        ab.rate_distortion([1, 1], distortion, max_rate=0.5, method=method)


@pytest.mark.parametrize("huge", [1e12, 1e60, 1e300])
@pytest.mark.parametrize("options", [{"method": method} for method in SAFE_METHODS])
def test_a_huge_distortion_acts_as_a_forbidden_pair(huge, options):
    expected = ab.rate_distortion([1, 2], [[0, 1, np.inf], [1, 0, 1]], max_distortion=0.1).rate
    result = ab.rate_distortion([1, 2], [[0, 1, huge], [1, 0, 1]], max_distortion=0.1, **options)
    assert result.rate == pytest.approx(expected, abs=1e-9)


def test_both_ends_by_rate():
    assert ab.rate_distortion(*PAPER, max_rate=0).distortion == pytest.approx(0.9)
    lossless = ab.rate_distortion(*PAPER, max_rate=5, base="e")
    assert (lossless.distortion, lossless.beta) == (0, math.inf)
    assert lossless.rate == pytest.approx(oracles.entropy(PAPER[0]))


@pytest.mark.parametrize("width", [4, 12])
@pytest.mark.parametrize("beta", [0.7, 2, 100])
def test_gaussian_source_with_thin_tails(width, beta):
    levels = np.linspace(-width, width, 256)
    source, distortion = np.exp(-(levels**2) / 2), (levels[:, None] - levels) ** 2
    result = ab.rate_distortion(source, distortion, beta=beta, base="e")
    lower, upper = oracles.rate_distortion_bounds(source, distortion, result, beta=beta)
    assert upper - lower <= 1e-9
    assert result.rate == pytest.approx(-0.5 * math.log(result.distortion), abs=2e-3)


@pytest.mark.parametrize("method", [*SAFE_METHODS, "bregman-literal"])
def test_threads_do_not_change_the_answer(method):
    rng = np.random.default_rng(0)
    problem = rng.random(900), rng.random((900, 901))
    one, three = (
        ab.rate_distortion(
            *problem, max_distortion=0.1, method=method, tol=0, max_iter=8, threads=threads
        )
        for threads in (1, 3)
    )
    assert one.value == pytest.approx(three.value, rel=1e-7)


@pytest.mark.parametrize("method", ["auto", "em", "bregman", "blahut"])
def test_a_tiny_rate_that_is_a_difference_of_large_terms_has_true_bounds(method):
    """The start gives the source's one likely symbol next to no weight."""
    for seed in range(100):
        rng = np.random.default_rng(seed)
        source, init = np.eye(48)[0] + 1e-12, rng.random(48) * np.append(1e-14, np.ones(47))
        result = ab.rate_distortion(
            source, 1 - np.eye(48), beta=1e9, base="e", init=init, method=method, tol=0, max_iter=0
        )
        rare = 1e-12 / source.sum()
        entropy = -47 * rare * np.log(rare) - (1 - 47 * rare) * np.log1p(-47 * rare)
        assert result.lower <= entropy <= result.upper
