"""The margins of a gain, against the poles of the perturbed loop, python-control and dense grids."""

import control
import numpy as np
import pytest
import scipy.linalg
import scipy.optimize
from margin_support import dense_grid, disk_peak, grid_peak, growth, random_loop, scaled_singular_values, sensitivities

import decfast
from decfast import Problem, margins

FIELDS = ("gain", "phase", "delay", "sensitivity", "disk_gain", "disk_phase")
both_times = pytest.mark.parametrize("dt", [0, 0.2])


def assert_same_margins(found, expected, time=1.0, rtol=1e-6):
    for name in FIELDS:
        scale = time if name == "delay" else 1
        np.testing.assert_allclose(getattr(found, name), scale * getattr(expected, name), rtol=rtol, err_msg=name)


def changed(K, loop, factor):
    return K * np.where(np.arange(len(K)) == loop, factor, 1)[:, None]


def loop_of(L):
    """Negative feedback around a transfer function."""
    return Problem.from_system(L, Q=1, R=1), -np.eye(1)


@both_times
@pytest.mark.parametrize("seed", range(12))
def test_the_loop_turns_unstable_at_each_margin_and_not_before(seed, dt):
    problem, K = random_loop(seed, dt)
    found = margins(problem, K)
    for i, ((low, high), phase) in enumerate(zip(found.gain, np.radians(found.phase), strict=True)):
        inside = np.geomspace(max(low * (1 + 1e-6), 1e-5), min(high * (1 - 1e-6), 1e5), 40)
        turns = np.exp(1j * np.linspace(0, min(phase * (1 - 1e-6), np.pi), 40))
        assert all(growth(problem, changed(K, i, factor)) < 0 for factor in (*inside, *turns))
        outside = [low * (1 - 1e-6), high * (1 + 1e-6)] + [np.exp(1j * phase * (1 + 1e-6))] * bool(phase < np.pi)
        assert all(growth(problem, changed(K, i, factor)) > 0 for factor in outside if 0 < abs(factor) < np.inf)


@both_times
@pytest.mark.parametrize("seed", range(12))
def test_sensitivity_is_the_peak_of_a_dense_grid(seed, dt):
    problem, K = random_loop(seed, dt)
    for i, peak in enumerate(margins(problem, K).sensitivity):
        expected = grid_peak(lambda w, i=i: np.abs(sensitivities(problem, K, w)[:, i, i]), dense_grid(problem, K))
        assert peak == pytest.approx(expected, rel=1e-8)


@both_times
@pytest.mark.parametrize("seed", range(4))
def test_the_disk_is_that_of_the_best_scaling(seed, dt):
    problem, K = random_loop(seed, dt, m=2)
    grid = dense_grid(problem, K, 300)

    def peak(log_d):
        return grid_peak(lambda w: scaled_singular_values(sensitivities(problem, K, w), [log_d])[:, 0], grid)

    best = scipy.optimize.minimize_scalar(peak, bounds=(-5, 5), options={"xatol": 1e-9})
    assert disk_peak(margins(problem, K)) == pytest.approx(best.fun, rel=1e-7)


@both_times
def test_all_loops_tolerate_the_disk_at_once(dt):
    problem, K = random_loop(5, dt, n=8, m=4)
    found, signs = margins(problem, K), np.random.default_rng(0).choice([-1, 1], (30, 4, 1))
    factors = [*10 ** (signs * found.disk_gain / 20), *np.exp(1j * signs * np.radians(found.disk_phase))]
    assert all(growth(problem, factor * K) < 0 for factor in factors)


