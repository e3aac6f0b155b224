"""`margins` and `sensitivity` are checked, and go wherever their problem does."""

import pickle

import numpy as np
import pytest

import decfast
from decfast import Problem, _cli
from decfast._cli.reading import read_problem
from decfast._problem.dynamics import seeing_the_state, with_fewer_states
from decfast._problem.layout import Dynamics
from decfast._sweep.building import Builder, fingerprints
from decfast._sweep.grid import Grid

PLANT = Problem([[-0.2, 1], [-1, -0.1]], [0, 1], 1, 1, C=[1, 0.3], dt=0)
LIMITED = PLANT.replace(margins=(6, 45), sensitivity=1.6)


def limits(problem):
    return np.asarray(problem.margins).tolist(), np.asarray(problem.sensitivity).tolist()


def test_they_read_back_as_numbers_or_batches():
    assert limits(PLANT) == (None, None)
    assert limits(LIMITED) == ([6, 45], 1.6)
    assert repr(LIMITED).endswith("margins 6 dB and 45 degrees, sensitivity 1.6>")
    batch = PLANT.replace(margins=(None, [30, 45, 60]), sensitivity=[[1.5], [2]])
    assert (batch.batch_shape, batch.margins.shape) == ((2, 3), (2, 3))
    assert limits(batch._member((1, 2), (2, 3))) == ([0, 60], 2)


@pytest.mark.parametrize(
    ("name", "value"),
    [("sensitivity", value) for value in (1, 0.5, -2, np.nan, np.inf, True, [2, 1])]
    + [("margins", value) for value in (6, (6, 45, 1), (-1, 45), (6, -1), (6, 90), (np.nan, 45), (np.inf, 0), {6, 45})],
)
def test_nonsense_is_refused_by_name(name, value):
    with pytest.raises(ValueError, match=f"^{name}"):
        PLANT.replace(**{name: value})


def test_transforms_keep_them_and_the_lower_bound_does_not():
    larger = LIMITED.discretize(0.1, exact=True).with_dynamics(1, integrate=True).replace(Q=2)
    assert limits(larger) == limits(with_fewer_states(larger, Dynamics((0,), (0,)))) == limits(LIMITED)
    assert limits(seeing_the_state(larger)) == limits(seeing_the_state(LIMITED)) == (None, None)


@pytest.mark.parametrize("suffix", ["mat", "npz", "json"])
@pytest.mark.parametrize("degrees", [45, [45], [30, 45], [[30, 45], [50, 60]]])
def test_they_are_saved(degrees, suffix, tmp_path):
    problem = PLANT.replace(margins=(6, degrees), sensitivity=np.divide(degrees, 20))
    problem.save(tmp_path / f"problem.{suffix}")
    assert decfast.load(tmp_path / f"problem.{suffix}") == pickle.loads(pickle.dumps(problem)) == problem != PLANT


def test_a_foreign_file_and_the_command_line_have_to_ask_for_them(tmp_path):
    np.savez(path := tmp_path / "plant.npz", A=PLANT.A, B=PLANT.B, C=PLANT.C, Q=1, R=1, Ts=0)
    arguments = _cli._parser().parse_args(["solve", str(path), "--margins", "6,45", "--sensitivity", "1.6"])
    assert read_problem(arguments)[2] == LIMITED
    np.savez(path, **dict(np.load(path)), margins=[[6, 45]], sensitivity=1.6)
    with pytest.warns(UserWarning, match="--var margins=margins.*--var sensitivity=sensitivity"):
        assert decfast.load(path) == PLANT
    assert decfast.load(path, variables={"margins": "margins", "sensitivity": "sensitivity"}) == LIMITED


@pytest.mark.parametrize("vectorized", [False, True])
@pytest.mark.parametrize("values", [[2, 3], [2, 3, 4]])
@pytest.mark.parametrize(
    "field", [lambda v: {"margins": (v, 45)}, lambda v: {"margins": (6, v)}, lambda v: {"sensitivity": v}]
)
def test_a_sweep_over_a_limit_tells_its_points_apart(field, values, vectorized):
    builder = Builder(lambda v: PLANT.replace(**field(v)), vectorized)
    ((_, batch),) = builder(Grid.checked({"v": values}, vectorized), np.arange(len(values))).batches
    alone = [float(fingerprints(PLANT.replace(**field(value)))) for value in values]
    assert fingerprints(batch) == pytest.approx(alone)
    assert len(np.unique(np.round([*alone, fingerprints(PLANT)], 6))) == len(values) + 1


@pytest.mark.parametrize("solve", [decfast.solve_finite, decfast.solve_forward, decfast.baseline.solve_forward])
@pytest.mark.parametrize("field", [{"margins": (6, 45)}, {"sensitivity": 2}])
def test_a_schedule_refuses_them(solve, field):
    with pytest.raises(ValueError, match=f"cannot honour `{min(field)}`"):
        solve(PLANT.discretize(0.1).replace(**field), 3)


@pytest.mark.parametrize("name", ["sensitivity", "margins"])
def test_members_that_differ_in_their_limits_alone_get_their_own_bits(name):
    free = decfast.solve_static(tank := decfast.examples.quadruple_tank())
    factors = np.array([0.97, 0.99, 0.9999, 1.0001, 1.002, 1.1, 1.5, 2])
    values = free.margins.sensitivity.max() * factors if name == "sensitivity" else free.margins.disk_phase / factors

    def solve(value):
        return decfast.solve_static(tank.replace(**{name: value if name == "sensitivity" else (None, value)}))

    batch = solve(values)
    assert [batch[k] for k in range(len(values))] == list(map(solve, values))
    assert (batch.cost > free.cost).tolist() == (factors < 1).tolist()


def test_a_new_limit_leaves_the_other_fields_as_they_are():
    first = PLANT.replace(Cz=[1, 1], Bw=[0, 1], E=2 * np.eye(2), sensitivity=3)
    decfast.solve_static(first)
    second, stated = first.replace(sensitivity=None, margins=(6, 45)), {"Cz": [1, 1], "Bw": [0, 1], "E": first.E}
    assert decfast.solve_static(second) == decfast.solve_static(PLANT.replace(margins=(6, 45), **stated))
    assert pickle.loads(pickle.dumps(second)) == second
    with pytest.raises(ValueError, match="above 1"):
        first.replace(sensitivity=1.0)


def test_limits_that_are_missed_under_a_small_max_iter_name_it():
    with pytest.raises(decfast.SolveError, match="max_iter=0"):
        decfast.solve_static(decfast.examples.paper().replace(X0=1, sensitivity=1.9), max_iter=0)
