"""Solves one of POT's transport problems with the core, and states the answer in POT's terms."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, cast

import numpy as np

from .. import _core
from .._input import Floats
from .._runtime.factored import Submatrix
from .._runtime.run import Run
from ._pot_call import EPSILON_SCALING, Call, Target

if TYPE_CHECKING:
    from .._core import Extras, Transport

# Histograms whose sums differ by more than this fraction pose another problem.
_SAME_MASS = 1e-7
# The error that rounding leaves in a marginal, as a fraction of its norm.
_ROUNDING = 1e-13
# POT's rule ends the run, not the gap. A tolerance of zero would run all of ``numItermax``.
_UNREACHED_GAP = 1e-100
# The exponential of anything less is zero in float64.
_UNDERFLOW = -746.0
# The core rounds to zero only entries that hold less than this fraction of the mass.
_DROPPED = 1e-100


@dataclass
class Scaling:
    """A plan ``exp(log_u[:, None] + log_v - M / reg)``."""

    plan: Floats | None
    loss: float
    log_u: Floats
    log_v: Floats
    # As POT measures it for the method, which is what `stopThr` bounds.
    error: float
    steps: int
    converged: bool


def solve(call: Call, keeps_plan: bool) -> list[Scaling]:
    """Solve for each target. A ValueError means that the problem is one to leave to POT."""
    cost, least_barrier = _with_barriers_as_infinity(call)
    return [_solve_one(call, target, cost, least_barrier, keeps_plan) for target in call.targets]


def _with_barriers_as_infinity(call: Call) -> tuple[Floats, float]:
    """Return the cost with infinity for each barrier, and the least barrier.

    A barrier is a finite cost that stands for infinity, such as the largest float, with which
    ``ot.da`` forbids pairs of different labels.
    """
    if not call.cost.max() >= call.barrier:
        return call.cost, np.inf
    is_barrier = call.cost >= call.barrier
    return np.where(is_barrier, np.inf, call.cost), float(call.cost[is_barrier].min())


def _solve_one(
    call: Call, target: Target, cost: Floats, least_barrier: float, keeps_plan: bool
) -> Scaling:
    source, reg, mass = call.source, call.reg, call.source.sum()
    if not (mass > 0 and abs(target.masses.sum() - mass) <= max(_SAME_MASS, call.precision) * mass):
        raise ValueError("the histograms differ in mass")
    problem: Transport = {
        "source": source,
        "target": target.masses,
        "cost": cost,
        "reg": reg,
        "threshold": call.threshold / mass,
    }
    start = _start_potentials(target, reg)
    extras: Extras = {"start": start, "precisions": [call.precision] * 2, "names": lambda *_: ""}
    with Run(None, _UNREACHED_GAP, call.max_steps, "auto") as settings:
        found = _core.entropic_transport(problem, extras, settings)
    (row_potentials, column_potentials), plan = found["potentials"], cast(Floats, found["plan"])
    if found["places"] is not None:
        plan = Submatrix(plan, found["places"], (len(source), len(target.masses))).whole()
    fractions = target.masses / target.masses.sum()
    log_u = row_potentials / reg + np.log(source)
    log_v = column_potentials / reg + np.log(fractions)
    # Treating barriers as infinite is exact only if their entries of the plan would underflow to
    # zero at their finite costs too.
    if log_u.max() + log_v.max() - least_barrier / reg > _UNDERFLOW:
        raise ValueError("a cost that was taken for infinite would carry mass")
    if mass != 1:
        plan *= mass
    miss = np.linalg.norm(plan.sum(axis=0) - mass * fractions)
    rounding = _ROUNDING * np.linalg.norm(target.masses)
    power = 2 if call.method == EPSILON_SCALING else 1
    if keeps_plan:
        _restore_tiny_entries(plan, log_u, log_v, call, _DROPPED * mass)
    return Scaling(
        plan=plan if keeps_plan else None,
        loss=mass * found["cost"],
        log_u=log_u,
        log_v=log_v,
        error=float(miss**power),
        steps=found["outcome"]["iterations"],
        converged=bool(miss < call.threshold ** (1 / power) + rounding),
    )


def _start_potentials(target: Target, reg: float) -> Floats | None:
    """Return the target's potentials at the warm start, if there is one and they are finite."""
    if target.start_log_v is None:
        return None
    potentials = np.where(target.masses > 0, reg * (target.start_log_v - np.log(target.masses)), 0)
    return potentials if np.isfinite(potentials).all() else None


def _restore_tiny_entries(
    plan: Floats, log_u: Floats, log_v: Floats, call: Call, ceiling: float
) -> None:
    """Fill in the entries that the core has rounded to zero, but that a double can hold.

    POT's callers take the logarithm of the plan, and divide by the sums of its rows and columns.
    """
    if plan.min() > 0:
        return
    rows = np.flatnonzero(call.source)
    # Blocks of rows keep the temporary arrays small.
    for block in np.array_split(rows, 1 + len(rows) * len(log_v) // 2**16):
        entries, logs = plan[block], log_u[block, None] + log_v - call.cost[block] / call.reg
        # At a tiny reg the logarithms are mostly rounding error, so cap the entries.
        is_dropped = (entries == 0) & (logs > _UNDERFLOW)
        entries[is_dropped] = np.minimum(np.exp(logs[is_dropped]), ceiling)
        plan[block] = entries
