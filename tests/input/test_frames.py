"""Tables, survey targets and points are read alike from every library's containers."""

import itertools

import bregman_ab as ab
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from numpy.testing import assert_allclose

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

LEVELS = {"sex": ["f", "m"], "age": ["young", "middle", "old"], "zone": [10, 20, 30, 40]}
FRAMES = {
    "pandas": pd.DataFrame,
    "polars": pl.DataFrame,
    "arrow": pa.table,
    "record batch": pa.record_batch,
    "dict of lists": dict,
    "dict of arrays": lambda columns: {key: np.array(own) for key, own in columns.items()},
    "dataset": lambda columns: xr.Dataset({key: ("row", own) for key, own in columns.items()}),
}


def shuffled(rng, frame):
    """Return the columns, and their rows, in a random order."""
    return frame.iloc[rng.permutation(len(frame)), rng.permutation(frame.shape[1])]


def nested(series):
    if series.index.nlevels == 1:
        return series.to_dict()
    return {key: nested(part.droplevel(0)) for key, part in series.groupby(level=0, sort=False)}


def long_form(make):
    return lambda series: make(series.reset_index().to_dict("list"))


NAMED = {
    **{name: long_form(make) for name, make in FRAMES.items()},
    "series": lambda series: series,
    "wide": lambda series: series.unstack() if series.index.nlevels > 1 else series,
    "xarray": lambda series: series.to_xarray(),
}
# A dict has no names for its levels, which must then be in the order of its key.
TABLES = {**NAMED, "tuples": lambda series: series.to_dict(), "nested": nested}


def contained(rng, series, form, has_total=False):
    """Return a table in a container, with its entries and any named levels shuffled."""
    if has_total and series.index.nlevels == 1 and series.index.dtype != int:
        total = pd.Series([series.sum()], pd.Index(["Total"], name=series.index.name), name="n")
        series = pd.concat([series, total])
    frame = shuffled(rng, series.reset_index())
    names = [key for key in frame if key != "n"] if form in NAMED else list(series.index.names)
    return TABLES[form](frame.set_index(names)["n"])


def as_series(table):
    if isinstance(table, xr.DataArray):
        table = table.to_series()
    elif isinstance(table, xr.Dataset):
        table = table.to_dataframe()
    elif not isinstance(table, pd.Series | pd.DataFrame):
        table = pd.DataFrame(table) if isinstance(table, dict) else table.to_pandas()
    if isinstance(table, pd.DataFrame):
        table = table.set_index(list(LEVELS))["n"] if "n" in table else table.stack()
    return table.reorder_levels(list(LEVELS)).sort_index()


def planted(rng):
    """Return a seed, and the table that its margins of (sex, zone) and of age scale it to."""
    index = pd.MultiIndex.from_product(LEVELS.values(), names=list(LEVELS))
    seed = rng.integers(1, 9, (2, 3, 4))
    best = seed * rng.uniform(1, 5, (2, 1, 4)) * rng.uniform(1, 5, (3, 1))
    return (pd.Series(own.ravel(), index, name="n").sort_index() for own in (seed, best))


@pytest.mark.parametrize("of_margins", TABLES)
@pytest.mark.parametrize("trial", range(3))
def test_one_problem_has_one_answer_in_every_container(trial, of_margins):
    rng = np.random.default_rng([trial, list(TABLES).index(of_margins)])
    seed, best = planted(rng)
    margins = {
        key: contained(rng, best.groupby(list(np.atleast_1d(key))).sum(), of_margins, trial > 0)
        for key in [("sex", "zone"), "age"]
    }
    for form in NAMED:
        fitted = ab.fit_table(contained(rng, seed, form), margins).table
        assert_allclose(as_series(fitted), best, 1e-10, err_msg=form)

    people = seed.index.repeat(seed).to_frame(index=False)
    for form, make in FRAMES.items():
        sample = shuffled(rng, people)
        weights = ab.calibrate_weights(make(sample.to_dict("list")), margins).weights
        expected = (best / seed)[pd.MultiIndex.from_frame(sample[list(LEVELS)])]
        assert_allclose(weights, expected, 1e-10, err_msg=form)

    here, there = (pd.DataFrame(rng.normal(size=(n, 3)), columns=[*"xyz"]) for n in (5, 7))
    expected = ab.entropic_transport(None, None, ab.PointDistortion(here, there), 0.5).value
    for first, second in itertools.product(FRAMES.values(), repeat=2):
        both = (
            first(shuffled(rng, here).to_dict("list")),
            second(shuffled(rng, there).to_dict("list")),
        )
        found = ab.entropic_transport(None, None, ab.PointDistortion(*both), 0.5)
        assert found.value == pytest.approx(expected, abs=2e-9)


