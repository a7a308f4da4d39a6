import bregman_ab as ab
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import lsq_linear
from scipy.special import kl_div

RNG = np.random.default_rng(0)
X, DESIGN = np.c_[RNG.normal(size=(300, 3)), np.ones(300)], RNG.uniform(1, 5, 300)
MULTIPLIERS = np.array([0.5, -0.3, 0.2, 1.0])
BEST = DESIGN * np.exp(X @ MULTIPLIERS)
PEOPLE = pd.DataFrame({"sex": [*"ffmmm"], "zone": [1, 2, 1, 2, 2], "age": [25.0, 60, 30, 45, 70]})


def objective(weights, design=DESIGN):
    return kl_div(weights, design).sum() / design.sum()


@pytest.mark.parametrize(
    "form",
    [np.asarray, np.asfortranarray, sparse.csr_array, sparse.csc_matrix, pd.DataFrame, list],
)
@pytest.mark.parametrize("limits", [None, (2, 4), (None, 3), (2, None)])
def test_planted_weights_are_found(form, limits):
    best = DESIGN * (BEST / DESIGN).clip(*limits or (0, None))
    result = ab.calibrate_weights(form(X), best @ X, weights=DESIGN, ratio_limits=limits, base="e")
    assert_allclose(result.weights, best, 1e-11)
    assert result.lower <= objective(best) <= result.upper
    assert result.effective_size == pytest.approx(best.sum() ** 2 / (best**2).sum())


@pytest.mark.parametrize("threads", [1, 2, 3])
def test_means_keep_the_sum_of_the_design_weights(threads):
    x = np.random.default_rng(1).normal(size=(40_001, 19))
    best = np.exp(x @ np.linspace(-0.3, 0.3, 19))
    result = ab.calibrate_weights(x, means=best @ x / best.sum(), threads=threads)
    assert_allclose(result.weights, best / best.mean(), 1e-11)


def test_soft_targets_miss_by_their_variance_times_their_multiplier():
    sigma = np.array([40, 0, 300, 0])
    misses = -(sigma**2) * MULTIPLIERS / DESIGN.sum()
    result = ab.calibrate_weights(X, BEST @ X - misses, weights=DESIGN, sigma=sigma, base="e")
    assert_allclose(result.misses, misses, atol=1e-9)
    assert (
        result.lower <= objective(BEST) + ((misses / sigma.clip(1)) ** 2).sum() / 2 <= result.upper
    )


@pytest.mark.parametrize("nearness", [0, 1e-4])
def test_collinear_columns_change_nothing(nearness):
    x = np.c_[X[:, :2], X[:, 0] + nearness * X[:, 2], X[:, 3], X[:, 1] - 2 * X[:, 3]]
    best = DESIGN * np.exp(X @ (MULTIPLIERS * [1, 1, nearness > 0, 1]))
    result = ab.calibrate_weights(x, best @ x, weights=DESIGN, base="e")
    assert_allclose(result.weights, best, 1e-9)
    assert result.lower <= objective(best) <= result.upper


def test_raking_of_categories_is_ipf():
    totals = {"zone": {2: 70, 1: 30}, "sex": pd.Series({"m": 45, "f": 55})}
    result = ab.calibrate_weights(PEOPLE[["sex", "zone"]].set_axis([*"abcde"]), totals)
    odds = result.weights["a"] * result.weights["d"] / (result.weights["b"] * result.weights["c"])
    assert odds == pytest.approx(1)
    assert result.weights[["a", "c"]].sum() == pytest.approx(30)
    assert result.weights[["a", "b"]].sum() == pytest.approx(55)
    assert list(result.misses.index) == [("sex", "f"), ("sex", "m"), ("zone", 1), ("zone", 2)]


@pytest.mark.parametrize("library", ["polars", "pyarrow"])
def test_other_data_frames(library):
    module, totals = __import__(library), {"sex": {"f": 5, "m": 4}, "zone": 15, "age": 400}
    frame = (module.DataFrame if library == "polars" else module.table)(PEOPLE.to_dict("list"))
    found, expected = (ab.calibrate_weights(own, totals).weights for own in (frame, PEOPLE))
    assert_allclose(found, expected)


def test_a_mean_at_the_edge_leaves_only_the_units_there():
    result = ab.calibrate_weights([1, 2, 3, 3], means=[3], base="e")
    assert_allclose(result.weights, [0, 0, 2, 2], atol=1e-11)
    assert result.lower <= np.log(2) <= result.upper


