import pickle

import bregman_ab as ab
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from oracles import maps
from scipy.optimize import linear_sum_assignment
from scipy.special import logsumexp, rel_entr
from stress.ordinary import least_cost_on_a_line

RNG = np.random.default_rng(0)
SOURCE, TARGET = RNG.dirichlet(np.ones(37)), RNG.dirichlet(np.ones(53))
HERE, THERE = RNG.random((37, 2)), RNG.random((53, 2))
COST = ((HERE[:, None] - THERE) ** 2).sum(axis=2)


def check_in_numpy(result, source, target, cost, reg):
    """The plan is feasible and attains the value, and the potentials prove the lower bound."""
    assert_allclose(result.plan.sum(axis=1), source, atol=1e-14)
    assert_allclose(result.plan.sum(axis=0), target, atol=1e-14)
    assert result.cost == pytest.approx(np.vdot(result.plan, cost), abs=1e-13)
    value = result.cost + reg * rel_entr(result.plan, np.outer(source, target)).sum()
    assert result.value == pytest.approx(value, abs=1e-13)
    columns = result.potentials[1]
    dual = target @ columns - reg * source @ logsumexp((columns - cost) / reg, axis=1, b=target)
    assert result.lower <= dual + 1e-14
    assert value <= result.upper + 1e-14


@pytest.mark.filterwarnings("ignore::bregman_ab.ConvergenceWarning")
@pytest.mark.parametrize("steps", [0, 2, 1000])
@pytest.mark.parametrize("reg", [10, 0.1, 1e-3, 1e-5, 1e-8])
def test_the_bounds_can_be_recomputed(reg, steps):
    result = ab.entropic_transport(SOURCE, TARGET, COST, reg, max_iter=steps)
    check_in_numpy(result, SOURCE, TARGET, COST, reg)
    assert result.converged or steps < 1000


@pytest.mark.parametrize("threads", [1, 2, 3])
def test_a_larger_problem_on_threads(threads):
    rng = np.random.default_rng(1)
    source, target = rng.dirichlet(np.ones(401)), rng.dirichlet(np.ones(703))
    cost = np.subtract.outer(rng.random(401), rng.random(703)) ** 2
    result = ab.entropic_transport(source, target, cost, 1e-4, threads=threads)
    check_in_numpy(result, source, target, cost, 1e-4)
    assert result.converged


@pytest.mark.parametrize("reg", [1e-12, 1e-100, 5e-324])
def test_a_vanishing_reg_gives_the_best_assignment(reg):
    cost = COST[:, :37]
    result, least = ab.entropic_transport(None, None, cost, reg), cost[linear_sum_assignment(cost)]
    assert result.converged
    assert result.lower <= least.mean() + reg * np.log(37) <= result.upper


def test_the_potentials_give_the_plan():
    result = ab.entropic_transport(SOURCE, TARGET, COST, 0.05, tol=1e-13)
    rows, columns = result.potentials
    gibbs = np.outer(SOURCE, TARGET) * np.exp((rows[:, None] + columns - COST) / 0.05)
    assert_allclose(result.plan, gibbs, atol=1e-12)
    assert rows @ SOURCE == pytest.approx(columns @ TARGET)


@pytest.mark.parametrize("unit", [1e-30, 1e6, 1e30])
def test_the_unit_of_the_cost_changes_no_plan(unit):
    found, expected = (ab.entropic_transport(SOURCE, TARGET, k * COST, k / 100) for k in (unit, 1))
    assert found.converged
    assert_allclose(found.plan, expected.plan, atol=1e-8)


def test_zeros_counts_and_sums_that_differ():
    source, target = SOURCE * (np.arange(37) % 3 > 0), TARGET * (np.arange(53) % 4 > 0)
    result = ab.entropic_transport(900 * source, target, COST, 1e-3)
    check_in_numpy(result, source / source.sum(), target / target.sum(), COST, 1e-3)
    assert result.converged
    assert np.isfinite(np.hstack(result.potentials)).all()