PEOPLE = {"sex": [*"ffmmm"], "car": [*"ynyny"]}
BY_SEX, BY_CAR = {"f": 60, "m": 40}, {"y": 70, "n": 30}


@pytest.mark.parametrize("make", FRAMES.values(), ids=FRAMES)
class TestEveryFrame:
    def test_the_table_comes_back_in_the_seeds_library(self, make):
        seed = make({"sex": [*"fm"], "n": [1, 2]})
        assert type(ab.fit_table(seed, {"sex": BY_SEX}).table) is type(seed)

    @pytest.mark.parametrize("name", ["id", "person_id", "respondentId", "hhid", "Unnamed: 0"])
    def test_an_identifier_is_no_count(self, make, name):
        with pytest.raises(ValueError, match=f"{name}' looks like an identifier"):
            ab.fit_table(make({name: [1, 2, 3, 4, 5], **PEOPLE}), {"sex": BY_SEX})
        seed = make({name: [1, 2, 3, 4, 5], **PEOPLE, "persons": [1.5, 0.5, 1, 1, 2]})
        assert_allclose(ab.fit_table(seed, {"sex": BY_SEX}).table["persons"], [45, 15, 10, 10, 20])

    def test_whole_numbers_beside_repeated_labels_are_doubted(self, make):
        with pytest.warns(UserWarning, match="'age' is taken for the counts"):
            ab.fit_table(make({**PEOPLE, "age": [30, 41, 52, 30, 63]}), {"sex": BY_SEX})

    @pytest.mark.parametrize(
        "columns",
        [
            {**PEOPLE, "year": [2020] * 5},
            {**PEOPLE, "hh_income": [10.5, 90.25, 50, 20, 7]},
            {"sex": [*"ffmm"], "car": [*"ynyn"], "Income": [10, 90, 50, 20]},
        ],
    )
    def test_a_persons_attribute_is_doubted(self, make, columns):
        with pytest.warns(UserWarning, match=f"'{list(columns)[-1]}' is taken for the counts"):
            ab.fit_table(make(columns), {"sex": BY_SEX})

    def test_income_that_the_margins_sum_is_not_doubted(self, make):
        seed = make({"sex": [*"ffmm"], "car": [*"ynyn"], "income": [10, 90, 60, 20]})
        long = make({"sex": [*"fm"], "income": [60, 40]})
        for margin in (long, pd.Series(BY_SEX, name="income").rename_axis("sex")):
            assert_allclose(ab.fit_table(seed, [margin]).table["income"], [6, 54, 30, 10])

    def test_two_columns_that_could_be_counts_are_refused(self, make):
        with pytest.raises(ValueError, match=r"2 columns that could hold its counts"):
            ab.fit_table(make({"sex": [*"fm"], "a": [1, 2], "b": [2, 1]}), {"sex": BY_SEX})

    def test_subtotals_and_a_grand_total_are_dropped(self, make):
        rows = [
            ("Total", "Total", 10),
            ("f", "y", 1),
            ("f", "n", 3),
            ("f", "Total", 4),
            ("m", "y", 6),
            ("m", "Total", 6),
        ]
        seed = make(pd.DataFrame(rows, columns=["sex", "car", "n"]).to_dict("list"))
        assert_allclose(ab.fit_table(seed, {"sex": BY_SEX}).table["n"], [15, 45, 40])

    def test_one_seed_serves_all_zones(self, make):
        zones = {("a", "f"): 8, ("a", "m"): 1, ("b", "f"): 40, ("b", "m"): 2}
        seed = make({"sex": [*"ffm"], "car": [*"yny"], "n": [1, 3, 5]})
        table = ab.fit_table(seed, {("zone", "sex"): zones}).table
        assert np.asarray(table["zone"]).tolist() == [*"ababab"]
        assert_allclose(table["n"], [2, 10, 6, 30, 1, 2])

    def test_means_in_one_row_are_matched_by_name(self, make):
        x = {"a": [1.0, 2, 3, 4], "b": [3.0, 1, 4, 2]}
        weights = ab.calibrate_weights(make(x), means=make({"b": [2.2], "a": [2.8]})).weights
        assert_allclose([np.average(own, weights=weights) for own in x.values()], [2.8, 2.2])

    def test_a_list_of_long_frames_names_its_variables(self, make):
        margins = [make({"car": [*"yn"], "n": [70, 30]}), make({"n": [40, 60], "sex": [*"mf"]})]
        expected = ab.calibrate_weights(PEOPLE, {"sex": BY_SEX, "car": BY_CAR}).weights
        assert_allclose(ab.calibrate_weights(make(PEOPLE), margins).weights, expected)

    def test_missing_answers_are_refused_or_skipped(self, make):
        people = make({"car": [None, *"ynnn"], "income": [9.0, None, 1, 2, 3]})
        means = {"car": {"y": 0.5, "n": 0.5}, "income": 4}
        with pytest.raises(ValueError, match=r"no value in row 0.*missing='skip'"):
            ab.calibrate_weights(people, means=means)
        weights = np.asarray(ab.calibrate_weights(people, means=means, missing="skip").weights)
        assert_allclose([weights[0], weights[1], weights[2:].sum()], [1, 2, 2])
        assert np.average([9, 1, 2, 3], weights=weights[[0, 2, 3, 4]]) == pytest.approx(4)

    def test_an_identifier_among_coordinates_is_doubted(self, make):
        here = make({"id": [101, 102, 103], "x": [0.0, 1, 2]})
        there = pd.DataFrame({"x": [0.5], "id": [102]})
        with pytest.warns(UserWarning, match="'id' looks like an identifier") as caught:
            result = ab.entropic_transport(None, None, ab.PointDistortion(here, there), 1)
        assert len(caught) == 1
        assert result.cost == pytest.approx((2 + 2.75) / 3)

    def test_coordinates_with_other_names_are_refused(self, make):
        here = make({"x": [0.0, 1, 2], "y": [1.0, 1, 1]})
        with pytest.raises(ValueError, match=r"different labels|coordinates"):
            ab.entropic_transport(
                None, None, ab.PointDistortion(here, pl.DataFrame({"x": [0.0], "z": [1.0]})), 1
            )