def test_zero_design_weights_and_zero_totals_give_zeros():
    result = ab.calibrate_weights({"kind": [*"aabc"]}, [6, 0, 2], weights=[1, 0, 1, 1])
    assert_allclose(result.weights, [6, 0, 0, 2])


SEXES = {"f": 0.5, "m": 0.5}


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"means": {"sex": SEXES, "zone": 1.5, "age": 80}}, "'age' is 80, .* from 25 to 70.*sigma"),
        ({"means": {"sex": SEXES, "zone": 1.1, "age": 60}}, "of 'zone' and 'age' together"),
        (
            {"means": {"sex": SEXES, "zone": 1.6, "age": 46}, "ratio_limits": (0.9, 1.1)},
            r"'sex'.* within the ratio_limits \(0.9, 1.1\).*widen",
        ),
        (
            {"totals": {"sex": {"f": 5, "m": 5}, "zone": {1: 4, 2: 7}, "age": 450}},
            r"\('zone', 2\) are collinear, but their targets disagree by 1\.",
        ),
        ({"means": {"sex": {"f": 0.4, "m": 0.5, "x": 0.1}, "zone": 1.5, "age": 45}}, "'x'"),
    ],
)
def test_a_conflict_is_named(given, message):
    with pytest.raises(ab.InfeasibleError, match=message):
        ab.calibrate_weights(PEOPLE, **given)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"means": [1, 1]}, "totals|means"),
        ({"totals": [1]}, "1 entries for 2 columns"),
        ({"totals": [1, np.nan]}, "NaN"),
        ({"covariates": [[1, 2], [np.nan, 1], [1, 1]]}, "NaN in row 1"),
        ({"covariates": {"a": ["x", None, "y"]}}, "no value in row 1"),
        ({"covariates": {"a": [*"xxy"]}, "totals": {"a": {"x": 1}}}, r"no entry for \('a', 'y'\)"),
        ({"covariates": {"a": [1, 2, 3]}, "totals": {"a": 1, "b": 1}}, "'b'"),
        ({"weights": [1, 1]}, "weights"),
        ({"weights": [1, -1, 1]}, "weights"),
        ({"weights": [0, 0, 0]}, "weights"),
        ({"ratio_limits": (2, 1)}, "ratio_limits"),
        ({"ratio_limits": 2}, "ratio_limits"),
        ({"sigma": -1}, "sigma"),
    ],
)
def test_bad_input_is_named(changes, message):
    with pytest.raises((ValueError, TypeError), match=message):
        ab.calibrate_weights(
            **{"covariates": [[1, 2], [2, 1], [1, 1]], "totals": [4, 5], **changes}
        )


@pytest.mark.parametrize("seed", range(20))
def test_a_conflict_is_proved_without_a_constant_column(seed):
    # The first column is never below the second, and the others have both signs.
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(80, 5))
    x[:, 0] = x[:, 1] + rng.integers(3, size=80)
    totals = x.sum(axis=0)
    totals[0] = totals[1] - 1
    with pytest.raises(ab.InfeasibleError, match="of column 0 and column 1 together"):
        ab.calibrate_weights(x, totals)


@pytest.mark.parametrize("kind", ["totals", "means"])
def test_many_categories(kind):
    rng = np.random.default_rng(0)
    codes = {name: np.arange(3000) % size for name, size in [("area", 400), ("age", 7)]}
    design = rng.lognormal(size=3000) * (rng.random(3000) < 0.95)
    best = design * rng.lognormal(size=400)[codes["area"]] * rng.lognormal(size=7)[codes["age"]]
    best *= design.sum() / best.sum() if kind == "means" else 1
    divisor = best.sum() if kind == "means" else 1
    targets = {k: dict(enumerate(np.bincount(own, best) / divisor)) for k, own in codes.items()}
    result = ab.calibrate_weights(codes, **{kind: targets}, weights=design, base="e")
    assert_allclose(result.weights, best, 1e-10)
    assert result.lower <= kl_div(best, design).sum() / design.sum() <= result.upper
    assert abs(result.misses).max() <= 1e-10
    targets["age"][0] *= 1.01
    with pytest.raises(ab.InfeasibleError):
        ab.calibrate_weights(codes, **{kind: targets}, weights=design)


@pytest.mark.parametrize("sigma", [100, 10, 1])
@pytest.mark.parametrize("seed", range(8))
def test_strict_soft_targets_beyond_the_limits(seed, sigma):
    rng = np.random.default_rng(seed)
    x, design = np.c_[np.ones(500), rng.integers(3, size=(500, 12))], rng.uniform(10, 90, 500)
    totals = design @ x * rng.lognormal(0, 0.5, 13)
    result = ab.calibrate_weights(
        x, totals, weights=design, ratio_limits=(0.5, 4), sigma=sigma, base="e"
    )
    weights = result.weights
    value = kl_div(weights, design).sum() / design.sum()
    value += (((weights @ x - totals) / sigma) ** 2).sum() / 2
    assert result.converged
    assert result.lower <= value <= result.upper


