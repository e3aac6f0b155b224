import numpy as np
import pytest
from support import ignoring_solve_warnings, perturbed_paper

import decfast
from decfast import plot

pyplot = pytest.importorskip("matplotlib.pyplot")
PAPER = decfast.examples.paper()


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


@pytest.mark.parametrize(
    "solve",
    [
        lambda: decfast.solve_static(PAPER),
        lambda: decfast.solve_static(decfast.Problem(0, 1, 0, 1)),
        lambda: decfast.solve_static(perturbed_paper((2,)))[1],
        lambda: decfast.solve_finite(decfast.examples.chain(10).replace(W=1), 5),
        lambda: decfast.solve_forward(PAPER, 20),
        lambda: decfast.solve_robust(perturbed_paper((40,))),
        lambda: decfast.solve_robust(perturbed_paper((3,)).replace(dt=0).with_dynamics(integrate=[0, 2]), worst=True),
        lambda: decfast.solve_finite(perturbed_paper((9,)).replace(varying=True), 9),
        lambda: decfast.solve_static(PAPER.replace(dt=0, X0=1, decay=1.2)),
        lambda: decfast.solve_static(PAPER.replace(dt=0, W=1, V=1).with_dynamics(1)),
        lambda: decfast.solve_static(decfast.Problem(np.diag([-1e5, 0]), [1, 1], 1, 1, dt=0, discount=0.9)),
        lambda: decfast.solve_static(decfast.examples.quadruple_tank().with_dynamics(integrate=True)),
    ],
)
@pytest.mark.filterwarnings("error::UserWarning:matplotlib")
def test_any_solution_draws_four_labelled_panels(solve):
    with ignoring_solve_warnings():
        figure = solve().plot()
    figure.canvas.draw()
    assert len([ax for ax in figure.axes if ax.get_title() and ax.get_ylabel()]) == 4


def test_the_panels_show_the_solutions_own_numbers():
    solution = decfast.solve_static(PAPER.replace(X0=1))
    given = pyplot.figure().subplots(4)
    drawn = [
        draw(solution, ax)
        for draw, ax in zip((plot.gains, plot.poles, plot.response, plot.convergence), given, strict=True)
    ]
    assert drawn == list(given)
    assert np.array_equal(given[0].images[0].get_array().filled(0), solution.K)
    assert np.hypot(*given[1].lines[1].get_data()).max() == pytest.approx(solution.spectral_radius)
    assert np.sum(given[2].lines[0].get_ydata() ** 2) == pytest.approx(np.trace(solution.X))
    assert given[3].lines[0].get_ydata()[-1] == solution.residual


def test_the_set_point_picture_shows_each_measurement_settle():
    solution = decfast.solve_static(decfast.examples.quadruple_tank().with_dynamics(integrate=True))
    ends = [line.get_ydata()[-1] for line in plot.setpoint(solution, steps=1500).lines[1:]]
    np.testing.assert_allclose(ends, [1, 0, 1, 0], atol=1e-4)


def test_a_batch_asks_for_a_member():
    with pytest.raises(ValueError, match=r"solution\[index\]"):
        decfast.solve_static(perturbed_paper((2,))).plot()


def test_sweep_pictures_mark_failed_points():
    pytest.importorskip("xarray")
    grid = {"b": [1.0, 0.0, 2.0], "r": [0.01, 1, 100], "name": ["one", "two"]}
    with ignoring_solve_warnings():
        result = decfast.sweep(lambda b, r, name: decfast.Problem(2, b, 1, r), grid, progress=False)
    for part, failed in (({"name": "one"}, 3), ({"r": 1}, 2), ({"r": 1, "name": "two"}, 1)):
        ax = plot.sweep(result.sel(part))
        ax.figure.canvas.draw()
        assert ax.lines[-1].get_label() == f"{failed} failed"
        assert set(ax.lines[-1].get_xdata()) == {0}
    assert plot.sweep(result.sel(name="one"), "iterations").get_yscale() == "log"
    with pytest.raises(ValueError, match="one or two"):
        plot.sweep(result)
