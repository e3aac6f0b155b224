import json
import pickle

import numpy as np
import pytest
import scipy.io
import scipy.optimize
from hypothesis import given, settings
from support import random_continuous, random_problem, seeds, static_cost

import decfast
from decfast import Problem, SolveError, evaluate, solve_robust, solve_static
from decfast._cli import main

either_time = pytest.mark.parametrize("make", [random_problem, random_continuous])


def family(problem, seed, shape=(4,), spread=0.2):
    rng = np.random.default_rng(seed)
    return problem.replace(B=problem.B * (1 + spread * rng.standard_normal((*shape, *problem.B.shape))))


def carts(masses, **fields):
    B = np.array([[0], [1]]) / np.asarray(masses, dtype=float)[..., None, None]
    return Problem([[0, 1], [0, 0]], B, 1, 1, dt=0, **fields)


def nearby(solution, seed):
    steps = np.random.default_rng(seed).standard_normal((60, 1, *solution.K.shape)) * solution.problem.structure
    return evaluate(solution.problem, solution.K + 1e-3 * steps)


@either_time
@given(seed=seeds)
def test_the_weighted_mean_is_at_a_minimum(make, seed):
    plants, weights = family(make(seed), seed), np.array([1, 2, 3, 4])
    solution = solve_robust(plants, weights=weights)
    each = [static_cost(plants.replace(B=B), solution.K) for B in plants.B]
    np.testing.assert_allclose(solution.costs, each, rtol=1e-9)
    assert 0 < solution.lower_bound <= solution.cost == pytest.approx(np.average(each, weights=weights), rel=1e-9)
    assert np.average(nearby(solution, seed), axis=1, weights=weights).min() >= solution.cost * (1 - 1e-10)


@either_time
@settings(max_examples=15)
@given(seed=seeds)
def test_the_worst_cost_is_at_a_minimum_that_scipy_cannot_improve(make, seed):
    plants = family(make(seed), seed)
    solution, free = solve_robust(plants, worst=True), plants.structure
    assert solution.lower_bound <= solution.cost == pytest.approx(solution.costs.max(), rel=1e-12)

    def room(variables):
        K = np.zeros(free.shape)
        K[free] = variables[1:]
        return variables[0] - np.minimum(evaluate(plants, K) / solution.cost, 1e3)

    best = scipy.optimize.minimize(lambda v: v[0], [1, *solution.K[free]], constraints={"type": "ineq", "fun": room})
    assert best.fun - min(room(best.x).min(), 0) >= 1 - 1e-4


def test_the_worst_cost_with_too_many_entries_for_a_formed_hessian():
    plants = family(random_problem(3, n=8, m=6, q=8), 0, spread=0.5)
    solution = solve_robust(plants, worst=True)
    assert nearby(solution, 0).max(axis=1).min() >= solution.cost * (1 - 1e-4)
    assert solution.cost < solve_robust(plants).costs.max()


@either_time
@settings(max_examples=15)
@given(seed=seeds)
def test_one_plant_or_copies_of_it_give_the_static_result(make, seed):
    problem = make(seed)
    expected = solve_static(problem)
    for worst in (False, True):
        for plants in (problem, problem.replace(A=problem.A[None])):
            assert np.array_equal(solve_robust(plants, worst=worst).K, expected.K)
        copies = solve_robust(problem.replace(A=np.stack([problem.A] * 3)), worst=worst)
        assert copies.cost == pytest.approx(expected.cost, rel=1e-8)
        np.testing.assert_allclose(copies.K, expected.K, atol=1e-5)


def test_a_gain_is_found_where_each_plants_own_optimum_fails_another():
    plants = Problem(np.array([1.05, 2.9])[:, None, None], 1, 1, 1)
    assert np.isinf(evaluate(plants, solve_static(plants).K[::-1])).all()
    solution = solve_robust(plants)
    assert -2.05 < solution.K.item() < -1.9
    assert solution.poles.shape == (2, 1)
    assert solution.spectral_radius == np.abs(solution.poles).max() < 1


def test_a_plant_with_no_weight_is_still_stabilized():
    solution = solve_robust(Problem(np.array([1.05, 2.9])[:, None, None], 1, 1, 1), weights=[1, 0], tol=1e-4)
    assert solution.spectral_radius < 1
    assert solution.K.item() == pytest.approx(-1.9, abs=1e-3)


@pytest.mark.parametrize("worst", [False, True])
def test_the_bits_are_the_same_for_any_number_of_workers(worst):
    plants = family(decfast.examples.paper().replace(X0=1), 0, shape=(150,), spread=0.05)
    first, *others = (solve_robust(plants, worst=worst, workers=workers) for workers in (1, 2, 3))
    assert all(other == first for other in others)


def test_earlier_axes_remain_a_batch():
    plants = carts([[0.5, 1, 2], [1, 2, 9]])
    batch = solve_robust(plants, weights=[1, 1, 2])
    assert batch[1] == solve_robust(carts([1, 2, 9]), weights=[1, 1, 2])
    assert (batch.K.shape, batch.costs.shape, batch.P.shape) == ((2, 1, 2), (2, 3), (2, 3, 2, 2))
    assert (list(batch.gap), list(batch.decay_rate)) == (
        [batch[0].gap, batch[1].gap],
        [batch[i].decay_rate for i in (0, 1)],
    )


