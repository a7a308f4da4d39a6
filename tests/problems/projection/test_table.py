import itertools

import bregman_ab as ab
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.special import rel_entr
from stress.projections import margin

RNG = np.random.default_rng(0)
SEED, TRUTH = RNG.uniform(1, 9, (2, 2, 3, 4))
LABELS = {"sex": ["f", "m"], "age": ["young", "middle", "old"], "zone": [10, 20, 30, 40]}
KEPT = [(0, 1), (1, 2), (2, 0)]


def margins_of(table, kept):
    return {axes: margin(table, axes) for axes in kept}


def proportional_fitting(seed, margins):
    table = np.array(seed, float)
    for axes, totals in itertools.islice(itertools.cycle(margins.items()), 300 * len(margins)):
        ratios, every = totals / margin(table, axes), list(range(table.ndim))
        table = np.einsum(table, every, ratios, list(axes), every)
    return table


FITTED = proportional_fitting(SEED, margins_of(TRUTH, KEPT))


@pytest.mark.parametrize("seed", range(25))
def test_any_margins_give_the_limit_of_plain_ipf(seed):
    rng = np.random.default_rng(seed)
    shape = rng.choice([1, 2, 3, 5, 9], rng.integers(1, 6))
    kept = [tuple(rng.permutation(len(shape))[: rng.integers(4)]) for _ in range(4)]
    start, truth = rng.uniform(1, 4, (2, *shape))
    margins = margins_of(truth, kept)
    result, expected = ab.fit_table(start, margins, base="e"), proportional_fitting(start, margins)
    assert_allclose(result.table, expected, 1e-10)
    least = rel_entr(expected / expected.sum(), start / start.sum()).sum()
    assert result.lower - 1e-14 <= least <= result.upper + 1e-14


@pytest.mark.parametrize("threads", [1, 2, 3])
@pytest.mark.parametrize("shape", [(61, 67, 71), (3, 2, 50_001), (50_001, 3, 2)])
def test_a_decomposable_model_has_its_closed_form(shape, threads):
    margins = margins_of(np.random.default_rng(1).random(shape), [(0, 1), (1, 2)])
    first, second = margins.values()
    expected = first[:, :, None] * second / first.sum(axis=0)[:, None]
    assert_allclose(ab.fit_table(None, margins, threads=threads).table, expected, 1e-11)


@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize("shape", [(37, 29, 23, 33), (13, 12, 11, 10), (5, 4, 7, 3, 6, 9)])
def test_a_table_with_only_pair_interactions_is_its_own_fit(shape, threads):
    rng, index, truth = np.random.default_rng(2), np.indices(shape, sparse=True), 1
    pairs = list(itertools.combinations(range(len(shape)), 2))
    for i, j in pairs:
        truth = truth * rng.uniform(1, 3, (shape[i], shape[j]))[index[i], index[j]]
    fitted = ab.fit_table(None, margins_of(truth, pairs), threads=threads)
    assert_allclose(fitted.table, truth, 1e-10)


def test_zeros_that_the_margins_force():
    # Haberman's table, whose margins are all positive, has no ordinary estimate.
    counts = np.array([0, 3, 4, 5, 6, 7, 8, 0]).reshape(2, 2, 2)
    result = ab.fit_table(None, margins_of(counts, KEPT))
    assert_allclose(result.table, counts, atol=1e-10)
    assert result.lower <= rel_entr(counts / 33, 1 / 8).sum() / np.log(2) <= result.upper


def test_zeros_in_the_seed_and_in_a_margin_are_exact():
    table = ab.fit_table([[1, 1, 1], [0, 1, 1]], [[5, 2], [3, 0, 4]]).table
    assert_allclose(table, [[3, 0, 2], [0, 0, 2]], 1e-12)


def labelled(cells):
    return xr.DataArray(cells, LABELS, list(LABELS))


FORMS = {
    "xarray": lambda table: table,
    "series": lambda table: table.to_series(),
    "wide": lambda table: table.to_series().unstack(),
    "long": lambda table: table.to_series().rename("n").reset_index(),
}