def test_points_stand_for_their_squared_distances():
    result = ab.entropic_transport(SOURCE, TARGET, ab.PointDistortion(HERE, THERE), 0.01)
    check_in_numpy(result, SOURCE, TARGET, COST, 0.01)


def test_forbidden_pairs_that_leave_one_plan():
    result = ab.entropic_transport(None, None, np.where(np.tri(9), 1, np.inf), 0.5)
    assert_allclose(result.plan, np.eye(9) / 9, atol=1e-11)
    assert result.lower <= 1 + 0.5 * np.log(9) <= result.upper


def test_labels_name_the_plan_and_the_conflict():
    cost = pd.DataFrame([[0, np.inf], [1, 0]], ["mine", "mill"], ["town", "port"])
    plan = ab.entropic_transport({"mill": 1, "mine": 1}, {"port": 1, "town": 3}, cost, 0.1).plan
    assert plan.loc["mill", "town"] == pytest.approx(0.25)
    with pytest.raises(ab.InfeasibleError, match=r"target\['port'\] .* 0.75, which is 0.25 more"):
        ab.entropic_transport(None, {"port": 3, "town": 1}, cost, 0.1)
    with pytest.raises(ab.InfeasibleError, match=r"source\['mine'\] has mass"):
        ab.entropic_transport(None, {"port": 3, "town": 0}, cost, 0.1)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        *(({"reg": reg}, "reg") for reg in (0, -1, np.nan, np.inf, "small")),
        ({"cost": COST.T}, "transposed"),
        ({"cost": np.where(COST > 1, np.nan, COST)}, r"cost\[\d+, \d+\] is NaN"),
        ({"cost": np.where(COST > 1, -np.inf, COST)}, r"cost\[\d+, \d+\] is -inf"),
        ({"source": -SOURCE}, "source"),
        ({"target": 0 * TARGET}, "target"),
        ({"cost": ab.PointDistortion(HERE, None)}, "no reproductions"),
    ],
)
def test_bad_input_is_named(changes, message):
    given = {"source": SOURCE, "target": TARGET, "cost": COST, "reg": 0.1}
    with pytest.raises((ValueError, TypeError), match=message):
        ab.entropic_transport(**given | changes)


@pytest.mark.parametrize("reg", [30, 1, 0.1])
def test_transport_between_images_is_that_of_the_matrix(reg):
    rng = np.random.default_rng(0)
    pixels, others = (
        rng.permutation(maps.grid(*[np.arange(18)] * 2)),
        maps.grid(*[np.arange(17)] * 2),
    )
    source, target = (rng.random(len(own)).round(1) for own in (pixels, others))
    result = ab.entropic_transport(source, target, ab.PointDistortion(pixels, others + 3), reg)
    stored = ab.entropic_transport(source, target, maps.distances(pixels, others + 3), reg)
    assert "axes" in vars(result)["plan"]
    assert max(result.lower, stored.lower) <= min(result.upper, stored.upper)
    np.testing.assert_allclose(result.plan, stored.plan, atol=1e-9)
    np.testing.assert_allclose(*(np.hstack(own.potentials) for own in (result, stored)), atol=1e-5)


def test_transport_between_product_images_is_the_sum_over_the_axes():
    """The shift is so large that the kernel underflows, and most sums need their logarithms."""
    rng, levels = np.random.default_rng(0), np.arange(40.0)
    sources, targets = rng.random((2, 2, 40)) * [[np.exp(-levels / 3)], [np.exp(levels / 3)]]
    between = ab.PointDistortion(*[maps.grid(levels, levels)] * 2)
    result = ab.entropic_transport(
        np.outer(*sources).ravel(), np.outer(*targets).ravel(), between, 1
    )
    line = ab.PointDistortion(levels, levels)
    each = [ab.entropic_transport(*own, line, 1) for own in zip(sources, targets, strict=True)]
    assert result.lower <= sum(own.upper for own in each)
    assert sum(own.lower for own in each) <= result.upper
    assert result.cost == pytest.approx(sum(own.cost for own in each), rel=1e-9)