def test_a_dict_of_columns_that_could_be_one_of_points_warns():
    columns = {"x": [0.0, 1, 2], "y": [5.0, 7, 6]}
    with pytest.warns(UserWarning, match="read as 2 points"):
        assert ab.entropic_transport(
            None, None, ab.PointDistortion(columns, columns), 1
        ).plan.shape == (2, 2)
    assert ab.entropic_transport(
        [1, 1, 1], None, ab.PointDistortion(columns, columns), 1
    ).plan.shape == (3, 3)


@pytest.mark.parametrize("place", range(4))
def test_a_total_in_any_place_is_no_symbol_of_any_solver(place):
    entries = [("a", 1), ("b", 1), ("c", 2)]
    entries.insert(place, ("Total", 4))
    for source in (dict(entries), pd.Series(dict(entries))):
        assert ab.rate_distortion(source, 1 - np.eye(3), max_distortion=0).rate == pytest.approx(
            1.5
        )


def test_a_total_that_is_not_the_sum_warns():
    with pytest.warns(UserWarning, match="'Total', which does not hold the sums"):
        ab.fit_table(None, [pd.Series({"Total": 110, "a": 60, "b": 40})])


def test_a_category_called_all_stays_one():
    answers = {"All": 50, "Some": 30, "None": 20}
    assert_allclose(
        ab.calibrate_weights({"q": list(answers)}, {"q": answers}).weights, [50, 30, 20]
    )
    seed = pd.Series({"All": 1, "Some": 5, "None": 5})
    assert_allclose(ab.fit_table(seed, [answers]).table, [50, 30, 20])


def test_a_label_without_counts_may_be_absent_on_either_side():
    seed = pd.Series({"a": 1, "b": 0, "c": 2})
    assert ab.fit_table(seed, [{"a": 5, "c": 7, "d": 0}]).table.to_dict() == pytest.approx(
        {"a": 5, "b": 0, "c": 7}
    )
    for margin in ({"a": 5, "b": 0}, {"a": 5, "c": 7, "d": 1}):
        with pytest.raises(ValueError, match="different labels"):
            ab.fit_table(seed, [margin])


def test_a_misspelt_axis_is_not_taken_for_a_new_one():
    seed, best = planted(np.random.default_rng(0))
    margin = best.groupby(["sex", "age"]).sum().rename_axis(["sex", "Age"])
    for form in (seed, seed.reset_index()):
        with pytest.raises(ValueError, match="'Age'"):
            ab.fit_table(form, [margin])


def test_the_margins_name_tells_counts_from_integer_codes():
    seed, best = planted(np.random.default_rng(0))
    margins = [best.groupby("age").sum(), best.groupby("sex").sum()]
    expected = ab.fit_table(seed, margins).table
    assert_allclose(ab.fit_table(seed.reset_index(), margins).table["n"], expected)


