"""The picture of a sweep."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from decfast._base.arrays import Array, Mask
from decfast._base.status import SUCCESSFUL
from decfast.plot._canvas import BLUE, RED, axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Values that span more than this factor get a logarithmic scale.
_WIDE_RANGE = 50
# Past this many cells, crosses would hide the map, and the failed ones are coloured instead.
_MOST_CROSSED_CELLS = 2500
_MOST_NAMES = 20


def _scale(values: Any) -> Any:
    finite = values[np.isfinite(values)]
    return "log" if finite.size and 0 < _WIDE_RANGE * finite.min() < finite.max() else "linear"


def _axis_scale(labels: Any) -> Any:
    """Logarithmic where that spaces the points more evenly."""
    if labels.dtype.kind == "U" or len(labels) < 3 or _scale(labels) == "linear":
        return "linear"
    steps, ratios = np.diff(labels), np.diff(np.log(labels))
    return "log" if ratios.std() / ratios.mean() < steps.std() / steps.mean() else "linear"


def _labels(dataset: Any, dimension: str) -> Any:
    labels = dataset[dimension].values
    if labels.dtype.kind not in "iuf":
        return np.array([str(label) for label in labels])
    numbers = labels.astype(float)
    # Such values as 0, 0.01, 1, 100, inf fit neither scale, and are drawn evenly, as names are.
    if not np.isfinite(numbers).all() or (
        _axis_scale(numbers) == "linear" and _scale(np.diff(numbers)) == "log" and len(numbers) <= _MOST_NAMES
    ):
        return np.array([f"{number:g}" for number in numbers])
    return numbers


def _edges(labels: Any) -> Array:
    """Of the cells around sorted labels, which are midway on the axis as it will be drawn."""
    is_log = _axis_scale(labels) == "log"
    centres = np.arange(len(labels)) if labels.dtype.kind == "U" else np.log(labels) if is_log else labels
    steps = np.diff(centres) if len(centres) > 1 else np.ones(1)
    edges = np.concatenate([centres[:1] - steps[0] / 2, (centres[:-1] + centres[1:]) / 2, centres[-1:] + steps[-1] / 2])
    return np.asarray(np.exp(edges) if is_log else edges)


def _draw_line(ax: Axes, x: Any, values: Array, failed: Mask, label: str) -> None:
    ax.plot(x, values, marker="." if len(x) <= 200 else "", color=BLUE)
    if _axis_scale(x) == "log":
        ax.set_xscale("log")
    ax.set(ylabel=label, yscale=_scale(values))
    ax.grid(alpha=0.25)
    if failed.any():  # along the foot of the axes, since they have no value
        foot = np.full(np.count_nonzero(failed), 0.03)
        ax.plot(x[failed], foot, "x", color=RED, transform=ax.get_xaxis_transform(), label=f"{len(foot):,} failed")


def _draw_map(ax: Axes, x: Any, y: Any, values: Array, failed: Mask, label: str) -> None:
    from matplotlib.colors import ListedColormap

    corners = (_edges(x), _edges(y))
    if not failed.all():
        mesh = ax.pcolormesh(*corners, values.T, norm=_scale(values), rasterized=True)
        ax.figure.colorbar(mesh, ax=ax, label=label)
    centres = []
    for labels, axis, set_scale in ((x, ax.xaxis, ax.set_xscale), (y, ax.yaxis, ax.set_yscale)):
        set_scale(_axis_scale(labels))
        centres.append(np.arange(len(labels)) if labels.dtype.kind == "U" else labels)
        if labels.dtype.kind == "U":
            axis.set_ticks(centres[-1], labels)
    i, j = np.nonzero(failed)
    if len(i) and failed.size <= _MOST_CROSSED_CELLS:
        ax.plot(centres[0][i], centres[1][j], "x", color=RED, markersize=4, label=f"{len(i):,} failed")
    elif len(i):
        ax.pcolormesh(*corners, np.ma.masked_array(failed, ~failed).T, cmap=ListedColormap([RED]), rasterized=True)
        ax.plot([], [], "s", color=RED, label=f"{len(i):,} failed")


def sweep(dataset: Any, variable: str = "cost", ax: Axes | None = None) -> Axes:
    """A variable of a sweep, as a line over one dimension or a heat map over two, with failed points marked.

    Examples
    --------
    >>> import decfast
    >>> def build(pole):
    ...     return decfast.Problem(A=pole, B=1, Q=1, R=1)
    >>> result = decfast.sweep(build, {"pole": [0.5, 1, 2]}, progress=False)
    >>> decfast.plot.sweep(result).figure.savefig("sweep.png")
    """
    if variable not in dataset:
        raise ValueError(f"the sweep has no {variable!r}; expected one of {', '.join(dataset.data_vars)}")
    if dataset[variable].dims != dataset["status"].dims:
        raise ValueError(f"{variable} has the dimensions {dataset[variable].dims}; select one entry with .isel(...)")
    shown = dataset[[variable, "status"]]
    if shown["status"].size > 1:
        shown = shown.squeeze()
    dimensions = shown["status"].dims
    if len(dimensions) not in (1, 2):
        raise ValueError(f"the sweep has the dimensions {dimensions}; expected one or two (choose with .sel(...))")
    shown = shown.sortby([name for name in dimensions if shown[name].dtype.kind in "iuf"])
    failed = ~np.isin(shown["status"].values, list(SUCCESSFUL))
    values = np.where(failed & (variable != "status"), np.nan, shown[variable].values)

    ax = axes(ax)
    if len(dimensions) == 1:
        _draw_line(ax, _labels(shown, dimensions[0]), values, failed, variable)
    else:
        _draw_map(ax, _labels(shown, dimensions[0]), _labels(shown, dimensions[1]), values, failed, variable)
        ax.set_ylabel(dimensions[1])
    ax.set_xlabel(dimensions[0])
    if failed.any():
        ax.legend(fontsize="small", loc="lower right", bbox_to_anchor=(1, 1), frameon=False, borderaxespad=0)
    return ax
