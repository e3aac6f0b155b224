"""A sweep into a store beside the bare batch call, each in a process of its own, on every core."""

import statistics

import pytest
from measure import in_own_process

SETUP = """
import tempfile, time, numpy as np, decfast
paper = decfast.examples.paper().replace(X0=1)
grid = {{"r": np.logspace(-2, 2, {rows}), "growth": np.linspace(0.5, 1.2, 1000)}}

def build(r, growth):
    return paper.replace(A=growth[:, None, None] * paper.A, R=r[:, None, None] * np.eye(4))
"""
BARE = """
problem = build(*(axis.ravel() for axis in np.meshgrid(*grid.values(), indexing="ij")))
began = time.perf_counter()
cost = decfast.solve_static(problem).cost
print(time.perf_counter() - began, cost[-1])
"""
SWEPT = """
import xarray, zarr
with tempfile.TemporaryDirectory() as store:
    began = time.perf_counter()
    result = decfast.sweep(build, grid, vectorized=True, store=store)
    print(time.perf_counter() - began, float(result.cost[-1, -1]))
"""


@pytest.mark.native_only
@pytest.mark.slow
@pytest.mark.parametrize("points", [100_000, 1_000_000])
def test_a_sweep_into_a_store(race, points):
    setup, runs = SETUP.format(rows=points // 1000), []
    facts = race(
        "sweeps", f"{points:,}", lambda: runs.append([in_own_process(setup + call) for call in (BARE, SWEPT)]), rounds=3
    )
    assert all(bare[1] == swept[1] for bare, swept in runs)
    facts.update(
        points=points,
        seconds=statistics.median(swept[0] for _, swept in runs),
        slowdown=statistics.median(swept[0] / bare[0] for bare, swept in runs),
        megabytes=max(swept[2] for _, swept in runs),
    )