@pytest.mark.parametrize(
    "column",
    [
        pd.Categorical([*"fmm"]),
        pd.array([*"fmm"], "string"),
        pl.Series([*"fmm"], dtype=pl.Categorical),
        pl.Series([*"fmm"], dtype=pl.Enum(["m", "x", "f"])),
        pa.array([*"fmm"]).dictionary_encode(),
        xr.DataArray([*"fmm"]),
        tuple("fmm"),
    ],
    ids=lambda column: type(column).__name__,
)
def test_any_column_of_categories(column):
    assert_allclose(ab.calibrate_weights({"sex": column}, {"sex": BY_SEX}).weights, [60, 20, 20])


def test_the_other_margin_shows_that_all_is_a_category():
    table = ab.fit_table(
        None, [pd.Series({"None": 20, "Some": 30, "All": 50}), pd.Series(BY_SEX)]
    ).table
    assert table.loc["All", "f"] == pytest.approx(30)


@pytest.mark.parametrize("make", [pd.DataFrame, pl.DataFrame, pa.table])
def test_margins_as_frames_of_numbers(make):
    seed = make({"o": [1, 1, 2, 2], "d": [1, 2, 1, 2], "n": [1, 1, 1, 1]})
    margins = [make({"o": [2, 1], "n": [4, 6]}), make({"d": [1, 2], "n": [5, 5]})]
    assert_allclose(ab.fit_table(seed, margins).table["n"], [3, 3, 2, 2])
    seed = pd.Series({"m": 1, "f": 1}).rename_axis("sex")
    column = pd.Series(BY_SEX).rename_axis("sex").to_frame("n")
    for margins in ({"sex": make({"f": [60], "m": [40]})}, [column]):
        assert_allclose(ab.fit_table(seed, margins).table, [40, 60])


def test_numbered_rows_are_doubted_under_any_name():
    with pytest.warns(UserWarning, match="'nr' is taken for the counts"):
        ab.fit_table(
            pd.DataFrame({"nr": [3, 1, 2, 4], "sex": [*"ffmm"], "car": [*"ynyn"]}), {"sex": BY_SEX}
        )


def test_an_identifier_is_doubted_with_free_reproductions():
    points = ab.PointDistortion(pd.DataFrame({"person_id": [1, 2], "x": [0.0, 5]}), None)
    with pytest.warns(UserWarning, match="'person_id' looks like an identifier"):
        ab.rate_distortion(None, points, beta=1)


@pytest.mark.parametrize(
    "columns",
    [{"id": [0, 1]}, {"row": [0, 1], "col": [2, 2]}, {"uv_index": [0.5, 1.5], "x": [2, 2]}],
)
def test_coordinates_that_only_sound_like_identifiers_pass(columns):
    points = pd.DataFrame(columns)
    result = ab.entropic_transport(None, None, ab.PointDistortion(points, points[:1]), 1)
    assert result.cost == pytest.approx(0.5)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "call",
    [
        lambda lazy: ab.fit_table(lazy, {"sex": BY_SEX}),
        lambda lazy: ab.fit_table(None, [lazy]),
        lambda lazy: ab.calibrate_weights(lazy, {"sex": BY_SEX}),
        lambda lazy: ab.calibrate_weights(PEOPLE, lazy),
        lambda lazy: ab.calibrate_weights(PEOPLE, {"sex": lazy}),
        lambda lazy: ab.entropic_transport(None, None, ab.PointDistortion(lazy, lazy), 1),
        lambda lazy: ab.rate_distortion(None, ab.PointDistortion(lazy, None), beta=1),
        ab.channel_capacity,
    ],
)
def test_a_lazy_frame_is_refused_with_advice(call):
    with pytest.raises(TypeError, match=r"LazyFrame.*collect\(\)"):
        call(pl.LazyFrame({"sex": [*"fm"], "n": [1, 2]}))


@pytest.mark.parametrize(
    ("codes", "keys"), [([1, 2], ["1", "2"]), ([1.0, 2.0], ["1", "2"]), (["1", "2"], [1, 2])]
)
def test_targets_whose_keys_differ_in_type_say_so(codes, keys):
    people = pd.DataFrame({"region": codes})
    with pytest.raises(ValueError, match=r"no entry for .*differ in type"):
        ab.calibrate_weights(people, {"region": dict.fromkeys(keys, 4)})
    assert_allclose(ab.calibrate_weights(people, {"region": dict.fromkeys(codes, 4)}).weights, 4)
