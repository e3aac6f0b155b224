import numpy as np
import peers
import pytest

import decfast
from decfast import baseline, solve_forward

PAPER, STEPS = decfast.examples.paper(), 51
LITERAL = {"literal NumPy": lambda: baseline.solve_forward(PAPER, STEPS)}
METHODS = {
    "decfast, one call": lambda: lambda: solve_forward(PAPER, STEPS).K,
    'decfast, `inner="recursion"`': lambda: lambda: solve_forward(PAPER, STEPS, inner="recursion").K,
    "closed form in NumPy": lambda: lambda: peers.forward_closed_form(PAPER, STEPS),
    "literal loop in Numba": lambda: peers.forward_numba(PAPER, STEPS),
}


@pytest.fixture(scope="module")
def perturbed():
    return PAPER.replace(A=PAPER.A + 0.01 * np.random.default_rng(0).standard_normal((20_000, 4, 4)))


@pytest.mark.parametrize("name", METHODS)
def test_the_papers_example(race, name):
    method = METHODS[name]()
    assert decfast.evaluate(PAPER, method(), STEPS) == pytest.approx(65.55538, abs=1e-4)
    race("algorithm1", name, method, LITERAL, rounds=7)


def test_a_batch_on_one_core(race, perturbed):
    row = "decfast, each of 20,000 perturbed copies"
    race("algorithm1", row, lambda: solve_forward(perturbed, STEPS, workers=1), LITERAL, rounds=7, per=20_000)


@pytest.mark.parametrize("name", ["solve_forward", "solve_static", "solve_finite"])
def test_a_batch_on_two_cores(race, perturbed, name):
    problem = {
        "solve_static": perturbed.replace(X0=1),
        "solve_finite": perturbed.replace(A=perturbed.A[:2000], X0=1, W=1),
    }
    problem, options = problem.get(name, perturbed), {} if name == "solve_static" else {"steps": STEPS}

    def on(workers):
        return lambda: getattr(decfast, name)(problem, workers=workers, **options)

    (members,) = problem.batch_shape
    race("threads", f"`{name}`, batch of {members:,}", on(2), {"one thread": on(1)}, rounds=9, members=members)


@pytest.mark.native_only
@pytest.mark.parametrize("iterations", [3, 10, 30, 90, 300])
@pytest.mark.parametrize("inner", ["auto", "recursion"])
def test_growth_in_iterations(race, inner, iterations):
    def solve():
        return solve_forward(PAPER, STEPS, iterations=iterations, inner=inner)

    race("growth: Algorithm 1's I", f'solve_forward, inner="{inner}"', solve, rounds=3, size=iterations)