@pytest.mark.parametrize(
    ("numerator", "denominator"),
    [
        ([2], [1, 3, 3, 1]),
        ([1], [1, 2, 1, 0]),
        ([2, 1], [0.1, 1, 0, 0]),
        ([10, 10, 2.5], [0.05, 1, 0, 0, 0]),
        ([1, 0.5], [0.1, 1, 0.1, 1]),
        ([1, 0.02, 16], np.polymul([1, 0.01, 17, 0], [1, 1])),
    ],
    ids=["lag", "integrator", "double integrator", "conditionally stable", "undamped", "three crossovers"],
)
def test_against_python_control(numerator, denominator):
    L = control.tf(numerator, denominator)
    found = margins(*loop_of(L))
    gains, phases, _, _, crossovers, _ = control.stability_margins(L, returnall=True)
    gains = gains[gains > 1e-9]
    assert found.gain[0] == pytest.approx([gains[gains < 1].max(initial=0), gains[gains > 1].min(initial=np.inf)])
    assert found.phase[0] == pytest.approx(np.abs(phases).min())
    assert found.delay[0] == pytest.approx((np.radians(phases % 360) / crossovers).min())
    # Not against control.norm, which can miss a peak where |S| ends at 1.
    peak = grid_peak(lambda w: 1 / np.abs(1 + L(1j * w)), np.geomspace(1e-2, 1e6, 20000))
    assert found.sensitivity[0] == pytest.approx(peak)


@pytest.mark.parametrize("L", [control.tf(0.2, [1, -1], 0.5), control.tf([0.1, 0], [1, -1.5, 0.52], 0.5)])
def test_whole_steps_of_delay_are_stable_up_to_the_margin(L):
    steps = int(margins(*loop_of(L)).delay[0] / L.dt)
    radii = [np.abs(control.feedback(L / control.tf("z") ** k).poles()).max() for k in range(steps + 2)]
    assert max(radii[:-1]) < 1 < radii[-1]


def test_a_loop_with_a_high_gain_at_nyquists_frequency_tolerates_no_step_of_delay():
    found = margins(*loop_of(control.tf(-0.3, [1, 0.9], 1)))
    assert found.stable
    assert found.delay[0] == 1


@pytest.mark.parametrize("damping", [1e-3, 1e-6, 1e-9])
def test_a_sharp_resonance(damping):
    # S = (s^2 + 6 z s + 1) / (s^2 + 2 z s + 1) peaks at 3.
    found = margins(Problem([[0, 1], [-1, -6 * damping]], [0, 1], Q=1, R=1, dt=0), [0, 4 * damping])
    assert found.sensitivity[0] == pytest.approx(3)
    assert found.gain[0] == pytest.approx([0, 1.5])


def test_a_flat_response():
    # Under an LQ gain |S| rises to 1, and with Q = 0 it is 1 everywhere.
    A, B = np.diag([1.0, 2, 30]), np.ones((3, 1))
    for weight in (0, 1e-6, 1):
        K = -B.T @ scipy.linalg.solve_continuous_are(A, B, weight * np.eye(3), 1)
        assert margins(Problem(A, B, Q=1, R=1, dt=0), K).sensitivity[0] == pytest.approx(1, abs=1e-10)
        problem, K = Problem(A, B, Q=1, R=1, dt=0), K * [1, 1 + 1e-5, 1]
        expected = grid_peak(lambda w, K=K, p=problem: np.abs(sensitivities(p, K, w)[:, 0, 0]), dense_grid(problem, K))
        assert margins(problem, K).sensitivity[0] == pytest.approx(expected, abs=1e-9)


@both_times
@pytest.mark.parametrize("seed", range(8))
def test_units_do_not_matter(seed, dt):
    problem, K = random_loop(seed, dt)
    rng = np.random.default_rng(seed)
    x, u = (10 ** rng.uniform(-6, 6, size) for size in problem.B.shape)
    time = 10.0 ** rng.choice([-6, 6])
    speed = 1 if dt else 1 / time
    A, B = speed * problem.A * x / x[:, None], speed * problem.B * u / x[:, None]
    found = margins(Problem(A, B, Q=1, R=1, dt=dt * time), K * x / u[:, None])
    assert_same_margins(found, margins(problem, K), time)


def test_a_cascade_has_the_disk_of_its_worst_loop():
    A, gains = np.tril(np.full((4, 4), 100.0), -1) + np.eye(4), [-1.5, -2, -1.5, -3]
    alone = margins(Problem(1, 1, 1, 1, dt=0), -1.5)
    assert margins(Problem(A, np.eye(4), Q=1, R=1, dt=0), np.diag(gains)).disk_gain == pytest.approx(alone.disk_gain)