@pytest.mark.parametrize("kind", [np.float16, np.float32])
def test_a_narrow_column_does_not_loosen_one_of_dates(kind):
    rng = np.random.default_rng(0)
    day, other = rng.integers(14, size=200), rng.random(200).astype(kind)
    best = np.exp(0.1 * day)
    means = {"day": 20250100 + best @ day / best.sum(), "other": best @ other / best.sum()}
    result = ab.calibrate_weights({"day": 20250100 + day, "other": other}, means=means, tol=1e-6)
    assert_allclose(result.weights, best / best.mean(), 1e-6)


def test_only_a_narrow_target_gives_way_to_a_conflict():
    sexes, zones = {"f": 0.3, "m": 0.7}, {1: np.float16(0.1), 2: np.float16(0.9)}
    result = ab.calibrate_weights(PEOPLE[["sex", "zone"]], means={"sex": sexes, "zone": zones})
    assert result.converged
    assert_allclose(result.misses[:2], 0, atol=1e-14)
    assert 0 < abs(result.misses[2:]).max() < 1e-3
    with pytest.raises(ab.InfeasibleError):
        ab.calibrate_weights(
            PEOPLE[["sex", "zone"]], means={"sex": {"f": 0.3, "m": 0.7001}, "zone": zones}
        )


def test_indicators_in_a_narrow_type_excuse_nothing():
    with pytest.raises(ab.InfeasibleError):
        ab.calibrate_weights(np.float16([[1, 0, 1], [0, 1, 1]]), [1000, 1000, 2001])


def test_a_narrow_mean_just_beyond_the_edge_is_moved_onto_it():
    assert np.float32(0.3) > np.float64(0.3)
    result = ab.calibrate_weights([0.1, 0.2, 0.3, 0.3], means=np.float32([0.3]))
    assert_allclose(result.weights, [0, 0, 2, 2], atol=1e-5)


def test_weights_that_rest_on_the_rounding_of_the_targets_warn():
    shares = np.random.default_rng(0).dirichlet([1, 1], 500).astype("f4")
    means = np.float32([0.3, 0.7])
    with pytest.warns(UserWarning, match="rounding of means"):
        ab.calibrate_weights(shares, means=means, tol=1e-6)


