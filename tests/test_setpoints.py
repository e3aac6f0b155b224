import numpy as np
import pytest
from scipy.integrate import solve_ivp

from decfast import Problem, examples, simulate, solve_static

TWO_LOOPS = Problem(-np.eye(2), np.eye(2), 1, 1, dt=0)


@pytest.mark.parametrize("setpoint", [[1], (1,), np.ones((1, 1)), [1, 2, 3]])
@pytest.mark.parametrize("problem", [TWO_LOOPS, TWO_LOOPS.discretize(0.1)])
def test_a_list_needs_a_value_for_each_measurement(problem, setpoint):
    with pytest.raises(ValueError, match=r"setpoint has shape .* each of 2 measurements"):
        simulate(problem, -np.eye(2), setpoint=setpoint)


@pytest.mark.parametrize(
    ("setpoint", "r"), [(2, [2, 2]), (np.array(2.0), [2, 2]), ([2, 4], [2, 4]), ([[2], [4]], [2, 4])]
)
def test_a_plain_number_serves_all(setpoint, r):
    """dx/dt = -x - (x - r) settles at r / 2."""
    assert 2 * simulate(TWO_LOOPS, -np.eye(2), setpoint=setpoint, duration=20).y[-1] == pytest.approx(r)


def test_one_measurement_takes_a_list_of_one():
    assert simulate(Problem(-1, 1, 1, 1, dt=0), -1, setpoint=[2], duration=20).y[-1] == pytest.approx([1])


def with_pi(plant, Kp, Ki):
    return plant.with_dynamics(integrate=True), [[-Kp, -Ki], [plant.dt or 1, plant.dt != 0]]


@pytest.mark.parametrize("limits", [None, (-1e9, 1e9)])
def test_rows_and_functions_drive_a_discrete_loop(limits):
    plant = Problem(0.9, 0.5, 1, 1, dt=0.25)
    r, d, x = np.sin(0.25 * np.arange(30)), 1.0 * (np.arange(30) >= 8), [0.0]
    for k in range(30):
        x.append(0.9 * x[k] + 0.5 * (0.7 * (r[k] - x[k]) + d[k]))
    for signals in ({"setpoint": r, "load": d[:, None]}, {"setpoint": np.sin, "load": lambda t: t >= 2, "steps": 30}):
        run = simulate(plant, -0.7, limits=limits, **signals)
        assert run.x.ravel() == pytest.approx(x)
        assert run.u.ravel() == pytest.approx(0.7 * (r - x[:-1]))


@pytest.mark.parametrize("scale", [1e-6, 1, 1e6])
def test_a_function_is_followed_between_the_steps(scale):
    """dx/dt = -2 x + sin t + a unit step at 1.234."""
    signals = {"setpoint": lambda t: scale * np.sin(t), "load": lambda t: scale * (t > 1.234)}
    run = simulate(Problem(-1, 1, 1, 1, dt=0), -1, duration=8, steps=5, **signals)
    t = run.t
    exact = (2 * np.sin(t) - np.cos(t) + np.exp(-2 * t)) / 5 + (t > 1.234) * (1 - np.exp(-2 * (t - 1.234))) / 2
    assert run.x.ravel() / scale == pytest.approx(exact, abs=1e-7)


@pytest.mark.parametrize("limits", [None, (-9, 9)])
def test_rows_are_held_over_the_steps_of_a_continuous_loop(limits):
    run = simulate(Problem(-1, 1, 1, 1, dt=0), -1, load=[2, 2, 0], duration=3, limits=limits)
    assert run.x.ravel() == pytest.approx([0, 1 - np.exp(-2), 1 - np.exp(-4), np.exp(-2) - np.exp(-6)])


@pytest.mark.parametrize("scale", [1e-6, 1, 1e6])
def test_a_continuous_pi_tracks_its_limit_with_its_integral_time(scale):
    def motion(t, state):
        x, integral = state
        v = 4 * (r(t) - x) + integral
        return [np.clip(v, -0.5, 1) - x, 6 * (r(t) - x) + 6 / 4 * (np.clip(v, -0.5, 1) - v)]

    def r(t):
        return 2 * np.cos(t / 2)

    loop = with_pi(Problem(-1, 1, 1, 1, dt=0), 4, 6)
    run = simulate(*loop, setpoint=lambda t: scale * r(t), limits=(-0.5 * scale, scale), duration=20, steps=25)
    exact = solve_ivp(motion, (0, 20), [0, 0], t_eval=run.t, rtol=1e-11, atol=1e-12)
    assert run.x.ravel() / scale == pytest.approx(exact.y[0], abs=1e-6)