@both_times
def test_an_unused_input_has_every_margin(dt):
    problem, K = random_loop(1, dt, m=2)
    wider = Problem(problem.A, np.hstack([problem.B, problem.B[:, :1]]), Q=1, R=1, dt=dt)
    found = margins(wider, np.vstack([K, 0 * K[:1]]))
    assert [*found.gain[2], found.phase[2], found.delay[2]] == [0, np.inf, np.inf, np.inf]
    assert found.sensitivity[2] == pytest.approx(1)
    assert found.disk_gain == pytest.approx(margins(problem, K).disk_gain)


def test_no_feedback_at_all():
    found = margins(Problem(0.5, 1, 1, 1), 0)
    assert (found.disk_gain, found.disk_phase, found.fragile) == (np.inf, 90, False)


@pytest.mark.parametrize(("A", "dt"), [(2, 0), (0.5, 0), (2, 1), (1.5, 1), (-0.5, 1)])
def test_a_loop_that_is_not_stable_has_no_margin(A, dt):
    found = margins(Problem(A, 1, 1, 1, dt=dt), -0.5)
    assert [np.ravel(getattr(found, name)).tolist() for name in FIELDS] == [[1, 1], [0], [0], [np.inf], [0], [0]]
    assert not found.stable
    assert "UNSTABLE" in repr(found)


def test_a_batch_with_a_failed_member():
    problem, K = random_loop(2, 0, m=3)
    found = margins(problem.replace(A=np.stack([problem.A] * 2)[:, None]), np.stack([K, np.nan * K, K]))
    for name in FIELDS:
        assert np.isnan(getattr(found, name)[:, 1]).all()
        np.testing.assert_array_equal(getattr(found, name)[1, 2], getattr(margins(problem, K), name))
    assert "worst of 4" in repr(found)
    assert "nan" not in repr(found)


def test_a_discount_plays_no_part():
    problem, K = random_loop(4, 0.2)
    assert_same_margins(margins(problem.replace(discount=0.5), K), margins(problem, K), rtol=0)


def test_only_the_plants_own_inputs_count():
    problem = decfast.examples.quadruple_tank().with_dynamics(integrate=True, integral_weight=0.001)
    K = decfast.solve_static(problem).K
    # The same loop, with the controller's states taken for the plant's.
    plant = Problem(problem.A + problem.B[:, 2:] @ K[2:] @ problem.C, problem.B[:, :2], Q=1, R=1, dt=problem.dt)
    assert_same_margins(margins(problem, K), margins(plant, K[:2] @ problem.C))


@pytest.mark.parametrize("seed", range(3))
def test_no_scaling_of_four_loops_is_better(seed):
    problem, K = random_loop(seed, 0, n=6, m=4)
    S = sensitivities(problem, K, dense_grid(problem, K, 400))
    below = {"type": "ineq", "fun": lambda x: x[0] - scaled_singular_values(S, x[1:])[:, 0]}
    best = scipy.optimize.minimize(lambda x: x[0], [10, 0, 0, 0], constraints=below, method="SLSQP", tol=1e-10)
    peak = grid_peak(
        lambda w: scaled_singular_values(sensitivities(problem, K, w), best.x[1:])[:, 0], dense_grid(problem, K)
    )
    assert best.fun * (1 - 1e-7) <= disk_peak(margins(problem, K)) <= peak * (1 + 1e-7)


def test_a_long_chain_of_pade_sections():
    """A dead time of 1 before an integrator, under the gain 1/2: each margin is known."""
    section, L = control.ss(control.tf(*control.pade(1 / 15, 4))), control.ss(0, 1, 0.5, 0)
    for _ in range(15):
        L = L * section
    found = margins(*loop_of(L))
    assert [*found.gain[0], found.delay[0]] == pytest.approx([0, np.pi, np.pi - 1])
    peak = grid_peak(lambda w: 1 / np.abs(1 + np.exp(-1j * w) / (2j * w)), np.geomspace(0.1, 10, 500))
    assert found.sensitivity[0] == pytest.approx(peak)
