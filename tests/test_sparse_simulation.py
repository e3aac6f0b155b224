"""`simulate` and the pictures of a SparseProblem, against those of the same Problem."""

import tracemalloc

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from sparse_support import M, N, Q, W, gram, network, scattered

import decfast
from decfast import SparseProblem, examples, plot, simulate
from decfast._analysis.sparse_motion import ClosedLoop, accurate_flow
from decfast._solution.sparse import SparseSolution

K = -0.05 * scattered(10, M, Q)
RNG = np.random.default_rng(0)


def assert_same_run(problem, K, **options):
    found, expected = simulate(problem, K, **options), simulate(problem.to_dense(), K, **options)
    for name in "txuy":
        wanted = getattr(expected, name)
        assert getattr(found, name).shape == wanted.shape
        assert abs(getattr(found, name) - wanted).max() <= 1e-8 * abs(wanted).max()


@pytest.mark.parametrize("dt", [0, 0.5])
@pytest.mark.parametrize("E", [False, True])
@pytest.mark.parametrize("Bw", [False, True])
def test_each_option_moves_the_loop_as_in_the_dense_problem(dt, E, Bw):
    problem = network(dt, E=E, Bw=Bw, x0=np.arange(W if Bw else N), W=1, discount=0.5)
    time, loads = {"steps": 9} | ({} if dt else {"duration": 20}), W if Bw else M
    assert_same_run(problem, K, **time)
    assert_same_run(problem, K.toarray(), x0=RNG.standard_normal((2, 3, N)), **time)
    assert_same_run(problem, K, setpoint=np.arange(Q), load=2, **time)
    assert_same_run(problem, K, setpoint=1, load=RNG.standard_normal((9, loads)), duration=4.5)
    if dt:
        assert_same_run(problem, K, setpoint=np.sin, load=np.cos, x0=np.ones(N), limits=(-0.02, None))


@pytest.mark.parametrize("scale", [1e-6, 1, 1e6])
def test_stiff_and_ringing_modes_are_followed_in_any_units(scale):
    A = scipy.linalg.block_diag(-1e5, [[-0.1, 300], [-300, -0.1]], -1) + np.eye(4, k=-1)
    units = np.array([1, scale, scale**0.5, 1])
    problem = SparseProblem(units[:, None] * A / units * scale, units, 1, 1, structure=None, x0=units, dt=0)
    x = simulate(problem, np.zeros(4), duration=1 / scale, steps=4).x / units
    assert np.allclose(x, [scipy.linalg.expm(A * k / 4).sum(axis=1) for k in range(5)], rtol=0, atol=1e-7)


def test_a_step_that_cannot_be_followed_is_refused():
    with pytest.raises(ValueError, match="expected a shorter duration, or more steps"):
        simulate(SparseProblem(-1e15, 1, 1, 1, structure=1, dt=0), 0, x0=1, duration=1, steps=1)


@pytest.mark.parametrize("dt", [0, 0.5])
@pytest.mark.parametrize(("E", "Bw"), [(False, False), (True, False), (True, True)])
def test_the_noise_has_the_covariance_of_the_dense_problem(dt, E, Bw):
    problem = network(dt, E=E, Bw=Bw, W=gram(11, W if Bw else N))
    if dt == 0:
        problem = problem.replace(A=problem.A - 30 * (problem.E if E else np.eye(N)) * (np.arange(N) < 3))
    dense = problem.to_dense()
    F = np.linalg.solve(dense.E if E else np.eye(N), dense.A + dense.B @ K @ dense.C)
    if dt == 0:
        steady, step = scipy.linalg.solve_continuous_lyapunov(F, -dense.W), scipy.linalg.expm(0.25 * F)
    else:
        steady, step = scipy.linalg.solve_discrete_lyapunov(F, dense.W), F
    expected = steady - step @ step @ steady @ step.T @ step.T
    x = simulate(problem, K, x0=np.zeros((6000, N)), duration=1 if dt else 0.5, steps=None if dt else 2, rng=1).x[:, 2]
    assert (abs(x.T @ x / len(x) - expected) < 0.1 * np.sqrt(np.outer(*[np.diag(expected)] * 2))).all()
    if dt == 0:  # and exactly, with a column of its own for each random number of a step
        loop = ClosedLoop(problem, K)
        flow, root = accurate_flow(loop, 0.5), loop.disturbance("W").toarray()
        draws = np.kron(np.eye(5 * flow.substeps), root)
        x = flow.advance(np.zeros((N, draws.shape[1])), 0, iter(np.split(draws, 5 * flow.substeps)).__next__)
        assert np.allclose(x @ x.T, expected, rtol=0, atol=1e-9)


