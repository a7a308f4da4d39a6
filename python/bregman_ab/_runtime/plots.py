"""The optional link to matplotlib."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from .._input import Floats, Given


def axes_or_new(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    try:
        import matplotlib.pyplot as plt
    except ImportError as error:
        raise ImportError("plotting needs matplotlib: pip install matplotlib") from error
    return plt.subplots(layout="constrained")[1]


def plot_curve(
    ax: Axes | None, x: Floats, y: Floats, labels: tuple[str, str], style: dict[str, Given]
) -> Axes:
    ax = axes_or_new(ax)
    order = x.argsort(kind="stable")
    ax.plot(x[order], y[order], **{"marker": ".", **style})
    ax.set(xlabel=labels[0], ylabel=labels[1])
    return ax