@pytest.mark.parametrize("worst", [False, True])
def test_it_composes_with_limits_and_controllers_with_states(worst):
    limited = solve_robust(carts([0.5, 1, 2], decay=0.6, bounds=(-2.5, 0)), worst=worst)
    assert 0.6 <= limited.decay_rate < 0.601
    assert limited.K.min() >= -2.5
    assert np.ptp(solve_robust(carts([0.5, 2], shared=1), worst=worst).K) == 0
    blind = carts([0.5, 1, 2], C=[1, 0], W=1, V=0.01).with_dynamics(order=2, integrate=True)
    solution = solve_robust(blind, worst=worst, tol=1e-4)
    assert solution.lower_bound < solution.cost
    control = pytest.importorskip("control")
    assert solution.controller().nstates == 3
    assert [control.dcgain(loop) for loop in solution.closed_loop(setpoint=True)] == pytest.approx([1, 1, 1])


def test_every_plants_bounds_hold():
    assert solve_robust(carts([1, 2], bounds=(np.array([-9, -0.5])[:, None, None], 0))).K.min() == -0.5


@pytest.mark.parametrize(
    ("plants", "words"),
    [
        (Problem(2, np.array([1, 1, -1])[:, None, None], 1, 1), r"plants? [012, ]+ (is|are) unstable"),
        (
            Problem(np.array([0.5, 2, 0.2, 3])[:, None, None], np.array([1, 0, 1, 0])[:, None, None], 1, 1),
            r"plants 1, 3 are at fault.*modes: 2 ",
        ),
        (carts([1, 100], decay=1, bounds=(-5, 0)), r"1 (is|are) too slow"),
        (Problem(-np.array([2, 0.1])[:, None, None], 0, 1, 1, dt=0, decay=1), "plant 1 is at fault.*too slow"),
    ],
)
def test_a_failure_names_the_plants(plants, words):
    with pytest.raises(SolveError, match=words):
        solve_robust(plants)


@pytest.mark.parametrize(
    "options", [{"weights": [1]}, {"weights": [1, -1]}, {"weights": [0, 0]}, {"weights": [1, 2], "worst": True}]
)
def test_weights_that_do_not_fit_are_refused(options):
    with pytest.raises(ValueError, match="weights"):
        solve_robust(carts([1, 2]), **options)


@pytest.mark.parametrize("options", [{"weights": [1, 3]}, {"worst": True}])
@pytest.mark.parametrize("masses", [[1, 2], [[1, 2], [1, 3], [2, 3]]])
def test_it_is_saved_and_pickled(tmp_path, masses, options):
    solution = solve_robust(carts(masses), **options)
    assert pickle.loads(pickle.dumps(solution)) == solution
    for suffix in (".mat", ".npz", ".json"):
        solution.save(tmp_path / f"saved{suffix}")
        loaded = decfast.load(tmp_path / f"saved{suffix}")
        assert loaded == solution
        assert np.array_equal(loaded.lower_bound, solution.lower_bound)


@pytest.mark.parametrize("vectorized", [False, True])
def test_it_is_swept(tmp_path, vectorized):
    pytest.importorskip("xarray")

    def build(heaviest):
        return carts(np.linspace(1, heaviest, 3).T)

    grid, options = {"heaviest": [2.0, 3, 4, 5]}, {"solver": solve_robust, "worst": True, "progress": False}
    options |= {"vectorized": vectorized, "keep": ["costs", "poles", "K"], "store": tmp_path}
    result = decfast.sweep(build, grid, **options)
    assert result.poles.dims == ("heaviest", "plant", "pole")
    assert np.array_equal(result.costs, solve_robust(build(np.array(grid["heaviest"])), worst=True).costs)
    assert decfast.sweep(build, grid, **options).equals(result)
    with pytest.raises(ValueError, match="another build"):
        decfast.sweep(lambda heaviest: build(heaviest + 1), grid, **options)


def test_the_command_line_takes_a_matlab_stack(tmp_path, capsys):
    plants = carts([0.5, 1, 2])
    scipy.io.savemat(tmp_path / "carts.mat", {"A": plants.A, "B": np.dstack(plants.B), "Q": 1, "R": 1})
    command = ["solve", str(tmp_path / "carts.mat"), "--continuous", "--method", "robust", "--worst"]
    assert main([*command, "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["costs"] == solve_robust(plants, worst=True).costs.tolist()
    assert main(command) == 0
    assert "the worst of 3 plants" in capsys.readouterr().out


def test_the_worst_of_an_easy_family_takes_one_descent():
    paper = decfast.examples.paper().replace(X0=1)
    problem = paper.replace(A=paper.A + 0.02 * np.random.default_rng(0).standard_normal((12, 5, 4, 4)))
    quick, searched = (solve_robust(problem, worst=True, restarts=count) for count in (None, 20))
    assert quick.cost == pytest.approx(searched.cost, rel=1e-5)
    assert 11 < quick.iterations.max() < 40
