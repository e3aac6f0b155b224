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
    titles = {ax.get_title() for ax in figure.axes if ax.get_title() and ax.get_ylabel()}
    assert len(titles - {"Inputs"}) == 4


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


TANK = decfast.examples.quadruple_tank()


def test_given_axes_show_each_measurement_settle():
    solution, ax = decfast.solve_static(TANK.with_dynamics(integrate=True)), pyplot.figure().subplots()
    assert plot.setpoint(solution, ax, steps=1500) is ax
    assert ax.figure.axes == [ax]
    np.testing.assert_allclose([line.get_ydata()[-1] for line in ax.lines[1:]], [1, 0, 1, 0], atol=1e-4)


def test_each_output_and_input_has_its_own_axis_in_units_of_time():
    solution = decfast.solve_static(TANK.replace(dt=0.5).with_dynamics(integrate=True))
    drawn = {ax.get_ylabel(): ax for ax in plot.setpoint(solution, steps=200).figure.axes}
    for j in range(2):
        run = decfast.simulate(solution.problem, solution.K, setpoint=np.eye(2)[j], steps=200)
        for name, values in zip(("y[0]", "y[1]", "u[0]", "u[1]"), np.hstack([run.y, run.u]).T, strict=True):
            assert np.array_equal(drawn[name].lines[j].get_data(), [0.5 * np.arange(200), values])


def test_a_gain_map_shows_the_numbers_that_were_chosen():
    solution = decfast.solve_static(TANK.with_dynamics(integrate=True))
    ax = plot.gains(solution)
    assert [text.get_text() for text in ax.texts] == [f"{gain:.3g}" for gain in solution.K[:2].flat if gain]
    assert ax.images[0].get_array().shape == (2, 4)


@pytest.mark.parametrize("draw", [plot.response, plot.poles, plot.setpoint])
def test_each_plant_of_a_family_has_a_colour_and_a_name(draw):
    family = TANK.replace(B=TANK.B * np.array([0.5, 1, 2])[:, None, None]).with_dynamics(integrate=True)
    first = draw(decfast.solve_robust(family))
    (key,) = filter(None, (ax.get_legend() for ax in first.figure.axes))
    colours = {line.get_color() for line in key.get_lines() if line.get_label().startswith("plant")}
    assert len(colours) == 3
    assert colours <= {line.get_color() for line in first.lines}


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
