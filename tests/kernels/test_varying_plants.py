import json

import numpy as np
import pytest
import scipy.io
from hypothesis import given, settings
from support import ignoring_solve_warnings, random_problem, relative_error, seeds

import decfast
from decfast import Problem, evaluate, simulate, solve_finite
from decfast._cli import main

STEPS = 6


def varying(seed, **changes):
    """Every matrix is drawn anew for each step."""
    stages = [random_problem(seed + 1000 * k, n=3, m=2, q=3, radius=1.1) for k in range(STEPS)]
    fields = {name: np.array([getattr(stage, name) for stage in stages]) for name in "ABCQRS"}
    fields |= {"W": fields["Q"][::-1], "V": np.arange(STEPS)[:, None, None] % 2 * np.eye(3)}
    return Problem(**fields | {"structure": stages[0].structure, "varying": True} | changes)


def moments(problem, gains):
    """The cost, and X at each step."""
    X, cost, g = [problem.X0], 0, problem.discount or 1
    for k, (K, A, B, C, Q, R, S, W, V) in enumerate(
        zip(gains, *(getattr(problem, name) for name in "ABCQRSWV"), strict=True)
    ):
        G = K @ C
        cost += g**k * (np.trace((Q + 2 * S @ G + G.T @ R @ G) @ X[-1]) + np.trace(K.T @ R @ K @ V))
        X.append((A + B @ G) @ X[-1] @ (A + B @ G).T + B @ K @ V @ K.T @ B.T + W)
    return cost + g ** len(gains) * np.trace(problem.Q[-1] @ X[-1]), np.array(X)


@pytest.mark.parametrize("discount", [None, 0.8])
@settings(max_examples=20)
@given(seed=seeds)
def test_the_schedule_is_a_minimum_of_the_true_cost(discount, seed):
    problem = varying(seed, discount=discount)
    solution = solve_finite(problem, STEPS)
    cost, X = moments(problem, solution.K)
    assert 0 < solution.lower_bound <= solution.cost == pytest.approx(cost, rel=1e-10)
    assert relative_error(solution.X, X) < 1e-10
    steps = np.random.default_rng(seed).standard_normal((30, *solution.K.shape)) * problem.structure
    assert evaluate(problem, solution.K + 1e-3 * steps, STEPS).min() >= solution.cost * (1 - 1e-10)
    last = problem.A[-1] + problem.B[-1] @ solution.K[-1] @ problem.C[-1]
    assert solution.spectral_radius == pytest.approx(np.abs(np.linalg.eigvals(last)).max())


@settings(max_examples=20)
@given(seed=seeds)
def test_without_a_pattern_it_is_the_riccati_recursion(seed):
    problem = varying(seed, structure=None, C=None, V=None, terminal=2)
    P, gains = [problem.terminal], []
    for A, B, Q, R, S in zip(*(getattr(problem, name)[::-1] for name in "ABQRS"), strict=True):
        M = S.T + B.T @ P[0] @ A
        gains.insert(0, -np.linalg.solve(R + B.T @ P[0] @ B, M))
        P.insert(0, Q + A.T @ P[0] @ A + M.T @ gains[0])
    solution = solve_finite(problem, STEPS)
    assert relative_error(solution.K, gains) < 1e-8
    assert relative_error(solution.P, P) < 1e-9
    assert solution.gap < 1e-9


def test_algorithm_1_agrees_with_the_baseline():
    problem = varying(0)
    with ignoring_solve_warnings():
        solution = decfast.solve_forward(problem, STEPS, iterations=5)
    assert relative_error(solution.K, decfast.baseline.solve_forward(problem, STEPS, iterations=5).K) < 1e-8
    assert solution.cost == pytest.approx(moments(problem, solution.K)[0])


def test_simulation_has_the_moments_of_each_step():
    problem = varying(1, x0=[1, 0, 2])
    solution = solve_finite(problem, STEPS)
    x = simulate(problem, solution.K, x0=np.tile(problem.x0, (40_000, 1)), rng=0).x
    assert relative_error(np.einsum("ski,skj->kij", x, x) / len(x), solution.X) < 0.03


def test_constant_and_varying_matrices_mix_and_earlier_axes_remain_a_batch():
    plain = decfast.examples.paper().replace(W=1)
    assert solve_finite(plain.replace(A=[plain.A] * 9, varying=True), 9).cost == pytest.approx(
        solve_finite(plain, 9).cost
    )
    problem = varying(2, R=np.array([1, 5])[:, None, None, None] * np.eye(2), S=None, X0=[np.eye(3), 2 * np.eye(3)])
    assert problem.batch_shape == (2,)
    assert solve_finite(problem, STEPS)[1] == solve_finite(varying(2, R=[5 * np.eye(2)], S=None, X0=2), STEPS)


def test_a_continuous_plant_is_sampled_step_by_step():
    problem = varying(3, dt=0, V=None, discount=0.5)
    sampled = problem.discretize(0.1, exact=True)
    stage = Problem(**{name: getattr(problem, name)[4] for name in "ABQRSW"}, dt=0, discount=0.5).discretize(
        0.1, exact=True
    )
    for name in "ABQRSW":
        np.testing.assert_allclose(getattr(sampled, name)[4], getattr(stage, name), atol=1e-15)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda p: solve_finite(p, 5), "steps is 5, but the varying matrices have 6"),
        (lambda p: decfast.solve_forward(p, 7), "steps is 7"),
        (lambda p: evaluate(p, np.zeros((2, 3)), 5), "steps is 5"),
        (lambda p: simulate(p, np.zeros((2, 3)), x0=[1, 1, 1], steps=9), "steps is 9"),
        (lambda p: p.replace(B=p.B[:4]), "A has 6, B has 4"),
        (lambda p: evaluate(p, np.zeros((2, 3))), "needs a constant plant"),
        (decfast.solve_static, "needs a constant plant"),
        (decfast.solve_robust, "needs a constant plant"),
        (decfast.fixed_modes, "needs a constant plant"),
        (lambda p: p.with_dynamics(1), "needs a constant plant"),
    ],
)
def test_what_does_not_fit_is_explained(call, words):
    with pytest.raises(ValueError, match=words):
        call(varying(0))


def test_files_the_command_line_and_sweeps_take_it(tmp_path, capsys):
    solution = solve_finite(varying(4), STEPS)
    for suffix in (".mat", ".npz", ".json"):
        solution.save(tmp_path / f"saved{suffix}")
        assert decfast.load(tmp_path / f"saved{suffix}") == solution
    variables = {name: np.dstack(getattr(solution.problem, name)) for name in "ABCQRSWV"}
    scipy.io.savemat(tmp_path / "plant.mat", variables | {"mask": solution.problem.structure, "Ts": -1})
    assert decfast.load(tmp_path / "plant.mat", varying=True) == solution.problem
    assert (
        main(["solve", str(tmp_path / "plant.mat"), "--varying", "--method", "finite", "--steps", "6", "--json"]) == 0
    )
    assert json.loads(capsys.readouterr().out)["cost"] == solution.cost
    pytest.importorskip("xarray")
    options = {"solver": solve_finite, "steps": STEPS, "progress": False}
    result = decfast.sweep(lambda r: varying(4, R=r, S=None), {"r": [1, 2, 3]}, **options)
    assert list(result.cost) == [solve_finite(varying(4, R=r, S=None), STEPS).cost for r in (1, 2, 3)]