UNITS = np.arange(3000)
CODES = {"area": UNITS % 400, "region": UNITS % 400 // 40, "age": UNITS % 7}
RAKED = np.exp(np.sin(CODES["area"]) + np.cos(CODES["age"]))


class TestManyCategories:
    """Raking reports no iterations, which tells that it did not fall back on dense Newton steps."""

    def targets(self, kind=float):
        return {k: pd.Series(np.bincount(own, RAKED), dtype=kind) for k, own in CODES.items()}

    def test_an_empty_category(self):
        targets = self.targets()
        targets["area"][400] = 0
        result = ab.calibrate_weights(CODES, targets)
        assert (result.converged, result.iterations) == (True, 0)
        assert_allclose(result.weights, RAKED, 1e-10)
        targets["area"][[0, 400]] += [-1, 1]
        with pytest.raises(ab.InfeasibleError, match=r"\('area', 400\) is 1, but only"):
            ab.calibrate_weights(CODES, targets)

    def test_totals_in_single_precision(self):
        result = ab.calibrate_weights(CODES, self.targets("f4"))
        assert (result.converged, result.iterations) == (True, 0)
        assert_allclose(result.weights, RAKED, 1e-5)

    @pytest.mark.parametrize("size", [10, 1e-5])
    def test_nested_totals_that_conflict(self, size):
        targets = self.targets()
        targets["region"][[2, 5]] += [size, -size]
        with pytest.raises(ab.InfeasibleError, match=r"\('region', [25]\)"):
            ab.calibrate_weights(CODES, targets)


TOTALS = {"zone": {1: 30, 2: 70}, "sex": {"f": 50, "m": 51}}


class TestNormalize:
    def test_totals_take_the_sum_of_the_first_variable(self):
        people = PEOPLE[["sex", "zone"]]
        with pytest.raises(ab.InfeasibleError, match="'sex' sum to 101, not 100; normalize=True"):
            ab.calibrate_weights(people, TOTALS)
        weights = ab.calibrate_weights(people, TOTALS, normalize=True).weights
        assert_allclose(weights.groupby(people.zone).sum(), [30, 70])
        assert_allclose(weights.groupby(people.sex).sum(), [5000 / 101, 5100 / 101])

    def test_means_may_be_percentages_and_numbers_stay(self):
        weights = ab.calibrate_weights(PEOPLE, means={**TOTALS, "age": 50}, normalize=True).weights
        assert_allclose(weights.groupby(PEOPLE.sex).sum() / 5, [50 / 101, 51 / 101])
        assert np.average(PEOPLE.age, weights=weights) == pytest.approx(50)

    @pytest.mark.parametrize("form", [np.asarray, sparse.csr_array, pd.DataFrame])
    def test_indicators_that_the_caller_made(self, form):
        x, totals = (
            pd.get_dummies(PEOPLE[["zone", "sex"]].astype(str)).to_numpy(float),
            np.array([30.0, 70, 50, 51]),
        )
        weights = ab.calibrate_weights(form(x), totals, normalize=True).weights
        assert_allclose(weights @ x, [30, 70, 5000 / 101, 5100 / 101])
        assert totals[-1] == 51


def test_those_who_did_not_answer_keep_their_share_of_the_design_weights():
    people, design = {"sex": [*"fffmmm"], "car": ["y", "n", None] * 2}, np.arange(1.0, 7)
    totals = {"car": {"y": 3, "n": 1}, "sex": {"f": 600, "m": 450}}
    result = ab.calibrate_weights(people, totals, weights=design, missing="skip")
    weights = result.weights.reshape(2, 3)
    assert_allclose(weights.sum(axis=1), [600, 450])
    assert_allclose(weights.sum(axis=0), [450, 150, 450])
    assert result.misses.shape == (4,)


def test_a_joint_target_needs_each_combination_that_occurs():
    joint = {("f", 1): 1, ("f", 2): 2, ("m", 1): 3}
    with pytest.raises(ValueError, match=r"no entry for .*\('m', 2\)"):
        ab.calibrate_weights(PEOPLE[["sex", "zone"]], {("sex", "zone"): joint})


def test_a_column_of_ones_that_comes_first_gives_the_sum():
    people, totals = {"sex": [*"fmm"], "one": [1, 1, 1]}, {"one": 200, "sex": SEXES}
    assert_allclose(ab.calibrate_weights(people, totals, normalize=True).weights, [100, 50, 50])


def test_a_category_without_units_is_the_one_that_is_named():
    totals = {"sex": {"f": 50, "m": 50}, "zone": {1: 45, 2: 50, 3: 5}}
    with pytest.raises(ab.InfeasibleError, match=r"\('zone', 3\) is 5, but only"):
        ab.calibrate_weights(PEOPLE[["sex", "zone"]], totals)


@pytest.mark.parametrize("target", [{"y": 1}, 3])
def test_a_question_that_nobody_answered_is_refused(target):
    with pytest.raises(ValueError, match="no unit has answered 'q'"):
        ab.calibrate_weights({"q": [None, None]}, means={"q": target}, missing="skip")


@pytest.mark.filterwarnings("ignore::bregman_ab.ConvergenceWarning")
@pytest.mark.parametrize("sigma", [0.3, 1e-2, 1e-6])
def test_strict_soft_targets_out_of_reach_get_the_least_miss_that_the_limits_allow(sigma):
    rng = np.random.default_rng(1)
    covariates = rng.poisson(rng.uniform(0.05, 1.5, 25), (1200, 25)) * 1.0
    covariates[:, 0], design = 1, rng.uniform(50, 400, 1200)
    totals = design @ covariates * np.exp(0.6 * rng.normal(size=25))
    least = lsq_linear((covariates * design[:, None]).T, totals, (0.5, 4), method="bvls").fun
    result = ab.calibrate_weights(
        covariates, totals, weights=design, ratio_limits=(0.5, 4), sigma=sigma
    )
    assert np.linalg.norm(result.misses) == pytest.approx(np.linalg.norm(least), rel=1e-3)


def test_a_conflict_with_the_limits_is_proved_beside_a_target_of_zero():
    categories, limits = np.eye(3)[np.repeat([0, 1, 2], [20, 5, 5])], (0, 1.5)
    result = ab.calibrate_weights(categories, [0, 7.4, 5], ratio_limits=limits)
    np.testing.assert_allclose(result.weights, np.repeat([0, 1.48, 1], [20, 5, 5]), atol=1e-9)
    with pytest.raises(ab.InfeasibleError):
        ab.calibrate_weights(categories, [0, 7.6, 5], ratio_limits=limits)
