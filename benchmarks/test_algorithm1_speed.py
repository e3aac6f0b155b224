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


@pytest.mark.parametrize("name", METHODS)
def test_the_papers_example(race, name):
    method = METHODS[name]()
    assert decfast.evaluate(PAPER, method(), STEPS) == pytest.approx(65.55538, abs=1e-4)
    race("algorithm1", name, method, LITERAL, rounds=5)


def test_the_literal_loop_beside_numba(race):
    rival = {"literal loop in Numba": peers.forward_numba(PAPER, STEPS)}
    race("algorithm1", '`inner="recursion"` again', lambda: solve_forward(PAPER, STEPS, inner="recursion"), rival)


@pytest.mark.native_only
@pytest.mark.parametrize("iterations", [3, 10, 30, 90, 300])
@pytest.mark.parametrize("inner", ["auto", "recursion"])
def test_growth_in_iterations(race, inner, iterations):
    def solve():
        return solve_forward(PAPER, STEPS, iterations=iterations, inner=inner)

    race("growth: Algorithm 1's I", f'solve_forward, inner="{inner}"', solve, rounds=3, size=iterations)
