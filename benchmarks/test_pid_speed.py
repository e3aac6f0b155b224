"""From a transfer matrix with dead times to tuned loops, beside SciPy's SLSQP on Parseval's formula."""

import exact_delays
import numpy as np
import pid_peer
import pytest

import decfast

# Stable processes only: from its start, the peer stalls on those that integrate.
PROCESSES = [
    "lag-and-delay",
    "long-delay",
    "three-lags",
    "wood-berry",
    "wardle-wood",
    "shell",
    "ogunnaike-ray",
    "hvac-4x4",
]


@pytest.mark.parametrize("kind", ["pi", "pid"])
@pytest.mark.parametrize("process", PROCESSES)
def test_against_slsqp(race, data, process, kind):
    pytest.importorskip("control")
    case = dict(np.load(data / "cases" / "pid" / f"{process}-{kind}.npz"))
    problem, loop = exact_delays.problem_of(case), exact_delays.ExactLoop(case)

    def ours():
        return exact_delays.gains_of(decfast.solve_static(problem, workers=1).pid)

    def theirs():
        return pid_peer.tune(case)

    for gains in (ours(), theirs()):
        cost, sensitivity = loop.measure(gains)
        assert loop.is_stable(gains)
        assert cost <= 1.01 * case["best_cost"]
        assert sensitivity.max() <= 1.01 * case["sensitivity"]
    race("pid", f"{process}, {kind.upper()}", ours, {"SLSQP": theirs}, rounds=3)


def test_from_the_transfer_matrix_to_c(race, data, tmp_path):
    pytest.importorskip("control")
    case = dict(np.load(data / "cases" / "pid" / "wood-berry-pi.npz"))

    def ours():
        decfast.solve_static(exact_delays.problem_of(case)).export(tmp_path / "column.c", dt=0.1, limits=(-1, 1))

    race("pid", "wood-berry, from the transfer matrix to the C file", ours, rounds=5)
