"""Chooses the common factor of the scalings u and v close to where POT would leave it.

The plan is the same for (u, v) and (u / c, v c), but POT's callers use u or v alone. For example,
``SinkhornTransport.transform`` needs exp(log_v - M / reg) to be in range.

Sinkhorn's iteration updates v first, so v takes up any constant in the cost. Each later update
raises the dual objective <a, log u> + <b, log v> by a relative entropy between a marginal and its
histogram, and successive ones are nearly equal. So from the first sweep on, log u and log v rise
by about the same on average. We do that sweep, and choose c so that they rise by exactly the same.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._input import Floats
from ._pot_call import Call, Target
from ._pot_solve import Scaling

# Once a sweep moves log u by less than this, the rest of the run changes c by about its square.
_SETTLED = 1e-5
# Logarithms of fractions of a bin's mass. An entry of the plan above the first links its row and
# column. Other entries may change with the factors, as long as they stay below the second.
_LINK = -30.0
_VISIBLE = -25.0

_Mask = NDArray[np.bool_]
_Group = tuple[_Mask, _Mask]
_Logs = tuple[Floats, Floats]


class _Problem(NamedTuple):
    """The histograms without their empty bins, and -M / reg between the others."""

    a: Floats
    b: Floats
    log_kernel: Floats


def with_pots_factor(call: Call, target: Target, found: Scaling) -> tuple[Floats, Floats]:
    """Return log u and log v, with a common factor near POT's."""
    rows, columns = call.source > 0, target.masses > 0
    is_full = rows.all() and columns.all()
    log_kernel = (call.cost if is_full else call.cost[np.ix_(rows, columns)]) / -call.reg
    problem = _Problem(call.source[rows], target.masses[columns], log_kernel)
    swept = _swept(problem, _first_log_u(call, target, rows), 1)
    whole = np.ones(len(problem.a), bool), np.ones(len(problem.b), bool)
    logs = _aligned(problem, (found.log_u[rows], found.log_v[columns]), swept, [whole])
    log_u, log_v = _aligned_by_group(call, problem, logs, swept)
    shift = _shift_into_range(call, log_u, log_v)
    all_u, all_v = np.full(len(rows), -np.inf), np.full(len(columns), -np.inf)
    all_u[rows], all_v[columns] = log_u - shift, log_v + shift
    return all_u, all_v


def _aligned(problem: _Problem, logs: _Logs, swept: _Logs, groups: list[_Group]) -> _Logs:
    """Return the logarithms, shifted in each group to rise equally from the swept ones."""
    log_u, log_v = logs[0].copy(), logs[1].copy()
    for rows, columns in groups:
        rise_u = np.average(log_u[rows] - swept[0][rows], weights=problem.a[rows])
        rise_v = np.average(log_v[columns] - swept[1][columns], weights=problem.b[columns])
        log_u[rows] -= (rise_u - rise_v) / 2
        log_v[columns] += (rise_u - rise_v) / 2
    return log_u, log_v


def _aligned_by_group(call: Call, problem: _Problem, logs: _Logs, swept: _Logs) -> _Logs:
    """Choose a factor for each group of bins, if the plan falls into groups and stays the same.

    Labels in ``ot.da`` make such groups. The plan does not fix the ratios of their factors, but
    the ratios decide where ``transform`` sends a new point.
    """
    is_link = _entries_above(_LINK, problem, logs)
    groups = list(_connected_groups(is_link))

    def keeps_the_plan(candidate: _Logs) -> bool:
        return not (_entries_above(_VISIBLE, problem, candidate) & ~is_link).any()

    if len(groups) < 2 or not keeps_the_plan(rough := _aligned(problem, logs, swept, groups)):
        return logs
    # `transform` uses this method only. Further sweeps cost no more than POT's run would.
    if call.method != "sinkhorn_log":
        return rough
    exact = _aligned(problem, logs, _swept(problem, swept[0], call.max_steps), groups)
    return exact if keeps_the_plan(exact) else rough


def _entries_above(log_fraction: float, problem: _Problem, logs: _Logs) -> _Mask:
    """Return where the plan has more than this fraction of its row's or its column's mass."""
    log_plan = problem.log_kernel + logs[0][:, None]
    log_plan += logs[1] - log_fraction
    is_above: _Mask = (log_plan > np.log(problem.a)[:, None]) | (log_plan > np.log(problem.b))
    return is_above


def _first_log_u(call: Call, target: Target, rows: _Mask) -> Floats:
    """Return where POT's iteration starts. It never reads the start of v."""
    is_warm = target.start_log_u is not None and np.isfinite(target.start_log_u[rows]).all()
    start = target.start_log_u if is_warm else None
    is_divided = call.method != "sinkhorn_log" and not (is_warm and call.method == "sinkhorn")
    logs: Floats = np.zeros(len(rows)) if start is None else start
    return logs[rows] - (float(np.log(len(rows))) if is_divided else 0.0)


def _swept(problem: _Problem, log_u: Floats, sweeps: int) -> _Logs:
    """Return log u and log v after so many of Sinkhorn's sweeps, or once they have settled."""
    a, b, log_kernel = problem
    terms = np.empty_like(log_kernel)
    for _ in range(sweeps):
        log_v = np.log(b) - _log_sum_exp(np.add(log_kernel, log_u[:, None], out=terms), 0)
        earlier, log_u = log_u, np.log(a) - _log_sum_exp(np.add(log_kernel, log_v, out=terms), 1)
        if not abs(log_u - earlier).max() > _SETTLED:
            break
    return log_u, log_v


def _log_sum_exp(terms: Floats, axis: int) -> Floats:
    """Return log(sum(exp(terms))) along an axis. The terms are overwritten."""
    top = terms.max(axis, keepdims=True)
    terms -= top
    # Exponentials that underflow are slow, and terms this small do not change the sum.
    np.maximum(terms, -100.0, out=terms)
    logs: Floats = top.ravel() + np.log(np.exp(terms, out=terms).sum(axis))
    return logs


def _connected_groups(is_link: _Mask) -> Iterator[_Group]:
    """Yield each group of rows and columns that the links connect, by breadth-first search."""
    unseen = np.ones(len(is_link), bool)
    while unseen.any():
        unseen_before, in_columns = unseen.copy(), np.zeros(is_link.shape[1], bool)
        new_rows = np.arange(len(unseen)) == unseen.argmax()
        while new_rows.any():
            unseen &= ~new_rows
            new_columns = is_link[new_rows].any(axis=0) & ~in_columns
            in_columns |= new_columns
            new_rows = is_link[:, new_columns].any(axis=1) & unseen
        # A row may have no link if the run was cut short.
        if in_columns.any():
            yield unseen_before & ~unseen, in_columns


def _shift_into_range(call: Call, log_u: Floats, log_v: Floats) -> float:
    """Return what to take from log u and add to log v, so that u and v stay in their type's range.

    Only the plain method gives nothing but u and v. Callers of the others read the logarithms.
    """
    limits = np.finfo(call.result_type)
    least, greatest = float(np.log(limits.tiny)) + 1, float(np.log(limits.max)) - 1
    finite_from, finite_to = log_u.max() - greatest, greatest - log_v.max()
    low, high = max(finite_from, least - log_v.min()), min(finite_to, log_u.min() - least)
    if call.method != "sinkhorn" or low <= 0 <= high:
        return 0.0
    # If not every entry can be in range, an underflow to zero does less harm than an infinity.
    return float(min(max((low + high) / 2, finite_from), finite_to))