@pytest.mark.parametrize("of_margins", FORMS)
@pytest.mark.parametrize("of_seed", FORMS)
def test_labelled_forms_are_matched_by_name(of_seed, of_margins):
    reversed_truth = labelled(TRUTH)[::-1, ::-1, ::-1].T
    margins = [FORMS[of_margins](reversed_truth.sum(name)) for name in LABELS]
    if of_seed == of_margins == "long":
        # Nothing else tells which of two columns of numbers holds the counts.
        with pytest.raises(ValueError, match="name its axes"):
            ab.fit_table(FORMS[of_seed](labelled(SEED)), margins)
        margins = {tuple(own.columns[:-1]): own for own in margins}
    found, expected = ab.fit_table(FORMS[of_seed](labelled(SEED)), margins).table, labelled(FITTED)
    close = {"series": pd.testing.assert_series_equal, "xarray": xr.testing.assert_allclose}
    close.get(of_seed, pd.testing.assert_frame_equal)(found, FORMS[of_seed](expected))


def test_without_a_seed_the_margins_label_the_table():
    rows, columns = pd.Series({"a": 1, "b": 3}), pd.Series({"x": 2, "y": 2})
    table = ab.fit_table(None, {"row": rows, "column": columns}).table
    assert (table.index.name, table.columns.name) == ("row", "column")
    assert table.loc["b", "y"] == pytest.approx(1.5)


def test_repeated_rows_share_their_cell_and_absent_ones_are_zero():
    sample = pd.DataFrame({"a": [*"xxxy"], "b": [*"uuvv"], "n": [1, 3, 1, 1]})
    before = sample.copy()
    found = ab.fit_table(sample, {"a": {"x": 9, "y": 1}, "b": {"u": 8, "v": 2}}).table
    assert_allclose(found["n"], [2, 6, 1, 1])
    pd.testing.assert_frame_equal(sample, before)


@pytest.mark.parametrize("keys", list(itertools.permutations([0, 1, ()])), ids=str)
def test_normalize_scales_to_a_grand_total_in_any_place(keys):
    margins = {0: [0.25, 0.75], 1: [40, 60], (): 1000}
    result = ab.fit_table(None, {key: margins[key] for key in keys}, normalize=True)
    assert_allclose(result.table, [[100, 150], [300, 450]])


def test_an_unknown_grand_total_sets_no_scale():
    result = ab.fit_table(None, {0: [2, 6], 1: [1, 1], (): np.nan}, normalize=True, missing="skip")
    assert_allclose(result.table, [[1, 1], [3, 3]])


def test_shares_beside_a_grand_total_show_that_all_is_a_category():
    answers, sexes = (
        pd.Series({"All": 0.5, "Some": 0.3, "None": 0.2}),
        pd.Series({"f": 0.6, "m": 0.4}),
    )
    table = ab.fit_table(None, {"q": answers, "sex": sexes, (): 1000}, normalize=True).table
    assert table.loc["All", "f"] == pytest.approx(300)


def test_normalize_scales_to_the_first_margin():
    assert_allclose(ab.fit_table(None, [[2, 6], [1, 1]], normalize=True).table, [[1, 1], [3, 3]])


def test_margins_in_single_precision_agree():
    margins = {axes: own.astype("f4") for axes, own in margins_of(TRUTH, KEPT).items()}
    assert_allclose(ab.fit_table(SEED, margins).table, FITTED, 1e-5)


EQUAL, UNEQUAL = np.eye(2) + 0.1, 1.1 - np.eye(2)


