"""Hands a channel with a continuous input to the core."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

from ... import _core
from ..._input import Axis, Floats, Given, finite, vector
from .channels import Channel, Family

if TYPE_CHECKING:
    from ..._core import MassPoints, Settings


def refuse_matrix_arguments(cost: Given, normalize: bool) -> None:
    """Refuse ``cost`` and ``normalize``, which a channel given by a formula does not take."""
    if cost is not None or normalize:
        raise ValueError(
            "this channel has a built-in cost and no counts to normalize; give only the limit on "
            "the cost"
        )


def law(channel: Channel, settings: Settings) -> dict[str, object]:
    """Return the channel's parameters as the core takes them, and check the method."""
    if settings["method"] != "auto" or settings["gamma"] is not None:
        raise ValueError("only method 'auto' moves mass points, and it takes no gamma")
    if isinstance(channel, Family):
        return {**vars(channel), "pmf": partial(_masses, channel.pmf, Axis())}
    return dict(vars(channel))


def _masses(pmf: Callable[[float], Given], outputs: Axis, x: float) -> Floats:
    return vector("pmf(x)", pmf(x), outputs)


def solve(channel: Channel, limit: float, start: Given, settings: Settings) -> MassPoints:
    places = [] if start is None else finite("init", vector("init", start)).tolist()
    _core.require_memory(len(places), 24)
    return _core.continuous_capacity(law(channel, settings), limit, places, settings)
