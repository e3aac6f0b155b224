"""The picture of a trade-off."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from decfast._base.extras import require
from decfast._tradeoff.result import Tradeoff
from decfast.plot._canvas import BLUE, ORANGE, axes, count_along, new_figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# The shares above the least cost whose sparsest patterns are drawn, beside the sparsest of all.
_MILESTONES = (0.1, 0.01, 0.001)
_PANELS = "ABCD"
# Below this, in percent, the axis is linear, so that it can show zero.
_NEGLIGIBLE = 0.01
_LONGEST_LINEAR_AXIS = 100
_MOST_LABELS = 8


def _places_to_draw(result: Tradeoff) -> list[int]:
    excess = result._excess
    spread = np.linspace(0, len(excess) - 1, len(_PANELS) + 1).round().astype(int).tolist()
    wishes = [0, *(int(np.argmax(excess <= share)) for share in _MILESTONES), *spread]
    return sorted(list(dict.fromkeys(wishes))[: len(_PANELS)])


def _draw_curve(ax: Axes, result: Tradeoff, places: list[int]) -> None:
    used, percent = result._used, 100 * result._excess
    ax.plot(used, percent, "o-", color=BLUE, markersize=4)
    ax.plot(used[places], percent[places], "o", color=ORANGE, markersize=8)
    for letter, place in zip(_PANELS, places, strict=False):
        ax.annotate(letter, (used[place], percent[place]), xytext=(7, 5), textcoords="offset points")
    count_along(ax, result._unit + " added" * bool(result._groups.keep.any()))
    plain = require("matplotlib.ticker", "plot").StrMethodFormatter("{x:,g}")
    if used[-1] > _LONGEST_LINEAR_AXIS:
        ax.set_xscale("symlog", linthresh=1, linscale=0.3)
        ax.xaxis.set_major_formatter(plain)
    ax.set_yscale("symlog", linthresh=_NEGLIGIBLE, linscale=0.5)
    ax.yaxis.set_major_formatter(plain)
    ax.autoscale()
    ax.set(ylabel="cost above that with everything allowed (%)", title="The best patterns found")


def _draw_pattern(ax: Axes, result: Tradeoff, place: int, letter: str) -> None:
    groups, names = result._groups, result.problem._signals
    colours = require("matplotlib.colors", "plot").ListedColormap(["white", BLUE, "0.7"])
    image = groups.pattern(result._chosen[place]).astype(int) + groups.keep
    ax.imshow(
        image, cmap=colours, vmin=0, vmax=2, aspect="auto", interpolation="antialiased", interpolation_stage="rgba"
    )
    percent = float(f"{100 * result._excess[place]:.2g}")
    ax.set_title(f"{letter}: {result._used[place]:,}, at +{percent:,g}%", fontsize="medium")
    ax.locator_params(integer=True, min_n_ticks=1, nbins=5)
    if "outputs" in names and image.shape[1] <= _MOST_LABELS:
        ax.set_xticks(range(image.shape[1]), names["outputs"], rotation=30, ha="right", parse_math=False)
    if "inputs" in names and len(image) <= _MOST_LABELS:
        ax.set_yticks(range(len(image)), names["inputs"], parse_math=False)


def curve_and_patterns(result: Tradeoff, figure: Figure | None) -> Figure:
    figure = new_figure(11, 4.8) if figure is None else figure
    grid, places = figure.add_gridspec(2, 3, width_ratios=(1.7, 1, 1)), _places_to_draw(result)
    _draw_curve(axes(figure.add_subplot(grid[:, 0])), result, places)
    for panel, (letter, place) in enumerate(zip(_PANELS, places, strict=False)):
        ax = figure.add_subplot(grid[panel // 2, 1 + panel % 2])
        _draw_pattern(ax, result, place, letter)
        if panel % 2 == 0:
            ax.set_ylabel("input")
        if panel >= len(places) - 2:
            ax.set_xlabel("measurement" + " (grey is kept)" * bool(result._groups.keep.any()))
    return figure
