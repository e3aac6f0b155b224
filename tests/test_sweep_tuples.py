"""Axes whose values are tuples, such as the diagonals of a weight."""

import numpy as np
import pytest

import decfast
from decfast import sweep

xarray = pytest.importorskip("xarray")
A, B = [[1, 0.1], [0, 1]], [0, 1]
DIAGONALS = [(1, 2), (3, 0.5), (10, 1)]


def build(q, r=1):
    return decfast.Problem(A, B, q, r)


def build_many(q, r):
    return decfast.Problem(A, B, q[:, :, None] * np.eye(2), r[:, None, None])


@pytest.mark.parametrize("values", [DIAGONALS, np.array(DIAGONALS), list(map(list, DIAGONALS))])
@pytest.mark.parametrize("vectorized", [False, True])
def test_diagonals_are_swept_and_selected(values, vectorized):
    grid = {"q": values, "r": [1, 2]}
    result = sweep(build_many if vectorized else build, grid, vectorized=vectorized, chunk_size=2, progress=False)
    assert result.q.values.tolist() == DIAGONALS
    for q in DIAGONALS:
        assert result.cost.sel(q=q, r=2) == decfast.solve_static(build(q, 2)).cost


@pytest.mark.parametrize(
    "values", [[(3, 0.5), (4, 1)], [("a", 1), ("b", 2)], [1, (1, 2), (1, 2, 3)], [((1, 0), (0, 2))], [np.eye(2)]]
)
def test_build_gets_each_value_as_it_was_given(values):
    seen = []
    sweep(lambda x: seen.append(x) or build(1), {"x": values}, chunk_size=9, progress=False)
    assert repr(seen) == repr(values)


def test_a_store_keeps_tuples_and_names_the_added_ones(tmp_path):
    expected = sweep(build, {"q": DIAGONALS}, progress=False)
    for values in (DIAGONALS, np.array(DIAGONALS)):
        result = sweep(build, {"q": values}, store=tmp_path, progress=False)
        xarray.testing.assert_equal(result, expected)
        assert result.cost.sel(q=(3, 0.5)) == expected.cost[1]
    assert xarray.open_zarr(tmp_path).q.values.tolist() == ["[1, 2]", "[3, 0.5]", "[10, 1]"]
    with pytest.raises(ValueError, match=r"which adds \(7, 8\)\."):
        sweep(build, {"q": [*DIAGONALS, (7, 8)]}, store=tmp_path)
    joined = xarray.concat([result, sweep(build, {"q": [(7, 8)]}, progress=False)], "q")
    assert joined.cost.sel(q=(7, 8)) == decfast.solve_static(build((7, 8))).cost


def test_a_picture_names_the_tuples():
    pyplot = pytest.importorskip("matplotlib.pyplot")
    result = sweep(build, {"q": DIAGONALS, "r": [1, 2]}, progress=False)
    for shown in (result, result.sel(r=1)):
        ax = decfast.plot.sweep(shown)
        assert [label.get_text() for label in ax.get_xticklabels()] == ["(1, 2)", "(3, 0.5)", "(10, 1)"]
        pyplot.close(ax.figure)


@pytest.mark.parametrize(
    ("values", "vectorized", "error", "words"),
    [
        ([(1, 2), (3,)], True, ValueError, "ragged"),
        ([(1, "a")], True, TypeError, "mixes numbers and strings"),
        ([(1, None)], False, TypeError, "sweep an index"),
        ([(1, 2j)], False, TypeError, "sweep an index"),
        ([(1, 0)], False, ZeroDivisionError, r"q=\(1, 0\)"),
    ],
)
def test_what_is_wrong_with_a_tuple_is_named(values, vectorized, error, words):
    with pytest.raises(error, match=words):
        sweep(lambda q: build(q[0] / q[1]), {"q": values}, vectorized=vectorized, progress=False)