@pytest.mark.filterwarnings("ignore::bregman_ab.ConvergenceWarning")
@pytest.mark.parametrize("metric", ["squared_error", "hamming"])
@pytest.mark.parametrize("is_stored", [False, True])
def test_the_first_steps_from_nearly_a_point_mass_have_true_bounds(metric, is_stored):
    points = maps.grid(*[np.append(np.arange(16.0), 1e4)] * 2)
    cost = maps.distances(points, points, metric)
    given = cost if is_stored else ab.PointDistortion(points, points, metric)
    for seed in range(40):
        rng = np.random.default_rng(seed)
        source, target = np.eye(289)[rng.integers(289, size=2)] + [
            [1e-12],
            [1e3 if seed % 2 else 1e-12],
        ]
        reg = cost.max() * rng.uniform(1e-3, 3e-3)
        early = ab.entropic_transport(source, target, given, reg, max_iter=1)
        assert (
            max(early.lower, ab.entropic_transport(source, target, cost, reg).lower) <= early.upper
        )


@pytest.mark.parametrize("reg", [1e-6, 1e-7, 1e-9])
@pytest.mark.parametrize("seed", range(3))
def test_weighted_points_at_a_small_reg_have_the_exact_cost(seed, reg):
    rng = np.random.default_rng(seed)
    (here, there), (source, target) = rng.normal(size=(2, 120)), rng.dirichlet(np.ones(120), 2)
    result = ab.entropic_transport(source, target, ab.PointDistortion(here, there), reg)
    least = least_cost_on_a_line(here, source, there, target)
    assert result.converged
    assert least <= result.upper
    assert result.lower <= least + reg * np.log(120)


@pytest.mark.parametrize("reg", [1e-2, 1e-5])
@pytest.mark.parametrize("distance", [0.01, 1, 100, 1e4])
def test_a_warm_start_from_another_problem_ends_as_well_as_none(distance, reg):
    moved = THERE + distance * (np.arange(53) == 7)[:, None]
    earlier, cold = (
        ab.entropic_transport(SOURCE, TARGET, ab.PointDistortion(HERE, own), reg)
        for own in (THERE, moved)
    )
    for own, start, expected in [(moved, earlier, cold), (THERE, cold, earlier)]:
        warm = ab.entropic_transport(
            SOURCE, TARGET, ab.PointDistortion(HERE, own), reg, init=start, history=True
        )
        assert warm.converged
        assert max(warm.lower, expected.lower) <= min(warm.upper, expected.upper)
        assert len(warm.history) == warm.iterations + 1


@pytest.mark.parametrize("large", [1e6, 1e12, 1e300])
class TestLargeCosts:
    def test_they_forbid_what_can_be_avoided(self, large):
        result = ab.entropic_transport(None, None, np.where(np.tri(9), 1, large), 0.5)
        assert result.converged
        assert result.lower <= 1 + 0.5 * np.log(9) <= result.upper

    def test_they_are_paid_where_they_must_be(self, large):
        result = ab.entropic_transport([1, 3], [1, 1], [[0, 1], [large, 0]], 0.01)
        assert result.converged
        assert result.cost == pytest.approx(large / 4, rel=1e-10)


@pytest.mark.filterwarnings("ignore::bregman_ab.ConvergenceWarning")
@pytest.mark.parametrize("reg", 10.0 ** np.arange(2, 20, 3))
def test_a_huge_reg_excuses_no_wide_gap(reg):
    """By Hoeffding's lemma the optimum is within range^2 / (8 reg) of the product plan's cost."""
    result, of_product = ab.entropic_transport(SOURCE, TARGET, COST, reg), SOURCE @ COST @ TARGET
    assert result.lower <= of_product
    assert of_product - np.ptp(COST) ** 2 / (8 * reg) <= result.upper
    assert result.converged == (result.gap <= 2e-8 * of_product)