def test_a_brief_saturation_within_a_step_is_not_missed():
    plant = Problem([[-1e3, 0], [1e3, 0]], [1e3, 0], 1, 1, C=[[1, 0]], dt=0)
    loop = plant.with_dynamics(2), [[0, 9, -9], [5e3, -5e3, 0], [2e3, 0, -2e3]]
    coarse, fine = (simulate(*loop, setpoint=-1, limits=(-0.2, 0.2), duration=0.2, steps=k) for k in (1, 2000))
    assert fine.u.max() == 0.2
    assert coarse.z[-1] == pytest.approx(fine.z[-1])
    assert coarse.x[-1] == pytest.approx(fine.x[-1], abs=1e-6)


@pytest.mark.parametrize("dt", [0, 0.1])
@pytest.mark.parametrize("Kp", [0, -0.2, 3])
def test_how_long_an_input_was_saturated_does_not_matter(dt, Kp):
    plant = Problem(-1, 1, 1, 1, dt=0)
    loop = with_pi(plant.discretize(dt) if dt else plant, Kp, 1)
    ends = []
    for length in (40, 80):
        r = np.where(np.arange(10 * length + 200) < 10 * length, 5, 0.5)
        ends.append(simulate(*loop, setpoint=r, limits=(-1, 1), duration=length + 20).y[-200:])
    np.testing.assert_allclose(*ends, atol=1e-3)
    assert ends[0][-1] == pytest.approx([0.5], abs=2e-3)


@pytest.mark.parametrize("scale", [1e-6, 1, 1e6])
def test_an_unstable_controller_recovers_from_saturation(scale):
    loop = Problem(0.5, 1 / scale, 1, 1).with_dynamics(1), [[-0.4 * scale, -0.2], [scale, 1.1]]
    run = simulate(*loop, setpoint=[9] * 500 + [0] * 200, limits=(-scale, scale))
    assert np.abs(run.z).max() < 100 * scale
    assert run.u[499] == scale
    assert abs(run.y[-1]) < 1e-6


def test_limits_that_are_not_reached_change_nothing():
    problem = examples.quadruple_tank().replace(W=0.1, V=0.01, structure=[[1, 1], [0, 1]])
    solution = solve_static(problem.with_dynamics(1, integrate=True))
    free, limited = (
        simulate(solution.problem, solution.K, x0=np.eye(4)[:3], setpoint=1, load=[1, 2], rng=0, limits=limits)
        for limits in (None, (-1e6, None))
    )
    for name in "xuyz":
        np.testing.assert_allclose(getattr(limited, name), getattr(free, name), atol=1e-6)


def test_a_schedule_on_a_varying_plant_is_clipped():
    plant = Problem(np.reshape([1.0, 2, 3], (3, 1, 1)), 1, 1, 1, varying=True)
    run = simulate(plant, np.reshape([-1.0, -0.1, -1], (3, 1, 1)), x0=4, limits=(-1, 1))
    assert run.x.ravel() == pytest.approx([4, 3, 5.7, 16.1])


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"load": np.ones((5, 2))}, "pass duration="),
        ({"load": np.ones((5, 2)), "duration": 1, "steps": 6}, "load has 5 rows"),
        ({"setpoint": lambda t: [1, 2, 3]}, r"setpoint\(0\) has shape"),
        ({"setpoint": lambda t: np.nan}, "holds nan"),
        ({"setpoint": lambda t: np.sin(1e12 * t)}, "changes too often"),
        ({"load": 1, "limits": (1, -1)}, "leave it no value"),
        ({"load": 1, "limits": (np.nan, 1)}, "leave it no value"),
        ({"load": 1, "limits": ([0, 0, 0], 1)}, "each of 2 inputs"),
        ({"limits": (-1, 1), "rng": 0}, "white noise"),
    ],
)
def test_what_cannot_be_followed_is_refused(arguments, words):
    with pytest.raises(ValueError, match=words):
        simulate(TWO_LOOPS.replace(W=1), -np.eye(2), **arguments)
