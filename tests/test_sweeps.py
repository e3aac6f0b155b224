import numpy as np
import pytest
from support import ignoring_solve_warnings

import decfast
from decfast import Status, sweep

xarray = pytest.importorskip("xarray")
PAPER = decfast.examples.paper().replace(X0=1)
GRID = {"growth": np.linspace(0.5, 1.2, 5), "r": [0.1, 1, 10]}


def build(growth, r):
    """For one point, or for many."""
    return PAPER.replace(A=np.multiply.outer(growth, PAPER.A), R=np.multiply.outer(r, np.eye(4)))


@pytest.mark.parametrize("vectorized", [False, True])
@pytest.mark.parametrize("chunk_size", [None, 1, 2, 7])
def test_each_point_is_what_the_solver_gives(vectorized, chunk_size):
    result = sweep(build, GRID, vectorized=vectorized, chunk_size=chunk_size, keep=["K", "gap"], progress=False)
    assert result.K.dims == ("growth", "r", "input", "measurement")
    for growth in GRID["growth"]:
        for r in GRID["r"]:
            found, expected = result.sel(growth=growth, r=r), decfast.solve_static(build(growth, r))
            for name in ("cost", "status", "iterations", "residual", "K", "gap"):
                assert np.array_equal(found[name], getattr(expected, name))


def test_options_reach_the_solver():
    result = sweep(build, GRID, solver=decfast.solve_finite, steps=3, keep=["K", "P"], progress=False)
    assert (result.sizes["step"], result.sizes["time"]) == (3, 4)
    assert result.cost[0, 0] == decfast.solve_finite(build(0.5, 0.1), 3).cost


def test_sizes_and_patterns_may_change_from_point_to_point():
    grid = {"vehicles": [2, 3], "reach": [0, 1, 2]}
    result = sweep(decfast.examples.platoon, grid, progress=False)
    assert result.cost.sel(vehicles=3, reach=1) == decfast.solve_static(decfast.examples.platoon(3, 1)).cost
    with pytest.raises(ValueError, match=r"K has shape.*cannot be kept"):
        sweep(decfast.examples.platoon, grid, keep=["K"], progress=False)


@pytest.mark.parametrize("vectorized", [False, True])
def test_an_invalid_point_gets_its_message_and_the_sweep_goes_on(vectorized, capsys):
    grid = {"growth": [1, np.nan], "r": [-2, 1, -3]}
    with pytest.warns(decfast.SolveWarning, match="5 INVALID_PROBLEM") as caught:
        result = sweep(build, grid, vectorized=vectorized, keep="K")
    assert len(caught) == 1
    assert (result.status == Status.SOLVED).values.tolist() == [[False, True, False], [False] * 3]
    assert list(result.message.values[0]) == [
        "R has the eigenvalue -2; expected positive semidefinite",
        "",
        "R has the eigenvalue -3; expected positive semidefinite",
    ]
    assert np.isnan(result.K[1]).all()
    assert "failed=5" in capsys.readouterr().err


@pytest.mark.parametrize("vectorized", [False, True])
@pytest.mark.parametrize("bug", [ValueError("my own"), KeyError("my own")])
def test_a_bug_in_build_is_raised_with_its_point(vectorized, bug):
    def faulty(growth, r):
        if np.any((growth == 1.2) & (r == 1)):
            raise type(bug)(*bug.args)
        return build(growth, r)

    with pytest.raises(type(bug), match=r"(?s)my own.*growth=1\.2, r=1\.0"):
        sweep(faulty, GRID, vectorized=vectorized, progress=False)


@pytest.mark.parametrize("count", [4, 64])
def test_values_for_many_points_are_never_taken_for_one_diagonal(count):
    with ignoring_solve_warnings():
        result = sweep(lambda r: PAPER.replace(R=r), {"r": np.linspace(1, 2, count)}, vectorized=True, progress=False)
    assert (result.status == Status.INVALID_PROBLEM).all()
    assert "r[:, None, None] * np.eye(4)" in result.message.values[0]


def test_a_solve_that_fails_is_a_status():
    with ignoring_solve_warnings():
        result = sweep(lambda b: decfast.Problem(2, b, 1, 1), {"b": [0, 1]}, chunk_size=1, progress=False)
    assert list(result.status.values) == [Status.UNSTABLE_FIXED_MODE, Status.SOLVED]
    assert "unstable fixed mode" in result.message.values[0]


@pytest.mark.parametrize(
    ("arguments", "error", "words"),
    [
        ({"grid": {}}, ValueError, "grid has 0 names"),
        ({"grid": {"r": 1}}, ValueError, r"grid\['r'\] has shape"),
        ({"grid": {"r": [1, "a"]}}, TypeError, "only real numbers, or only strings"),
        ({"grid": {"cost": [1]}}, ValueError, "'cost'.*rename"),
        ({"grid": dict.fromkeys("ab", range(10**6))}, MemoryError, "without store="),
        ({"keep": ["gain"]}, ValueError, "keep names 'gain'"),
        ({"build": lambda growth, r: None}, TypeError, "build must return a Problem"),
        ({"tol": -1}, ValueError, "tol"),
        ({"solver": decfast.solve_finite}, TypeError, "steps"),
    ],
)
def test_bad_arguments_are_named(arguments, error, words):
    with pytest.raises(error, match=words):
        sweep(**{"build": build, "grid": GRID, "progress": False} | arguments)


@pytest.mark.parametrize("vectorized", [False, True])
def test_a_continuous_plant_over_a_range_of_discounts(vectorized, tmp_path):
    def build(discount):
        return decfast.Problem([[0, 1], [0, 0]], [0, 1], 1, 1, dt=0, discount=discount)

    grid, keep = {"discount": [0.5, 0.7, 1.0]}, ["poles", "decay_rate"]
    result = decfast.sweep(build, grid, vectorized=vectorized, keep=keep, store=tmp_path / "s", progress=False)
    expected = decfast.solve_static(build(grid["discount"]))
    for name in ("cost", *keep):
        assert np.array_equal(result[name], getattr(expected, name))
