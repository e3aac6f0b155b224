"""Margins as users meet them: on a solution, in print, on the command line, in sweeps and in pictures."""

import json

import control
import numpy as np
import pytest

import decfast
from decfast._cli import main


def carts(masses, R=0.01):
    A = np.array([[[0, 1, 0], [0, 0, 1 / mass], [0, 0, -4]] for mass in np.atleast_1d(masses)])
    return decfast.Problem(A if np.ndim(masses) else A[0], [0, 0, 4], Q=[10, 1, 0], R=R, C=np.eye(2, 3), dt=0)


def test_a_fragile_design_says_so_and_a_sound_one_does_not():
    fragile, sound = (decfast.solve_static(carts(0.5, R)) for R in (0.01, 100))
    assert (fragile.margins.fragile, sound.margins.fragile) == (True, False)
    assert "FRAGILE" in repr(fragile)
    assert "FRAGILE" not in repr(sound) + repr(sound.margins)
    for figure in (f"{sound.gap:.2%}", f"{sound.decay_rate:.4g}", f"Ms {sound.margins.sensitivity[0]:.3g}"):
        assert figure in repr(sound)


def test_loops_that_are_sound_alone_can_be_fragile_together():
    """A spinning satellite, whose loops each see 1/s."""
    problem = decfast.Problem([[0, 10], [-10, 0]], np.eye(2), Q=1, R=1, C=[[1, 10], [-10, 1]], dt=0)
    found = decfast.margins(problem, -np.eye(2))
    assert found.phase == pytest.approx([90, 90])
    assert found.sensitivity == pytest.approx([1, 1])
    assert found.disk_phase == pytest.approx(np.degrees(np.arctan(0.1)), rel=1e-2)
    assert "several inputs at once" in repr(found)


def test_a_discounted_design_may_be_unstable():
    with pytest.warns(decfast.SolveWarning, match="real loop grows"):
        solution = decfast.solve_static(decfast.Problem(1.2, 1, Q=1, R=100, discount=0.3))
    assert "UNSTABLE" in repr(solution)
    with pytest.raises(ValueError, match="needs a stable closed loop"):
        decfast.plot.nyquist(solution)


def test_each_plant_of_a_family():
    solution = decfast.solve_robust(carts([0.5, 1, 2]))
    alone = [decfast.margins(carts(mass), solution.K).phase for mass in (0.5, 1, 2)]
    np.testing.assert_array_equal(solution.margins.phase, alone)
    assert f"phase {np.min(alone):.3g} degrees" in repr(solution)


def test_the_names_of_the_inputs():
    plant = control.ss(-np.eye(2), np.eye(2), np.eye(2), 0, inputs=["steam", "reflux"])
    assert "reflux" in repr(decfast.solve_static(decfast.Problem.from_system(plant, Q=1, R=1)).margins)


def test_what_has_no_margins_is_refused():
    schedule = decfast.solve_finite(decfast.examples.paper(), 3)
    with pytest.raises(ValueError, match="found a schedule"):
        _ = schedule.margins
    assert "margins" not in repr(schedule)
    with pytest.raises(ValueError, match="needs a constant plant"):
        decfast.margins(decfast.Problem(np.ones((3, 1, 1)), 1, 1, 1, varying=True), -1)
    with pytest.raises(ValueError, match="K has shape"):
        decfast.margins(carts(1), np.eye(2))


def test_printing_a_large_plant_computes_no_margins():
    solution = decfast.solve_static(decfast.examples.chain(40))
    assert "left out" in repr(solution)
    assert "too many" in repr(solution.margins)
    assert "sensitivity" not in vars(solution.margins)


def test_the_command_line(tmp_path, capsys):
    carts(0.5).save(path := tmp_path / "cart.json")
    expected = decfast.solve_static(carts(0.5)).margins
    assert main(["solve", str(path)]) == 0
    assert "FRAGILE" in capsys.readouterr().out
    assert main(["solve", str(path), "--json"]) == 0
    found = json.loads(capsys.readouterr().out)["margins"]
    assert (found["gain"], found["fragile"]) == ([[0, None]], True)
    assert (found["sensitivity"], found["disk_phase"]) == (expected.sensitivity.tolist(), expected.disk_phase)


@pytest.mark.parametrize("is_family", [False, True])
def test_a_sweep_keeps_them(tmp_path, is_family):
    masses, solver = ([0.5, 1], decfast.solve_robust) if is_family else (0.5, decfast.solve_static)
    keep = ["gain_margin", "phase_margin", "delay_margin", "peak_sensitivity", "disk_gain", "disk_phase"]
    with pytest.warns(decfast.SolveWarning, match="1 INVALID"):
        found = decfast.sweep(lambda R: carts(masses, R), {"R": [-1, 1]}, solver=solver, keep=keep, store=tmp_path)
    expected = solver(carts(masses, 1)).margins
    assert found.gain_margin.dims == ("R", *["plant"] * is_family, "loop", "end")
    for name, field in zip(keep, ["gain", "phase", "delay", "sensitivity", "disk_gain", "disk_phase"], strict=True):
        assert np.isnan(found[name][0]).all()
        np.testing.assert_allclose(found[name][1], getattr(expected, field))


@pytest.mark.parametrize("dt", [0, 0.05])
def test_the_pictures_show_the_peak_and_touch_the_disk(dt):
    figure = pytest.importorskip("matplotlib.figure").Figure()
    solution = decfast.solve_static(carts(0.5).discretize(dt) if dt else carts(0.5))
    heights = decfast.plot.sensitivity(solution, figure.add_subplot(121)).lines[0].get_ydata()
    assert heights.max() == pytest.approx(solution.margins.sensitivity[0], rel=1e-3)
    ax = decfast.plot.nyquist(solution, figure.add_subplot(122))
    L, edge = ax.lines[0].get_xydata() @ [1, 1j], ax.patches[0].get_xy()[:, 0]
    assert np.nanmin(np.abs(L - (edge.min() + edge.max()) / 2)) == pytest.approx(np.ptp(edge) / 2, rel=1e-3)
