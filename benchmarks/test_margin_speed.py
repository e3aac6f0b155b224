"""The peak of a loop's sensitivity in a batch, beside python-control with slycot; and the whole report's growth."""

import numpy as np
import pytest

import decfast

MEMBERS, SAMPLE = 2000, 20


def fragile_loops(n, dt):
    """A batch of plants with one input, each under output feedback that was designed for it."""
    rng = np.random.default_rng(n)
    A = rng.standard_normal((MEMBERS, n, n)) / np.sqrt(n)
    A -= (np.linalg.eigvals(A).real.max(axis=-1) + 0.1)[:, None, None] * np.eye(n)
    plants = decfast.Problem(A, rng.standard_normal((n, 1)), Q=1, R=0.1, C=rng.standard_normal((2, n)), dt=0)
    plants = plants.discretize(dt) if dt else plants
    return plants, decfast.solve_static(plants).K


@pytest.mark.parametrize("dt", [0, 0.2])
@pytest.mark.parametrize("n", [4, 8, 20])
def test_against_python_control(race, n, dt):
    control, _ = pytest.importorskip("control"), pytest.importorskip("slycot")
    plants, K = fragile_loops(n, dt)
    A, B, G = plants.A[:SAMPLE], np.broadcast_to(plants.B, (MEMBERS, n, 1))[:SAMPLE], K[:SAMPLE] @ plants.C
    systems = [control.ss(a + b @ g, b, g, 1, dt) for a, b, g in zip(A, B, G, strict=True)]

    def ours():
        return decfast.margins(plants, K, workers=1).sensitivity[:, 0]

    def theirs():
        return np.array([control.norm(system, "inf", method="slycot") for system in systems])

    # Theirs is a value of the response too, so it can be too low but not too high.
    ratios = ours()[:SAMPLE] / theirs()
    assert ratios.min() > 1 - 1e-7
    assert np.median(ratios) < 1 + 1e-5
    row = f"Ms of a loop with {n} states, {'discrete' if dt else 'continuous'}"
    race("margins", row, ours, {"`control.norm`": theirs}, per=MEMBERS, peers_per=SAMPLE)


@pytest.mark.parametrize("masses", [5, 10, 25])
def test_growth_of_the_whole_report(race, masses):
    problem = decfast.examples.chain(masses)
    K = decfast.solve_static(problem).K

    def report():
        found = decfast.margins(problem, K)
        return found.sensitivity, found.phase, found.disk_gain

    race("margins", f"every margin of a chain of {2 * masses} states and {len(K)} inputs", report, rounds=3)
