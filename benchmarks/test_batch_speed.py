"""Batches of small problems: beside the same members solved one by one, beside JAX, and on two cores."""

from functools import partial

import numpy as np
import peers
import pytest

import decfast
from decfast import solve_finite, solve_forward, solve_robust, solve_static

PAPER, STEPS, SAMPLE = decfast.examples.paper(), 51, 200


def perturbed(problem, members, size):
    return problem.replace(A=problem.A + size * np.random.default_rng(0).standard_normal((members, *problem.A.shape)))


def random_plant(n, continuous):
    """Output feedback under noise, with a random pattern. The discrete plant is the continuous one, sampled."""
    rng, m = np.random.default_rng(n), n // 2
    A = rng.standard_normal((n, n)) / np.sqrt(n)
    A -= (np.linalg.eigvals(A).real.max() + 0.1) * np.eye(n)
    structure = np.eye(m, m + 1, dtype=bool) | (rng.random((m, m + 1)) < 0.4)
    B, C = rng.standard_normal((n, m)), rng.standard_normal((m + 1, n))
    plant = decfast.Problem(A, B, 1, 1, C=C, W=1, structure=structure, dt=0)
    return plant if continuous else plant.discretize(0.2).replace(V=0.1)


ON_THE_PAPER = {
    "`solve_forward`": (partial(solve_forward, steps=STEPS), PAPER, 20_000),
    "`solve_static`": (solve_static, PAPER.replace(X0=1), 20_000),
    "`solve_finite`": (partial(solve_finite, steps=STEPS), PAPER.replace(X0=1, W=1), 4_000),
}


def race_a_loop(race, row, solve, batch):
    members = batch.batch_shape[0]
    sample = [batch.replace(A=A) for A in batch.A[:SAMPLE]]
    assert [solve(problem).cost for problem in sample] == solve(batch).cost[:SAMPLE].tolist()
    loop = {"a call for each": lambda: [solve(problem) for problem in sample]}
    race("batches", row, partial(solve, batch, workers=1), loop, rounds=7, per=members, peers_per=SAMPLE)


@pytest.mark.parametrize("name", ON_THE_PAPER)
def test_copies_of_the_papers_plant(race, name):
    solve, problem, members = ON_THE_PAPER[name]
    race_a_loop(race, f"{name}, {members:,} copies of the paper's plant", solve, perturbed(problem, members, 0.01))


def designs():
    """Each on copies of one plant. The bounds hold back the largest gain, which is -1.19 without them."""
    paper, tank = PAPER.replace(X0=1), decfast.examples.quadruple_tank()
    batch = perturbed(paper, 4_000, 0.01)
    families = paper.replace(A=batch.A.reshape(-1, 5, *paper.A.shape))
    return {
        "no pattern": (solve_static, decfast.Problem(batch.A, paper.B, paper.Q, paper.R)),
        "from one `K0`": (partial(solve_static, K0=solve_static(paper).K), batch),
        "`bounds` that bind": (solve_static, batch.replace(bounds=(-0.7, 0.7))),
        "families of five": (solve_robust, families),
        "PI on the quadruple tank": (solve_static, perturbed(tank, 4_000, 0.001).with_dynamics(integrate=True)),
    }


@pytest.mark.parametrize("name", designs())
def test_other_designs(race, name):
    race_a_loop(race, f"constant gains, {name}", *designs()[name])


@pytest.mark.parametrize("continuous", [False, True])
@pytest.mark.parametrize("n", [4, 6, 8])
def test_copies_of_a_random_plant(race, n, continuous):
    row = f"`solve_static`, {n} states, {'continuous' if continuous else 'sampled'}"
    race_a_loop(race, row, solve_static, perturbed(random_plant(n, continuous), 4_000, 0.002))


@pytest.mark.native_only
@pytest.mark.slow
def test_algorithm_1_beside_jax(race):
    solve, problem, members = ON_THE_PAPER["`solve_forward`"]
    batch, gains = perturbed(problem, members, 0.01), []
    compiled = peers.forward_jax(batch, STEPS)
    rival = {"JAX, `jit` and `vmap`": lambda: gains.append(np.asarray(compiled())[:, :4].copy())}
    ours = partial(solve, batch, workers=1)
    race("batches", "`solve_forward`, the 20,000 again", ours, rival, rounds=3, per=members, peers_per=members)
    np.testing.assert_allclose(gains[0], ours().K[:, :4], atol=1e-6)  # later gains depend on rounding


@pytest.mark.parametrize("name", ON_THE_PAPER)
def test_two_cores(race, name):
    solve, problem, members = ON_THE_PAPER[name]
    alone, together = (partial(solve, perturbed(problem, members, 0.01), workers=count) for count in (1, 2))
    race("threads", f"{name}, batch of {members:,}", together, {"one thread": alone}, rounds=15, members=members)


@pytest.mark.native_only
def test_a_sweep_that_builds_each_point(race):
    grid = {"r": np.logspace(-1, 1, 100), "growth": np.linspace(0.8, 1.05, 100)}

    def build(r, growth):
        return decfast.Problem(growth * PAPER.A, PAPER.B, 1, r, structure=PAPER.structure)

    points = [(r, growth) for r in grid["r"][::7] for growth in grid["growth"][::7]]
    loop = {"a call for each": lambda: [solve_static(build(*point)) for point in points]}
    ours = partial(decfast.sweep, build, grid, workers=1, progress=False)
    ours()  # imports xarray
    race("batches", "`sweep`, building each of 10,000 points", ours, loop, rounds=5, per=10_000, peers_per=len(points))
