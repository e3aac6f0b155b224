"""Pictures of one solution."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from decfast._analysis import centralized_cost
from decfast._base.arrays import Array, Mask
from decfast._problem.dynamics import plant_sizes
from decfast._solution import Solution, one_with_gain
from decfast.plot._canvas import BLUE, GREY, ORANGE, axes, count_along, new_figure
from decfast.plot._responses import response, setpoint

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# More lines than colours cannot be told apart; a schedule with more free entries is drawn as an image.
_MOST_LINES = 10
_MOST_LABELS = 24
_STIFF = 300


def draw_entries(ax: Axes, K: Array, free: Mask, label: Callable[[int, int], str]) -> None:
    """A line for each free entry of a schedule."""
    for i, j in np.argwhere(free):
        ax.plot(K[:, i, j], marker=".", markersize=4, linewidth=1.2, label=label(i, j))
    ax.legend(fontsize="small", loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    ax.set_ylabel("gain")
    count_along(ax, "step $k$")


def _draw_image(ax: Axes, values: Array, free: Mask) -> None:
    limit = float(np.abs(values).max()) or 1.0
    shown = np.ma.masked_array(values, ~free)
    image = ax.imshow(shown, cmap="RdBu_r", vmin=-limit, vmax=limit, aspect="auto", interpolation="nearest")
    ax.set_facecolor("0.8")
    ax.locator_params(integer=True, min_n_ticks=1)
    ax.figure.colorbar(image, ax=ax, label="gain")


def gains(solution: Solution, ax: Axes | None = None) -> Axes:
    """A constant gain as a pattern, grey where it is fixed at zero, or a schedule over time.

    Examples
    --------
    >>> import decfast
    >>> solution = decfast.solve_static(decfast.examples.quadruple_tank())
    >>> decfast.plot.gains(solution).figure.savefig("gains.png")
    """
    K, free = one_with_gain(solution, "plot.gains").K, solution.problem.structure
    ax, names = axes(ax), solution.problem._signals
    if solution.steps is None:
        _draw_image(ax, K, free)
        ax.set(xlabel="measurement", ylabel="input")
        if solution.problem._dynamics.size:  # the four blocks of [[D, C], [B, A]]
            _, m, q = plant_sizes(solution.problem)
            ax.axhline(m - 0.5, color="black", linewidth=1)
            ax.axvline(q - 0.5, color="black", linewidth=1)
        if "outputs" in names and len(names["outputs"]) <= _MOST_LABELS:
            ax.set_xticks(range(K.shape[1]), names["outputs"], rotation=30, ha="right", parse_math=False)
        if "inputs" in names and len(names["inputs"]) <= _MOST_LABELS:
            ax.set_yticks(range(len(K)), names["inputs"], parse_math=False)
    elif np.count_nonzero(free) <= _MOST_LINES:
        inputs, outputs = solution.problem._names("inputs"), solution.problem._names("outputs")
        draw_entries(ax, K, free, lambda i, j: f"{outputs[j]} to {inputs[i]}" if names else f"K[{i}, {j}]")
    else:
        entries = K[:, free].T
        _draw_image(ax, entries, np.ones(entries.shape, dtype=bool))
        ax.set(xlabel="step $k$", ylabel="free entry, row by row")
    ax.set_title("Gain, for $u = +Ky$")
    return ax


def poles(solution: Solution, ax: Axes | None = None) -> Axes:
    """The open- and closed-loop poles, and the edge of stability, with that of any decay rate dotted.

    A schedule's loop is closed with its last gain.

    Examples
    --------
    >>> import decfast
    >>> solution = decfast.solve_static(decfast.examples.quadruple_tank())
    >>> decfast.plot.poles(solution).figure.savefig("poles.png")
    """
    problem = one_with_gain(solution, "plot.poles").problem
    ax, n = axes(ax), plant_sizes(problem)[0]
    A = problem._explicit.A
    A = A[..., -1, :, :] if problem.varying and A.ndim > 2 else A
    size = 7 if solution.poles.size <= 30 else 3.5
    for values, marker, colour, label in (
        (np.linalg.eigvals(A[..., :n, :n]).ravel(), "x", ORANGE, "open loop"),
        (solution.poles.ravel(), "o", BLUE, "closed loop" if solution.steps is None else "last gain"),
    ):
        label += (
            f", real parts to {values.real.max():.5g}" if problem.dt == 0 else f", radius {np.abs(values).max():.5g}"
        )
        ax.plot(values.real, values.imag, marker, color=colour, markersize=size, fillstyle="none", label=label)
    (_draw_imaginary_axis if problem.dt == 0 else _draw_unit_circle)(
        ax, (0 if problem.decay is None else float(np.min(problem.decay))) * (problem.dt or 1)
    )
    ax.margins(0.15)
    ax.set(xlabel="real part", ylabel="imaginary part", title="Poles")
    ax.legend(fontsize="small")
    return ax


def _draw_unit_circle(ax: Axes, decay: float) -> None:
    from matplotlib.patches import Circle

    # The view follows the poles, which in a finely sampled plant all crowd around 1.
    ax.update_datalim([(1, 0)])
    ax.add_artist(Circle((0, 0), 1, fill=False, color=GREY, linewidth=0.8))
    if decay:
        ax.add_artist(Circle((0, 0), math.exp(-decay), fill=False, color=GREY, linewidth=0.8, linestyle=":"))
    ax.set_aspect("equal", adjustable="datalim")


def _draw_imaginary_axis(ax: Axes, decay: float) -> None:
    # On a linear scale the fast poles of a stiff plant would crowd all others against the axis.
    rates = np.abs(np.asarray(ax.lines[-1].get_xdata()))
    slowest = max(rates.min(), 1e-6 * rates.max())
    if rates.max() > _STIFF * slowest:
        ax.set_xscale("symlog", linthresh=10 ** math.floor(math.log10(slowest) + 1))
    ax.axvline(0, color=GREY, linewidth=0.8)
    if decay:
        ax.axvline(-decay, color=GREY, linewidth=0.8, linestyle=":")


def convergence(solution: Solution, ax: Axes | None = None) -> Axes:
    """An optimizer's residual and excess cost by iteration, or Algorithm 1's equation error by step.

    Examples
    --------
    >>> import decfast
    >>> solution = decfast.solve_static(decfast.examples.quadruple_tank())
    >>> decfast.plot.convergence(solution).figure.savefig("convergence.png")
    """
    one_with_gain(solution, "plot.convergence")
    ax = axes(ax)
    if solution.step_residuals is not None:
        series = [(solution.step_residuals, BLUE, "equation error")]
        ax.set(ylabel=r"$\|\bar{A}\bar{x} - \bar{b}\|$", title="Error in equations (3.1) and (3.2)")
        count_along(ax, "step $k$")
    elif solution.history is not None:
        costs, residuals = solution.history.T
        series = [
            (residuals, BLUE, "residual"),
            (costs[:-1] / (costs[-1] or 1) - 1, ORANGE, "cost above the last"),
        ]
        ax.set(ylabel="relative size", title="Convergence to a local optimum")
        count_along(ax, "iteration")
    else:  # a member of a batch has only its end
        series = [(np.array([solution.residual]), BLUE, "final residual")]
        ax.set(xticks=[], ylabel="relative size", title="Convergence (a batch keeps no history)")
    for values, colour, label in series:
        ax.plot(values, marker=".", markersize=4 if len(values) < 100 else 0, color=colour, label=label)
    if any((values > 0).any() for values, _, _ in series):
        ax.set_yscale("log", nonpositive="mask")
    if solution.step_residuals is None:
        ax.legend(fontsize="small")
    return ax


def _costs(solution: Solution, ax: Axes | None = None) -> Axes:
    """Each plant's cost under the common gain, beside the least that a controller of its own could reach."""
    ax, size = axes(ax), 6 if len(solution.costs) <= 50 else 2
    bounds = centralized_cost(solution.problem, solution.K[None], None)
    ax.plot(solution.costs, "o", color=BLUE, label="this gain", markersize=size)
    ax.plot(bounds, "v", color=GREY, label="its own centralized gain", markersize=size)
    ax.axhline(solution.cost, color=BLUE, linewidth=0.8, label="worst" if solution.weights is None else "mean")
    ax.set(ylabel="cost", title="Cost of each plant")
    ax.set_ylim(0, 1.08 * solution.costs.max() or 1)
    count_along(ax, "plant")
    ax.legend(fontsize="small")
    return ax


def overview(solution: Solution, figure: Figure | None = None) -> Figure:
    """The four pictures that `Solution.plot` draws.

    With integrators, the response is that to set-points. For several plants, their costs take the last place.

    Examples
    --------
    >>> import decfast
    >>> solution = decfast.solve_static(decfast.examples.quadruple_tank())
    >>> decfast.plot.overview(solution).savefig("overview.png")
    """
    one_with_gain(solution, "plot")
    figure = new_figure(11, 7.5) if figure is None else figure
    motion = setpoint if solution.problem._dynamics.integrated else response
    for place, draw in enumerate((gains, poles, motion, _costs if solution.method == "robust" else convergence), 1):
        draw(solution, figure.add_subplot(2, 2, place))
    return figure