@pytest.mark.parametrize("is_matrix", [True, False])
@pytest.mark.parametrize(("rows", "columns"), [(1, 9), (9, 1), (5, 5)])
def test_mostly_empty_bins_keep_their_potentials_and_their_labels(rows, columns, is_matrix):
    source, target = SOURCE * (np.arange(37) % rows == 0), TARGET * (np.arange(53) % columns == 0)
    source, target = source / source.sum(), target / target.sum()
    cost = COST if is_matrix else ab.PointDistortion(HERE, THERE)
    result = ab.entropic_transport(source, target, cost, 1e-3, tol=1e-13)
    check_in_numpy(pickle.loads(pickle.dumps(result)), source, target, COST, 1e-3)
    first, second = result.potentials
    assert_allclose(first, -1e-3 * logsumexp((second - COST) / 1e-3, axis=1, b=target), atol=1e-10)
    assert_allclose(
        second, -1e-3 * logsumexp((first - COST.T) / 1e-3, axis=1, b=source), atol=1e-10
    )
    labelled = ab.entropic_transport(pd.Series(source, np.arange(37) + 1), target, COST, 1e-3)
    stored = pickle.dumps(labelled)
    assert b"Submatrix" not in stored
    pd.testing.assert_frame_equal(pickle.loads(stored).plan, labelled.plan)


def test_a_bad_cost_of_an_empty_bin_is_named():
    with pytest.raises(ValueError, match=r"cost\[1, 2\] is NaN"):
        ab.entropic_transport([1, 0], [1, 0, 0], [[0, 1, 2], [1, 2, np.nan]], 1)


@pytest.mark.parametrize("narrow", [0, 1])
def test_only_a_narrow_histogram_gives_way_to_forbidden_pairs(narrow):
    cost, exact = (
        np.where(np.kron(np.eye(2), np.ones((2, 2))), 1, np.inf),
        np.array([0.1, 0.2, 0.3, 0.4]),
    )
    both = [exact, exact]
    both[narrow] = exact.astype("f4")
    result = ab.entropic_transport(*both, cost, 1)
    assert result.converged
    assert_allclose(result.plan.sum(axis=narrow), exact, 1e-12)
    with pytest.raises(ab.InfeasibleError):
        ab.entropic_transport(*(own.astype(float) for own in both), cost, 1)


def test_grids_whose_long_axes_cross_have_the_answers_of_their_matrix():
    rng, short, long = np.random.default_rng(0), np.arange(2.0), np.linspace(0, 1, 9)
    here, there = maps.grid(long, short, long, short), maps.grid(short, long, short, long)
    (source, target), between = rng.random((2, 324)), ab.PointDistortion(here, there)
    results = [
        ab.entropic_transport(source, target, own, 0.3)
        for own in (between, maps.distances(here, there))
    ]
    assert "axes" in vars(results[0])["plan"]
    assert_allclose(results[0].plan, results[1].plan, atol=1e-9)
    rates = [
        ab.rate_distortion(source, own, max_distortion=0.7)
        for own in (between, maps.distances(here, there))
    ]
    assert max(own.lower for own in rates) <= min(own.upper for own in rates)


@pytest.mark.parametrize("seed", range(12))
def test_far_points_of_almost_no_mass_keep_up_with_the_stages(seed):
    rng = np.random.default_rng(seed)
    (here, there), weights = rng.standard_cauchy((2, 60)), rng.lognormal(0, 10, (2, 60))
    source, target = weights / weights.sum(axis=1, keepdims=True)
    least = least_cost_on_a_line(here, source, there, target)
    result = ab.entropic_transport(source, target, ab.PointDistortion(here, there), 1e-6, tol=1e-6)
    assert result.converged
    assert result.lower - 1e-6 * np.log(60) <= least <= result.upper


@pytest.mark.parametrize("large", [1e6, 1e9, 1e12, 1e20])
def test_a_trace_of_mass_that_must_pay_a_large_cost_is_in_the_bounds(large):
    trace = 2.0**-28
    source, target = [0.125, 0.125 + trace, 0.75 - trace], [0.25, 0.25, 0.5]
    cost = np.array([[0, large, large], [1, large, large], [large, 0, 1]])
    result = ab.entropic_transport(source, target, cost, 0.1, tol=1e-12 * large)
    # The least cost without regularisation, which adds between 0 and reg log(3).
    least = trace * large + 0.625
    assert result.lower <= least + 0.1 * np.log(3)
    assert result.upper >= least - 2 * trace
    assert result.converged
