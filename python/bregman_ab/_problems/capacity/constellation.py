"""Hands a constellation to the core."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..._input import Array, Axis, Given, finite, precision, read
from .channels import Constellation

if TYPE_CHECKING:
    from ..._core import CapacityAnswer, MassPoints, Signals


def read_points(channel: Constellation, inputs: Axis, limits: Given) -> tuple[Array, Signals]:
    """Return the points, and the constellation as the core takes it."""
    points = finite("points", read("points", channel.points, inputs, allow_complex=True)).copy()
    if points.ndim != 1 or not points.size:
        raise ValueError(f"points has shape {points.shape}; give a vector, complex for the plane")
    return points, {
        "points": points.astype(np.complex128),
        "sigma": channel.sigma,
        "cost_precision": precision(channel.points, limits),
    }


def as_mass_points(found: CapacityAnswer, points: Array) -> MassPoints:
    return {
        "outcome": found["outcome"],
        "points": points,
        "input": found["input"],
        "output": found["output"],
        "cost": float(found["input"] @ (points.real**2 + points.imag**2)),
        "multiplier": float(found["multipliers"].sum()),
    }