@pytest.mark.parametrize(
    ("seed", "margins", "message"),
    [
        (None, [[500, 500], [400, 601]], "axis 0 and of axis 1 disagree by 1: .*normalize=True"),
        (None, {(0, 1): [[1, 2], [3, 4]], (1, 2): [[2, 3], [2, 3]]}, r"by 1: .* axis 1 at \[\d\]"),
        ([[1, 1], [0, 0]], [[1, 1], [1, 1]], r"axis 0 asks for 1 at \[1\]"),
        ([[1, 1], [0, 1]], [[2, 8], [3, 7]], "zeros of the seed: .* by about (0.9|1)"),
        (
            None,
            dict(zip(KEPT, [EQUAL, EQUAL, UNEQUAL], strict=True)),
            r"\(1, 2\) and axes \(0, 2\)",
        ),
    ],
)
def test_a_conflict_is_named(seed, margins, message):
    with pytest.raises(ab.InfeasibleError, match=message):
        ab.fit_table(seed, margins)


@pytest.mark.parametrize(
    ("seed", "margins", "message"),
    [
        ([[1, np.nan], [1, 1]], [[1, 1], [1, 1]], r"seed is NaN at \[0, 1\]"),
        ([[1, -1], [1, 1]], [[1, 1], [1, 1]], "seed is -1"),
        (np.zeros((2, 2)), [[1, 1], [1, 1]], "all zero"),
        (np.ones((2, 3)), {0: [1, np.inf]}, "axis 0 is inf"),
        (np.ones((2, 3)), {0: [1, 1, 1]}, "3 entries along axis 0, where the table has 2"),
        (np.ones((2, 3)), {(0, 1): np.ones((3, 2))}, "transposed"),
        (np.ones((2, 3)), {2: [1, 1]}, "has 2 axes"),
        (np.ones((2, 2)), {(0, 0): np.eye(2)}, "different"),
        (np.ones((2, 3)), {}, "empty"),
        (None, {1: [1, 1]}, "give a seed"),
        (labelled(SEED), {"sex": {"f": 1, "x": 1}}, "'x'"),
        (labelled(SEED), {"income": [1, 1]}, "'income'"),
    ],
)
def test_bad_input_is_named(seed, margins, message):
    with pytest.raises(ValueError, match=message):
        ab.fit_table(seed, margins)


def test_an_early_end_claims_no_upper_bound():
    with pytest.warns(ab.ConvergenceWarning, match="a margin is missed by"):
        early = ab.fit_table(SEED, margins_of(TRUTH, KEPT), max_iter=1, base="e")
    assert early.lower < rel_entr(FITTED / FITTED.sum(), SEED / SEED.sum()).sum()
    assert early.upper == np.inf
    misses = [abs(margin(early.table - TRUTH, axes)).max() for axes in KEPT]
    assert early.residual == pytest.approx(max(misses))


def test_a_dict_keeps_its_order_and_warns_of_a_list_beside_it():
    seed = {"young": {"m": 1, "f": 0}, "old": {"m": 1, "f": 1}}
    margins = {0: {"old": 7, "young": 3}, 1: {"f": 4, "m": 6}}
    assert_allclose(ab.fit_table(seed, margins).table, [[3, 0], [3, 4]])
    with pytest.warns(UserWarning, match="sorted keys of seed"):
        assert_allclose(ab.fit_table(seed, {**margins, 0: [7, 3]}).table, [[3, 0], [3, 4]])


@pytest.mark.parametrize("size", [20, 120, 300])
def test_only_the_identity_has_the_margins_of_a_triangle(size):
    result = ab.fit_table(np.tri(size), [np.ones(size)] * 2, base="e")
    assert result.converged
    assert result.lower <= np.log((size + 1) / 2) <= result.upper
    assert_allclose(result.table, np.eye(size), atol=1e-8)


@pytest.mark.parametrize("seed", range(4))
def test_a_log_linear_model_of_few_counts_of_many_sizes(seed):
    rng = np.random.default_rng(seed)
    counts = rng.poisson(0.1, (9,) * 4) * rng.lognormal(0, 2, (9, 9, 9))
    margins = margins_of(counts, itertools.combinations(range(4), 3))
    result = ab.fit_table(None, margins, base="e")
    assert result.converged
    assert result.lower <= rel_entr(counts / counts.sum(), 9.0**-4).sum() + 1e-14
    for axes, totals in margins.items():
        assert_allclose(margin(result.table, axes), totals, atol=1e-11 * counts.sum())
    assert ab.fit_table(None, margins, init=result).iterations <= 3


