"""Pictures of one solution."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from decfast._analysis import centralized_cost
from decfast._base.arrays import Array, Mask
from decfast._problem import Problem
from decfast._problem.dynamics import plant_sizes
from decfast._problem.terms import term_places
from decfast._solution import Solution, one_with_gain
from decfast._solution.sparse import SparseSolution, refuse_sparse_solution
from decfast.plot._canvas import BLUE, GREY, ORANGE, axes, count_along, new_figure
from decfast.plot._responses import draw_steps, plant_colours, response, setpoint, stepped_signals
from decfast.plot._sparse import coarse_map, draw_spread

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# More lines than colours cannot be told apart; a schedule with more free entries is drawn as an image.
_MOST_LINES = 10
_MOST_LABELS = 24
# Beyond these, the numbers in a gain map and the axes in a quarter of the overview are too small to read.
_MOST_NUMBERS, _MOST_ROWS = (12, 20), 4
# With more columns than this, their names and numbers are turned on end.
_MOST_ACROSS = 8
_STIFF = 300


def draw_entries(ax: Axes, K: Array, free: Mask, label: Callable[[int, int], str]) -> None:
    """A line for each free entry of a schedule."""
    for i, j in np.argwhere(free):
        ax.plot(K[:, i, j], marker=".", markersize=4, linewidth=1.2, label=label(i, j))
    ax.legend(fontsize="small", loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    ax.set_ylabel("gain")
    count_along(ax, "step $k$")


def _draw_image(ax: Axes, values: Array, free: Mask) -> None:
    limit = float(np.abs(values[free]).max(initial=0)) or 1.0
    shown = np.ma.masked_array(values, ~free)
    image = ax.imshow(shown, cmap="RdBu_r", vmin=-limit, vmax=limit, aspect="auto", interpolation="nearest")
    ax.set_facecolor("0.85")
    ax.locator_params(integer=True, min_n_ticks=1)
    ax.figure.colorbar(image, ax=ax, label="gain")


def _draw_map(ax: Axes, problem: Problem, K: Array) -> None:
    """A row of a controller's states in which nothing was chosen, like an integrator's, is left out."""
    free, (_, m, q) = problem.structure, plant_sizes(problem)
    if problem.bounds is not None:
        free = free & (problem.bounds[0] < problem.bounds[1]).reshape(-1, *K.shape).any(axis=0)
    rows = np.flatnonzero(free.any(axis=1) | (np.arange(len(K)) < m))
    K, free = K[rows], free[rows]
    _draw_image(ax, K, free)
    ax.set(xlabel="measurement", ylabel="input")
    if problem._dynamics.size:  # the blocks of [[D, C], [B, A]]
        ax.axvline(q - 0.5, color="black", linewidth=1)
        ax.set_xlabel("measurement, then the controllers' states")
    if len(rows) > m:
        ax.axhline(m - 0.5, color="black", linewidth=1)
    is_narrow = K.shape[1] > _MOST_ACROSS
    turn: dict[str, Any] = {"rotation": 90} if is_narrow else {"rotation": 30, "ha": "right"}
    if K.shape[1] <= _MOST_LABELS:
        ax.set_xticks(range(K.shape[1]), problem._names("outputs"), parse_math=False, **turn)
    if len(K) <= _MOST_LABELS:
        ax.set_yticks(range(len(K)), [problem._names("inputs")[i] for i in rows], parse_math=False)
    _write_numbers(ax, K, free)


def _draw_coarse_map(ax: Axes, solution: SparseSolution) -> None:
    (m, q), (values, free) = solution.K.shape, coarse_map(solution.K)
    _draw_image(ax, values, free)
    ax.images[-1].set_extent((-0.5, q - 0.5, m - 0.5, -0.5))
    ax.locator_params(nbins=5)
    ax.set(xlabel="measurement", ylabel="input")
    if values.shape == (m, q):
        _write_numbers(ax, values, free)
    else:
        ax.set_xlabel("measurement (each cell shows its largest entry)")


def _draw_terms(ax: Axes, solution: Solution) -> Axes:
    """Kp, Ki and any Kd side by side, with their own signs."""
    problem, m = solution.problem, plant_sizes(solution.problem)[1]
    places = term_places(problem._dynamics)
    K, free = (np.hstack([M[place] for place in places]) for M in (0 - solution.K, problem.structure))
    _draw_image(ax, K, free)
    for k in range(1, len(places)):
        ax.axvline(k * m - 0.5, color="black", linewidth=1)
    if K.shape[1] <= _MOST_LABELS:
        names = problem._names("outputs")[:m] * len(places)
        ax.set_xticks(range(K.shape[1]), names, parse_math=False, rotation=30, ha="right")
        ax.set_yticks(range(m), problem._names("inputs")[:m], parse_math=False)
    ax.set(xlabel="measurement", ylabel="input", title="  |  ".join(["$K_p$", "$K_i$", "$K_d$"][: len(places)]))
    _write_numbers(ax, K, free)
    return ax


def _write_numbers(ax: Axes, K: Array, free: Mask) -> None:
    is_narrow = K.shape[1] > _MOST_ACROSS
    if np.less_equal(K.shape, _MOST_NUMBERS).all():
        size, dark = min(10, 48 / (len(K) if is_narrow else K.shape[1])), 0.6 * np.abs(K[free]).max(initial=0)
        for i, j in np.argwhere(free):
            colour = "white" if abs(K[i, j]) > dark else "black"
            text = ax.text(j, i, f"{K[i, j]:.3g}", ha="center", va="center", color=colour, fontsize=size)
            text.set(rotation=90 * is_narrow, in_layout=False)


def gains(solution: Solution, ax: Axes | None = None) -> Axes:
    """A constant gain as a map with its numbers, grey where an entry is fixed, or a schedule over time.

    Examples
    --------
    >>> import decfast
    >>> solution = decfast.solve_static(decfast.examples.quadruple_tank())
    >>> decfast.plot.gains(solution).figure.savefig("gains.png")
    """
    K, free = one_with_gain(solution, "plot.gains").K, solution.problem.structure
    ax = axes(ax)
    if isinstance(solution, SparseSolution):
        _draw_coarse_map(ax, solution)
    elif solution.problem._dynamics.is_pid:
        return _draw_terms(ax, solution)
    elif solution.steps is None:
        _draw_map(ax, solution.problem, K)
    elif np.count_nonzero(free) <= _MOST_LINES:
        inputs, outputs = solution.problem._names("inputs"), solution.problem._names("outputs")
        names = solution.problem._signals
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
    refuse_sparse_solution(solution, "plot.poles")
    problem = one_with_gain(solution, "plot.poles").problem
    ax, n = axes(ax), plant_sizes(problem)[0]
    A = problem._explicit.A
    A = A[..., -1, :, :] if problem.varying and A.ndim > 2 else A
    size = 7 if solution.poles.size <= 30 else 3.5
    colours = plant_colours(solution) if problem.batch_shape else {}
    for values, marker, colour, label in (
        (np.linalg.eigvals(A[..., :n, :n]).ravel(), "x", GREY if colours else ORANGE, "open loop"),
        (
            solution.poles.ravel(),
            "o",
            GREY if colours else BLUE,
            "closed loop" if solution.steps is None else "last gain",
        ),
    ):
        label += (
            f", real parts to {values.real.max():.5g}" if problem.dt == 0 else f", radius {np.abs(values).max():.5g}"
        )
        ax.plot(values.real, values.imag, marker, color=colour, markersize=size, fillstyle="none", label=label)
    (_draw_imaginary_axis if problem.dt == 0 else _draw_unit_circle)(
        ax, (0 if problem.decay is None else float(np.min(problem.decay))) * (problem.dt or 1)
    )
    for plant, colour in colours.items():
        own = solution.poles[plant]
        ax.plot(own.real, own.imag, "o", color=colour, markersize=size, label=f"plant {plant}")
    ax.margins(0.15)
    ax.set(xlabel="real part", ylabel="imaginary part", title="Poles")
    ax.legend(fontsize="x-small" if colours else "small", framealpha=0.5)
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
        ax.set(ylabel=r"$\|\bar{A}\bar{x} - \bar{b}\|$", title="Error of Algorithm 1 in its equations (3.1) and (3.2)")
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
    ax.plot(solution.costs, "o", color=GREY, label="this gain", markersize=size)
    for plant, colour in plant_colours(solution).items():
        ax.plot(plant, solution.costs[plant], "o", color=colour, zorder=3)
    ax.plot(bounds, "v", color=GREY, label="its own centralized gain", markersize=size)
    ax.axhline(solution.cost, color=GREY, linewidth=0.8, label="worst" if solution.weights is None else "mean")
    ax.set(ylabel="cost", title="Cost of each plant")
    ax.set_ylim(0, 1.08 * solution.costs.max() or 1)
    count_along(ax, "plant")
    ax.legend(fontsize="small")
    return ax


def _motion(solution: Solution, ax: Axes) -> Axes:
    if not solution.problem._dynamics.has_integrators:
        return response(solution, ax)
    if max(map(len, stepped_signals(solution))) > _MOST_ROWS:
        return setpoint(solution, ax)
    return draw_steps(solution, ax, None)


def overview(solution: Solution, figure: Figure | None = None) -> Figure:
    """The four pictures that `Solution.plot` draws.

    With integrators, the response is that to set-points. For several plants, their costs take the last place.
    A network has its free entries, by input, in the place of the poles.

    Examples
    --------
    >>> import decfast
    >>> solution = decfast.solve_static(decfast.examples.quadruple_tank())
    >>> decfast.plot.overview(solution).savefig("overview.png")
    """
    one_with_gain(solution, "plot")
    figure = new_figure(11, 7.5) if figure is None else figure
    cells, last = figure.add_gridspec(2, 2), _costs if solution.method == "robust" else convergence
    middle: tuple[Any, ...] = (draw_spread, response) if isinstance(solution, SparseSolution) else (poles, _motion)
    for place, draw in enumerate((gains, *middle, last)):
        draw(solution, figure.add_subplot(cells[place]))
    return figure