@pytest.mark.parametrize("Bw", [False, True])
def test_a_drawn_start_has_the_second_moment_of_the_dense_problem(Bw):
    problem, rng = network(E=True, Bw=Bw, X0=np.arange(W if Bw else N) == 2), np.random.default_rng(0)
    x, X0 = simulate(problem, K, steps=1, rng=rng).x[0], problem.to_dense().X0
    assert np.allclose(np.outer(x, x), X0 * np.random.default_rng(0).standard_normal() ** 2)


def test_the_default_duration_is_near_the_dense_one():
    problem = network(0, x0=np.ones(N))
    assert 0.7 < simulate(problem, K).t[-1] / simulate(problem.to_dense(), K).t[-1] < 2


def test_an_input_that_drives_every_state_forms_nothing_square():
    n = 20_000
    problem = SparseProblem(-sp.identity(n), np.ones(n), 1, 1, C=np.ones(n) / n, structure=1, dt=0)
    tracemalloc.start()
    run = simulate(problem, -2, x0=np.ones(n), duration=1, steps=5)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert np.allclose(run.x, np.exp(-3 * run.t)[:, None], rtol=1e-8)
    assert peak < 2000 * n


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"limits": (-1, 1)}, "cannot honour `limits`"),
        ({"load": np.sin}, "a function of t as `load`"),
        ({"K": np.zeros((3, M, Q))}, "K is a schedule"),
        ({"K": decfast.PID(1, 1)}, "or a PID"),
        ({"K": K.T}, "K has shape"),
        ({"x0": None}, "has no x0"),
        ({"x0": np.ones((1000, N)), "steps": 10**9}, "simulate, with 1,000,000,000 steps .* would need"),
    ],
)
def test_what_cannot_be_honoured_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        simulate(network(0), **{"K": K, "x0": np.ones(N)} | options)


def test_an_overflow_is_told():
    with pytest.warns(decfast.SolveWarning, match="overflowed"):
        simulate(network(), 1e9 * K, rng=0)


@pytest.fixture
def pyplot():
    yield (module := pytest.importorskip("matplotlib.pyplot"))
    module.close("all")


@pytest.mark.parametrize("dt", [0, 0.5])
def test_the_pictures_show_the_gain_and_the_true_response(dt, pyplot):
    solution = decfast.solve_static(network(dt, E=True, x0=np.ones(N)))
    gains, spread, response, *_ = (ax for ax in solution.plot().axes if ax.get_title())
    assert np.array_equal(gains.images[0].get_array().filled(0), solution.K.toarray())
    assert np.array_equal(spread.lines[0].get_ydata(), solution.K.data)
    dense, (t, size) = solution.problem.to_dense(), response.lines[0].get_data()
    F = np.linalg.solve(dense.E, dense.A + dense.B @ solution.K @ dense.C)
    moves = [np.linalg.matrix_power(F, round(time / dt)) if dt else scipy.linalg.expm(F * time) for time in t]
    assert np.allclose(size, np.linalg.norm(np.sum(moves, axis=2), axis=1), rtol=0.01)
    assert size[-1] < size[0] / 1000
    assert len(plot.response(solution, steps=3).lines[0].get_xdata()) == 4


def test_a_picture_does_not_grow_with_the_network_nor_lose_an_outlier(pyplot, tmp_path):
    problem = examples.sparse_chain(10_000)
    gain = -1.0 * problem.structure
    gain.data[777] = -7
    figure = SparseSolution(problem, "static", gain, 1.0, decfast.Status.SOLVED, 0, 0.0).plot()
    figure.savefig(tmp_path / "chain.svg")
    assert figure.axes[0].images[0].get_array().min() == -7
    assert (tmp_path / "chain.svg").stat().st_size < 500_000
