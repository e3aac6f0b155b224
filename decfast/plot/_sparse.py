"""Pictures of a network's solution, whose size on the page does not grow with the network."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from decfast._analysis.sparse_motion import ClosedLoop, draw, settle
from decfast._base.arrays import Array, Mask, as_count
from decfast._solution.sparse import SparseSolution
from decfast._sparse.matrices import Sparse, rows_of
from decfast.plot._canvas import BLUE, count_along

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Along each side of a map, so that a cell is a few pixels wide.
_MOST_CELLS = 100
# More dots than this would hide each other.
_MOST_DOTS = 3000
# Random initial states are drawn until they hold this many numbers. One large network averages over its own states.
_SAMPLED_STATES, _MOST_DRAWS = 20_000, 16
# Further than the hundredfold of one mode, since most of a random state is in the fast ones.
_SHRINKING = 1000
_LONGEST_RESPONSE = {"discrete": 2000, "continuous": 200}


def coarse_map(K: Sparse) -> tuple[Array, Mask]:
    """For each cell of a grid over K: its entry of the largest size, and whether it has any."""
    m, q = K.shape
    shape = min(m, _MOST_CELLS), min(q, _MOST_CELLS)
    cells = rows_of(K).astype(np.int64) * shape[0] // m * shape[1] + K.indices.astype(np.int64) * shape[1] // q
    highest, lowest = np.full(shape, -np.inf), np.full(shape, np.inf)
    np.maximum.at(highest.ravel(), cells, K.data)
    np.minimum.at(lowest.ravel(), cells, K.data)
    is_free = np.isfinite(highest)
    return np.where(is_free, np.where(highest >= -lowest, highest, lowest), 0), is_free


def draw_spread(solution: SparseSolution, ax: Axes) -> Axes:
    """Every free entry against its input: as dots or, where they are many, as their density."""
    K = solution.K
    if K.nnz <= _MOST_DOTS:
        ax.plot(rows_of(K), K.data, ".", color=BLUE, markersize=6 if K.nnz <= _MOST_CELLS else 2.5)
    else:
        low, high = K.data.min(), K.data.max()
        margin = 0.05 * max(high - low, abs(high)) or 1
        limits = (-0.5, K.shape[0] - 0.5), (low - margin, high + margin)
        bins = min(K.shape[0], _MOST_CELLS), _MOST_CELLS
        *_, image = ax.hist2d(
            rows_of(K), K.data, bins=bins, range=limits, cmin=1, norm="log", cmap="viridis_r", rasterized=True
        )
        ax.figure.colorbar(image, ax=ax, label="entries")
    ax.set(ylabel="gain", title=f"The {K.nnz:,} free entries")
    count_along(ax, "input")
    ax.locator_params(axis="x", nbins=5)
    return ax


def sparse_response(solution: SparseSolution, steps: int | None) -> Array:
    """The rows (t, norm of the state), as a root mean square where it starts from X0."""
    loop, rng = ClosedLoop(solution.problem, solution.K), np.random.default_rng(0)
    count = int(np.clip(_SAMPLED_STATES // loop.states, 1, _MOST_DRAWS))
    start = loop.initial_states(rng, count)
    if not start.any() and solution.problem.W is not None:  # so the response is to one step of the noise
        start = loop.without_E(draw(rng, loop.disturbance("W"), count))
    start = start / np.sqrt(start.shape[1])
    if steps is not None:
        return settle(loop, start, np.inf, as_count("steps", steps))
    return settle(loop, start, _SHRINKING, _LONGEST_RESPONSE["discrete" if solution.problem.dt else "continuous"])