def test_margins_that_are_all_zero_give_an_empty_table_which_serves_as_a_start():
    empty = ab.fit_table(SEED, margins_of(0 * TRUTH, KEPT))
    assert empty.converged
    assert not empty.table.any()
    assert_allclose(ab.fit_table(SEED, margins_of(TRUTH, KEPT), init=empty).table, FITTED)
    with pytest.raises(ab.InfeasibleError, match="disagree by 2"):
        ab.fit_table(None, [[0, 0], [1, 1]])


class TestUnknownEntries:
    """A factor of one on each unknown entry makes the planted table the optimum."""

    @pytest.mark.parametrize("complete", [[], [(1,)], [(0, 1)], [(0, 1), (2,)]], ids=str)
    @pytest.mark.parametrize("partial", [[(0, 2)], [(1, 2), (0,)], [(0, 1, 2)]], ids=str)
    def test_they_are_no_constraint(self, partial, complete):
        rng, best, known = np.random.default_rng(3), SEED, {}
        for axes in partial + complete:
            shape = [n if k in axes else 1 for k, n in enumerate(SEED.shape)]
            is_known = (np.arange(np.prod(shape)).reshape(shape) % 3 > 0) | (axes in complete)
            best, known[axes] = best * rng.uniform(1, 4, shape) ** is_known, is_known.squeeze()
        margins = {own: np.where(known[own], margin(best, own), np.nan) for own in known}
        result = ab.fit_table(SEED, margins, missing="skip")
        assert result.converged
        assert_allclose(result.table, best, 1e-10)
        with pytest.raises(ValueError, match="NaN"):
            ab.fit_table(SEED, margins)

    @pytest.mark.parametrize("rows", [[3, 4], [3, np.nan]])
    def test_known_entries_can_still_conflict(self, rows):
        with pytest.raises(ab.InfeasibleError):
            ab.fit_table([[1, 1], [0, 1]], [rows, [4, np.nan]], missing="skip")

    def test_something_must_fix_the_sum(self):
        with pytest.raises(ValueError, match="no margin is complete"):
            ab.fit_table(None, [[1, np.nan]], missing="skip")
        assert_allclose(ab.fit_table(None, {0: [1, np.nan], (): 5}, missing="skip").table, [1, 4])
        with pytest.raises(ValueError, match="'raise' or 'skip'"):
            ab.fit_table(None, [[1, 1]], missing="drop")


def test_only_a_narrow_margin_gives_way_to_a_conflict():
    exact = margins_of(TRUTH, KEPT)
    result = ab.fit_table(SEED, {**exact, (0, 1): exact[0, 1].astype("f2")})
    assert result.converged
    for axes in KEPT[1:]:
        assert_allclose(margin(result.table, axes), exact[axes], 1e-12)
    assert_allclose(margin(result.table, (0, 1)), exact[0, 1], 4e-3)
    with pytest.raises(ab.InfeasibleError):
        ab.fit_table(None, [np.float16([4, 4]), [4, 4], [4, 4.0001]])


@pytest.mark.parametrize("size", [60, 400])
def test_a_small_conflict_in_the_middle_of_a_triangle_is_proved(size):
    seed, columns = np.triu(np.random.default_rng(0).random((size, size))), np.ones(size)
    columns[[size // 2 - 1, size // 2]] += [1e-3, -1e-3]
    with pytest.raises(ab.InfeasibleError, match="zeros of the seed"):
        ab.fit_table(seed, [np.ones(size), columns])


@pytest.mark.parametrize("margins", [[[0, 0], [3, 4]], [[3, 4], [0, 0]]])
def test_normalize_scales_no_margin_to_or_from_zero(margins):
    with pytest.raises(ab.InfeasibleError, match=r"disagree by 7.*Correct them$"):
        ab.fit_table(None, margins, normalize=True)
