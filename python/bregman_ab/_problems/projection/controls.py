"""A survey's targets: sums that differ, missing answers, and rounding to a narrow type."""

from __future__ import annotations

import math
from collections.abc import Hashable
from typing import TYPE_CHECKING

import numpy as np

from ..._errors import warn_at_caller
from ..._input import Array, Floats
from ..._input.covariates import Covariates

if TYPE_CHECKING:
    from ..._core import Survey

# If the targets' rounding can move the objective by this many nats, the caller is warned.
_DECISIVE = 1.0


def _members(survey: Survey, column: int) -> Array | None:
    """Return the units with a one in a column, or None if it is not all zeros and ones."""
    sparse, dense = survey["sparse"], survey["dense"]
    width = 0 if sparse is None else sparse["width"]
    if sparse is None or column >= width:
        values = dense[:, column - width]
        units = np.flatnonzero(values)
        return units if (values[units] == 1).all() else None
    places = np.flatnonzero((sparse["columns"] == column) & (sparse["values"] != 0))
    units = np.searchsorted(sparse["starts"], places.astype(np.uintp), "right") - 1
    return units if (sparse["values"][places] == 1).all() else None


def _units_in(survey: Survey, category: int) -> Array:
    units = _members(survey, category)
    assert units is not None, "a category's column is an indicator"
    return units


def _variables(survey: Survey, given: Covariates) -> dict[Hashable, Array]:
    """Return the columns of each categorical variable, in the order of the targets.

    Neighbouring columns of zeros and ones with a single one for each unit are a variable too.
    """
    variables, count = dict(given.variables), len(survey["dense"])
    first, is_held = sum(map(len, variables.values())), np.zeros(count, bool)
    for column in range(first, len(given.order)):
        units = _members(survey, column)
        if units is None or is_held[units].any():
            first, is_held[:] = column + (units is None), False
        if units is not None:
            is_held[units] = True
        # An empty category may still follow.
        if is_held.all():
            variables[given.name(first)] = np.arange(first, column + 1)
    return _in_order(given, variables)


def _in_order(given: Covariates, variables: dict[Hashable, Array]) -> dict[Hashable, Array]:
    places = given.places_of_targets()
    return dict(
        sorted(variables.items(), key=lambda item: places[item[1]].min(initial=len(places)))
    )


def _usable_sums(survey: Survey, variables: dict[Hashable, Array]) -> dict[Hashable, float]:
    """Return each variable's sum of targets, leaving invalid ones for the core to refuse."""
    targets = survey["targets"]
    usable = {
        variable: places
        for variable, places in variables.items()
        if places.max(initial=0) < len(targets)
    }
    sums = {
        variable: math.fsum(targets[places])
        for variable, places in usable.items()
        if np.isfinite(targets[places]).all()
    }
    return {variable: total for variable, total in sums.items() if total >= 0}


def normalise(survey: Survey, given: Covariates) -> None:
    """Scale each variable's targets to the sum of the first's or, if they are means, to one."""
    variables = _variables(survey, given)
    sums = _usable_sums(survey, variables)
    wanted = _population(survey, given, sums)
    for variable, total in sums.items():
        if total > 0 and wanted > 0:
            survey["targets"][variables[variable]] *= wanted / total


def _population(survey: Survey, given: Covariates, sums: dict[Hashable, float]) -> float:
    """Return what the targets of a variable that all units answered sum to."""
    complete = [total for variable, total in sums.items() if variable not in given.unanswered]
    return 1.0 if survey["are_means"] else next(iter([*complete, *sums.values()]), math.nan)


def allow_for_missing(survey: Survey, given: Covariates) -> None:
    """Turn targets among the units that answered into targets among all units."""
    targets, dense, weights = survey["targets"], survey["dense"], survey["weights"]
    has_gaps = np.flatnonzero(np.isnan(dense).any(axis=0))
    if not (given.unanswered or has_gaps.size) or len(targets) != len(given.order):
        return
    gaps = {
        variable: _units_in(survey, given.variables[variable][-1]) for variable in given.unanswered
    }
    never_answered = [
        repr(variable) for variable, units in gaps.items() if len(units) == len(dense)
    ]
    first_dense = len(targets) - dense.shape[1]
    never_answered += [
        given.name(first_dense + place) for place in has_gaps if np.isnan(dense[:, place]).all()
    ]
    if never_answered:
        raise ValueError(
            f"no unit has answered {never_answered[0]}; leave that column and its target out"
        )
    sums = _usable_sums(survey, _variables(survey, given))
    population = _population(survey, given, sums)
    for variable in filter(sums.__contains__, given.unanswered):
        columns = given.variables[variable]
        missing_fraction = _fraction_of_weight(gaps[variable], weights, len(dense))
        # Means that do not sum to one are a conflict, which scaling would hide.
        scale = 1.0 if survey["are_means"] or sums[variable] == 0 else population / sums[variable]
        targets[columns] *= (1 - missing_fraction) * scale
        targets[columns[-1]] = missing_fraction * population
        if (sigma := survey["sigma"]) is not None and len(sigma) == len(targets):
            sigma[columns[-1]] = sigma[columns].max()
    for place in has_gaps:
        column = first_dense + place
        if not population > 0:
            raise ValueError(
                f"{given.name(column)} has missing values, so its total needs the size of the "
                "population; give means, or a categorical column's totals too"
            )
        # Fill the gaps with the target mean, so that the constraint binds only the units that
        # answered.
        dense[np.isnan(dense[:, place]), place] = targets[column] / population


def _fraction_of_weight(units: Array, weights: Floats | None, count: int) -> float:
    """Return these units' fraction of the total weight. Invalid weights count as ones here."""
    if weights is None or len(weights) != count or not 0 < weights.sum() < math.inf:
        weights = np.ones(count)
    return float(weights[units].sum() / weights.sum())


def unequal_sums(survey: Survey, given: Covariates) -> str:
    """Return a sentence for an error, if the variables' targets do not have the same sum."""
    sums = _usable_sums(survey, _in_order(given, given.variables))
    wanted = _population(survey, given, sums)
    for variable, total in sums.items():
        if not math.isclose(total, wanted, rel_tol=1e-11):
            return (
                f". The targets of {variable!r} sum to {total:.12g}, not {wanted:.12g}; "
                "normalize=True scales them"
            )
    return ""


def warn_if_rounding_decides(survey: Survey, multipliers: Floats, precision: float) -> None:
    """Warn if rounding the targets to a narrow type can have changed the weights materially.

    A multiplier is the objective's derivative by its target, so to first order the rounding moves
    the objective by at most ``precision * sum(|multiplier| * |target|)``.
    """
    targets, weights = survey["targets"], survey["weights"]
    if not precision:
        return
    total = len(survey["dense"]) if weights is None else weights.sum()
    effect = precision * abs(multipliers[: len(targets)]) @ abs(targets)
    if effect > _DECISIVE * (1 if survey["are_means"] else total):
        warn_at_caller(
            f"the weights depend on the rounding of {'means' if survey['are_means'] else 'totals'} "
            "to a narrow type; drop a column that is collinear with others but for rounding, or "
            "compute the targets in float64",
            UserWarning,
        )
