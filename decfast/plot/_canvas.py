"""Axes to draw on, and colours that stay apart for colour-blind readers (Okabe and Ito)."""

from __future__ import annotations

from typing import TYPE_CHECKING

from decfast._extras import require

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

BLUE, ORANGE, RED, GREY = "#0072B2", "#E69F00", "#D55E00", "#777777"


def new_figure(width: float, height: float) -> Figure:
    figure: Figure = require("matplotlib.pyplot", "plot").figure(figsize=(width, height), layout="constrained")
    return figure


def axes(ax: Axes | None) -> Axes:
    return new_figure(5.5, 3.8).add_subplot() if ax is None else ax


def count_along(ax: Axes, label: str) -> None:
    """Label the horizontal axis as one of whole numbers."""
    ax.set_xlabel(label)
    ax.locator_params(axis="x", integer=True)
    ax.grid(alpha=0.25)
