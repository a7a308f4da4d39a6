"""Finds the entries of a table that are only the totals of its other entries."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Iterable, Sequence

import numpy as np

from .._errors import warn_at_caller
from .arrays import Array, Floats

# What pandas and spreadsheets call a margin.
_NAMES = frozenset(["all", "total", "totals", "grand total", "sum", "sums", "margin", "margins"])
_SPELLINGS = frozenset(
    spell(name) + end
    for name in _NAMES
    for spell in (str.lower, str.title, str.upper, str.capitalize)
    for end in ("", " ", ":")
)
# The relative error accepted in a total, because published tables are rounded.
ROUNDING_OF_TOTALS = 0.02
# An entry of at least this fraction of the others' sum may be a total over slightly different rows.
_NEARLY = 0.8


def total_labels(labels: Sequence[Hashable]) -> set[Hashable]:
    """Return the labels that may name a total. Those at the ends may have any spelling."""
    ends = [label for label in (*labels[:1], *labels[-1:]) if isinstance(label, str)]
    found = {label for label in ends if label.strip().lower() in _NAMES}
    return {*_SPELLINGS.intersection(labels), *found}


def total_rows(
    name: str,
    values: Floats,
    levels: Iterable[tuple[list[Hashable], Array]],
    categories: Collection[Hashable] = (),
) -> Array:
    """Mark the rows of ``values`` that are labelled as totals, and hold the sums of other rows.

    Each of the ``levels`` has its distinct labels, and each row's place among those. A row such as
    ("old", "Total") sums the rows that share its other labels, and a blank label beside a total
    is a total too. The ``categories`` are known to be no totals.
    """
    levels, is_total = list(levels), np.zeros(len(values), bool)
    suspects = [total_labels(labels).difference(categories) for labels, _ in levels]
    if not any(suspects):
        return is_total

    def has(level: int, wanted: Collection[Hashable]) -> Array:
        labels, codes = levels[level]
        return np.asarray(np.array([label in wanted for label in labels])[codes])

    is_body = ~np.any([has(k, labels) for k, labels in enumerate(suspects)], axis=0)
    if not is_body.any():
        return is_total
    is_summed = np.stack([has(k, {*labels, "", None}) for k, labels in enumerate(suspects)], 1)
    sums, codes = np.zeros(values.shape), np.stack([codes for _, codes in levels], 1)
    for summed in np.unique(is_summed[~is_body], axis=0):
        groups = np.unique(codes * ~summed, axis=0, return_inverse=True)[1].ravel()
        of_groups = np.zeros(values.shape)
        np.add.at(of_groups, groups[is_body], np.nan_to_num(values[is_body]))
        rows = ~is_body & (is_summed == summed).all(axis=1)
        sums[rows] = of_groups[groups[rows]]
    for level, labels in enumerate(suspects):
        for label in labels:
            rows = has(level, [label])
            # Rows that two labels share are judged only if the label has no others.
            alone = rows & (is_summed.sum(axis=1) == 1)
            judged = alone if alone.any() else rows
            if _is_margin(name, label, (values[judged], sums[judged]), values[is_body], rows[-1]):
                is_total |= rows
    return is_total


def _is_margin(
    name: str, label: Hashable, totals: tuple[Floats, Floats], body: Floats, is_last: bool
) -> bool:
    """Say whether the entries with this label are totals, and warn in doubtful cases.

    ``totals`` holds those entries and the sums that they should equal. ``body`` holds the rows
    without any such label, and ``is_last`` says whether the last row has the label.
    """
    entries, sums = totals
    if np.allclose(sums, np.where(np.isnan(entries), sums, entries), ROUNDING_OF_TOTALS, 0):
        return True
    low, high = body.min(axis=0), body.max(axis=0)
    may_be_mean = is_last and ((low * (1 - 1e-6) <= entries) & (entries <= high * (1 + 1e-6))).all()
    if may_be_mean and label == "All" and _is_normalised_crosstab(body, entries):
        return True
    is_large = bool((entries >= _NEARLY * sums).all())
    if is_large and np.isnan(body).any():
        warn_at_caller(
            f"{name} has {label!r}, which is taken for a total of entries that are not all known, "
            "and is not used; give it as a separate margin",
            UserWarning,
        )
        return True
    if may_be_mean or is_large:
        warn_at_caller(
            f"{name} has {label!r}, which does not hold the sums and so counts as a symbol; drop "
            "it if it is a margin",
            UserWarning,
        )
    return False


def _is_normalised_crosstab(body: Floats, entries: Floats) -> bool:
    """Say whether these are the rows and the margin of a ``crosstab`` that was normalised."""
    total = entries.sum()
    is_normalised = body.ndim == 2 and np.allclose(body.sum(axis=1), total, ROUNDING_OF_TOTALS, 0)
    return is_normalised and round(total) in (1, 100)
