"""Axes to draw on, and colours that stay apart for colour-blind readers (Okabe and Ito)."""

from __future__ import annotations

import functools
from typing import TYPE_CHECKING, Any

from decfast._base.extras import require

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

BLUE, ORANGE, RED, GREY = "#0072B2", "#E69F00", "#D55E00", "#777777"
COLOURS = (BLUE, ORANGE, "#009E73", RED, "#CC79A7", "#56B4E9", "#000000")


def _shown_by_notebook(figure: Figure, **_formats: Any) -> dict[str, Any]:
    """A notebook shows a cell's value, and then every figure that pyplot holds, so one shown as a value leaves it.

    IPython calls this to ask for formats. It adds none to matplotlib's own.
    """
    pyplot = require("matplotlib.pyplot", "plot")
    if pyplot.get_backend().endswith("inline"):
        pyplot.close(figure)
    return {}


def new_figure(width: float, height: float) -> Figure:
    figure: Figure = require("matplotlib.pyplot", "plot").figure(figsize=(width, height), layout="constrained")
    return figure


def axes(ax: Axes | None) -> Axes:
    ax = new_figure(5.5, 3.8).add_subplot() if ax is None else ax
    figure = ax.figure.figure  # the whole, where the axes are in a subfigure
    if not hasattr(figure, "_repr_mimebundle_"):
        vars(figure)["_repr_mimebundle_"] = functools.partial(_shown_by_notebook, figure)
    return ax


def count_along(ax: Axes, label: str, *, whole: bool = True) -> None:
    """Label the horizontal axis, by default as one of whole numbers."""
    ax.set_xlabel(label)
    ax.locator_params(axis="x", integer=whole)
    ax.grid(alpha=0.25)
