"""A constellation under Gaussian noise, as a discrete channel on the nodes of a quadrature.

The trapezoidal rule converges geometrically here. The solve uses one lattice, and a finer one then
gives the bounds, which are widened by how much the two differ.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from ... import _core
from ..._input import Array, Axis, Floats, Given, finite, precision, read
from .channels import Constellation

if TYPE_CHECKING:
    from ..._core import CapacityAnswer, CapacityProblem, MassPoints, Settings, SparseRows

# In deviations: how far a row reaches, and the two lattices' spacings on a line and in the plane.
_REACH = 8.2
_SPACINGS = {1: (0.06, 0.04), 2: (0.14, 0.1)}


def _lattice(places: Floats, spacing: float) -> SparseRows:
    """Return each point's masses on the nodes near it. Nodes near no point get no column."""
    reach = math.ceil(_REACH / spacing)
    steps = np.indices((2 * reach + 1,) * len(places)).reshape(len(places), -1) - reach
    steps = steps[:, (steps**2).sum(axis=0) <= reach**2]
    _core.require_memory(places.shape[1] * steps.shape[1], 8)
    keys, masses, size = np.zeros((1, 1), np.intp), np.ones((1, 1)), 1
    for coordinate, step in zip(places, steps, strict=True):
        near = np.rint(coordinate / spacing)[:, None] + np.arange(-reach, reach + 1)
        lines, numbers = np.unique(near, return_inverse=True)
        keys, size = (
            keys * len(lines) + numbers.reshape(near.shape)[:, step + reach],
            size * len(lines),
        )
        masses = (
            masses * np.exp(-((near * spacing - coordinate[:, None]) ** 2) / 2)[:, step + reach]
        )
    if size > keys.size:
        nodes, keys = np.unique(keys, return_inverse=True)
        size = len(nodes)
    return {
        "starts": np.arange(len(masses) + 1, dtype=np.uintp) * np.uintp(steps.shape[1]),
        "columns": keys.ravel().astype(np.uint32),
        "values": (masses / masses.sum(axis=1, keepdims=True)).ravel(),
        "width": size,
    }


def _divergences(rows: SparseRows, weights: Floats) -> Floats:
    masses = rows["values"].reshape(len(weights), -1)
    output = np.bincount(rows["columns"], (weights[:, None] * masses).ravel()).clip(1e-300)
    return np.asarray(
        (masses * np.log(masses / output[rows["columns"]].reshape(masses.shape))).sum(axis=1)
    )


class Quadrature:
    def __init__(self, channel: Constellation, inputs: Axis, limits: Given) -> None:
        self._precision = precision(channel.points, limits)
        self.points: Array = finite(
            "points", read("points", channel.points, inputs, allow_complex=True)
        ).copy()
        if self.points.ndim != 1 or not self.points.size:
            raise ValueError(
                f"points has shape {self.points.shape}; give a vector, complex for the plane"
            )
        centred = (self.points - self.points[0]) / channel.sigma
        if abs(centred).max() > 1e5:
            raise ValueError("points lie more than 1e5 deviations apart; raise sigma")
        # Noise across a line of points says nothing about them.
        places = np.array(
            [part for part in (centred.real, centred.imag) if part.any()] or [centred.real]
        )
        self.rows, self._finer = (_lattice(places, spacing) for spacing in _SPACINGS[len(places)])
        self.costs: Floats = self.points.real**2 + self.points.imag**2

    def problem(self, limit: float, start: Floats | None) -> CapacityProblem:
        costs = self.costs[None]
        return {
            "costs": None
            if limit == math.inf
            else {"rows": costs, "sides": np.array([limit], float)},
            "start": start,
            "normalize": False,
            "cost_precision": self._precision,
        }

    @staticmethod
    def tightened(settings: Settings) -> Settings:
        """Leave most of the tolerance to the quadrature."""
        return {**settings, "tolerance": 0.1 * settings["tolerance"]}

    def _rise(self, divergences: Floats, errors: Floats, limit: float, multiplier: float) -> float:
        """Return how far these errors of the divergences can raise the upper bound."""
        is_level = abs(self.costs - limit) <= max(self._precision, 1e-14) * self.costs
        excess = np.where(is_level | (limit == math.inf), 0.0, self.costs - limit)
        priced = divergences - (multiplier * excess if 0 < multiplier < math.inf else 0)
        # At the least cost, the dearer inputs are out of reach.
        priced[excess > (0 if excess.min() >= 0 else math.inf)] = -math.inf
        # An input with room below the bound can spend it on its error.
        errors = np.where(priced + errors >= priced.max(), errors, 0.0)
        # Any multiplier gives a bound, and a larger one absorbs the errors of the dear inputs.
        increase = (errors[excess > 0] / excess[excess > 0]).max(initial=0.0)
        return float(min(errors.max(), (errors - increase * excess).max()))

    def checked(self, found: CapacityAnswer, limit: float, settings: Settings) -> MassPoints:
        """Return the answer with the bounds of the continuous output."""
        weights, outcome = found["input"], found["outcome"].copy()
        rough, fine = (_divergences(rows, weights.clip(0)) for rows in (self.rows, self._finer))
        multiplier = float(found["multipliers"].sum())
        errors = abs(fine - rough) + 1e-14
        outcome["upper"] += self._rise(rough, 2 * errors, limit, multiplier)
        outcome["lower"] -= 2 * float(weights @ errors)
        if outcome["upper"] - outcome["lower"] <= settings["tolerance"]:
            outcome["status"], outcome["cause"] = "converged", None
        elif outcome["status"] == "converged":
            outcome["status"], outcome["cause"] = "stalled", "quadrature"
        return {
            "outcome": outcome,
            "points": self.points,
            "input": weights,
            "output": np.empty(0),
            "cost": float(weights @ self.costs),
            "multiplier": multiplier,
        }
