"""Bw, Cz and E give the results of the explicit problem on the states, which is written out here by hand."""

import json
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import decfast
from decfast import Problem, _cli, evaluate, solve_finite, solve_forward, solve_robust, solve_static

A = np.array([[-0.6, 0.3, 0], [0.2, -0.5, 0.4], [0, -0.3, -0.7]])
B, C = np.array([[1, 0], [0, 0.5], [0.2, 1]]), np.array([[1, 0, 0.2], [0, 1, 1]])
E = np.array([[2, 0.3, 0], [0.1, 1.5, -0.4], [0, 0.2, 1.2]])
BW, CZ = np.array([[1, 0.2], [0, 1], [0.5, -1]]), np.array([[1, 0.5, 0], [0, 1, -1]])
QZ, SZ, WW = np.diag([2.0, 1]), 0.1 * np.eye(2), np.diag([1.0, 3])
INVERSE = np.linalg.inv(E)
each_time = pytest.mark.parametrize("dt", [0, 0.5])
each_format = pytest.mark.parametrize("suffix", ["mat", "npz", "json", "pickle"])


def stated(dt=0, **changes):
    fields = {"A": A, "B": B, "Q": QZ, "R": 1, "S": SZ, "C": C, "structure": np.eye(2), "W": WW, "dt": dt}
    return Problem(**fields | {"Bw": BW, "Cz": CZ, "E": E} | changes)


def by_hand(dt=0, **changes):
    G = INVERSE @ BW
    fields = {"A": INVERSE @ A, "B": INVERSE @ B, "Q": CZ.T @ QZ @ CZ, "S": CZ.T @ SZ, "W": G @ WW @ G.T, "X0": G @ G.T}
    return stated(dt, **fields | dict.fromkeys(("Bw", "Cz", "E")) | changes)


def stored(problem, path):
    if path.suffix == ".pickle":
        return pickle.loads(pickle.dumps(problem))
    problem.save(path)
    return decfast.load(path)


def with_pi(problem):
    return problem.with_dynamics(integrate=True)


def drawn(plot, problem):
    pytest.importorskip("matplotlib")
    return np.concatenate([np.ravel(line.get_data()) for line in plot(solve_static(problem)).lines])


def loop_of(problem):
    pytest.importorskip("control")
    loop = solve_static(problem).closed_loop()
    return np.hstack([loop.A, loop.B])


K = -0.2 * np.eye(2)
CALLS = {
    "static": lambda p: [(s := solve_static(p)).cost, s.lower_bound, *np.abs(s.poles), *s.P.flat, *s.X.flat],
    "robust": lambda p: solve_robust(p.replace(B=np.multiply.outer([1, 1.5], p.B))).costs,
    "evaluate": lambda p: evaluate(p.replace(W=None), K),
    "simulate": lambda p: decfast.simulate(p, K, rng=1, x0=[1, 2, 3], steps=5, setpoint=1).u,
    "fixed_modes": lambda p: np.abs(decfast.fixed_modes(p.replace(B=0 * B))),
    "tradeoff": lambda p: decfast.tradeoff(p).costs,
    "pi": lambda p: [(s := solve_static(with_pi(p))).cost, s.lower_bound],
    "lqg": lambda p: [(s := solve_static(p.replace(structure=None, V=1).with_dynamics(3))).cost, s.lower_bound],
    "order": lambda p: solve_static(p.replace(structure=[[1, 0], [0, 0]], W=None).with_dynamics(1)).cost,
    "closed_loop": loop_of,
    "poles": lambda p: np.sort(drawn(decfast.plot.poles, p)),
    "setpoint": lambda p: drawn(decfast.plot.setpoint, p),
    "response": lambda p: drawn(decfast.plot.response, p),
}


@each_time
@pytest.mark.parametrize("call", CALLS)
def test_each_function_sees_the_explicit_plant(call, dt):
    np.testing.assert_allclose(CALLS[call](stated(dt)), CALLS[call](by_hand(dt)), rtol=1e-4, atol=1e-7)


@pytest.mark.parametrize("solve", [solve_finite, solve_forward, decfast.baseline.solve_forward])
def test_a_varying_plant_starts_through_the_first_Bw_and_ends_through_the_last_Cz(solve):
    k = np.array([1, 1.2, 0.9])[:, None, None]
    varying = stated(True, E=k * E, Bw=k**2 * BW, Cz=k * CZ, terminal=3, varying=True)
    plain = by_hand(True)
    fields = {"A": plain.A / k, "B": plain.B / k, "Q": k**2 * plain.Q, "S": k * plain.S, "W": k**2 * plain.W}
    expected = plain.replace(**fields, terminal=3 * 0.81 * CZ.T @ CZ, varying=True)
    assert solve(varying, 3).cost == pytest.approx(solve(expected, 3).cost, rel=1e-6)


@pytest.mark.parametrize("exact", [False, True])
def test_sampling_keeps_the_meanings(exact):
    sampled, expected = (problem.discretize(0.3, exact=exact) for problem in (stated(), by_hand()))
    for name in ("A", "B", "Q", "R", "S", "W", "X0", "terminal"):
        np.testing.assert_allclose(getattr(sampled, name), getattr(expected, name), atol=1e-14)
    assert sampled.E is None


def test_the_plant_reads_back_as_stated_and_the_weights_on_the_states():
    problem = stated(x0=[1, 2])
    assert all(map(np.array_equal, (problem.A, problem.B, problem.E, problem.Bw, problem.Cz), (A, B, E, BW, CZ)))
    np.testing.assert_allclose(problem.x0, INVERSE @ BW @ [1, 2])
    without = stated(Bw=None, W=2, X0=3)
    np.testing.assert_allclose([without.W, without.X0], [2 * INVERSE @ INVERSE.T, 3 * np.eye(3)])


FORMS = {
    "plain": lambda p: p,
    "pi": with_pi,
    "sampled": lambda p: p.discretize(0.2),
    "exact": lambda p: p.discretize(0.2, exact=True),
    "exact pi": lambda p: with_pi(p.discretize(0.2, exact=True)),
}
CHANGES = [{"Q": 2}, {"Q": [[2, 1], [1, 3]]}, {"R": 3}, {"S": 2 * SZ}, {"S": None}, {"W": 2}, {"W": None}, {"X0": 2}]
CHANGES += [{"x0": [1, 2]}, {"terminal": 4}, {"Cz": 2 * CZ}, {"Cz": [1, 0, 0], "Q": 2, "S": None}]


@each_format
@pytest.mark.parametrize("form", FORMS)
def test_a_later_change_equals_an_earlier_one_in_any_form_and_after_saving(form, suffix, tmp_path):
    finish = FORMS[form]
    problem = stored(finish(stated()), tmp_path / f"problem.{suffix}")
    assert problem == finish(stated())
    of_the_plant = [{"E": 2 * E}, {"Bw": 2 * BW}, {"Bw": BW[:, :1], "W": 2}] if form in ("plain", "pi") else []
    of_a_step = [{"V": 0.5}] if "exact" in form else []
    for change in CHANGES + of_the_plant + of_a_step:
        assert problem.replace(**change) == finish(stated(**change)), change
    assert problem.replace(Q=3).replace(R=2) == finish(stated(Q=3, R=2))
    if suffix != "pickle":
        assert decfast.load(tmp_path / f"problem.{suffix}", Q=2) == finish(stated(Q=2))


@pytest.mark.parametrize("form", FORMS)
def test_a_number_weighs_a_new_z_or_w_of_any_size(form):
    plain, channels = Problem(A, B, 2, 1, C=C, W=3, dt=0), {"Cz": CZ, "Bw": BW}
    assert FORMS[form](plain).replace(**channels) == FORMS[form](Problem(A, B, 2, 1, C=C, W=3, dt=0, **channels))


@each_format
def test_a_matrix_of_the_states_size_is_taken_as_it_is(suffix, tmp_path):
    problem = stored(stated().replace(Q=np.eye(3), W=np.eye(3), S=None), tmp_path / f"problem.{suffix}")
    assert np.array_equal([problem.Q, problem.W], [np.eye(3)] * 2)
    with pytest.raises(ValueError, match="pass Q beside it"):
        problem.replace(Cz=2 * CZ)


def test_where_z_has_the_size_of_x_the_advice_works():
    problem = Problem(A, B, 1, 1, Cz=E)
    with pytest.raises(ValueError, match="Pass Cz beside it"):
        problem.replace(Q=2 * np.eye(3))
    np.testing.assert_allclose(problem.replace(Q=2 * np.eye(3), Cz=problem.Cz).Q, 2 * E.T @ E)
    assert np.array_equal(problem.replace(Q=2 * np.eye(3), Cz=None).Q, 2 * np.eye(3))


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("name", ["E", "Bw", "Cz"])
def test_batches_and_sweeps_give_what_each_member_gives_alone(name, form, tmp_path):
    pytest.importorskip("xarray")

    def build(k):
        return FORMS[form](stated(**{name: np.multiply.outer(k, getattr(stated(), name))}))

    grid, batch = {"k": [1.0, 1.5]}, solve_static(build([1, 1.5]))
    alone = [solve_static(build(k)).cost for k in grid["k"]]
    assert batch.cost == pytest.approx(alone)
    assert batch[1].problem.replace(Q=3) == build(1.5).replace(Q=3)
    for vectorized in (False, True):
        assert decfast.sweep(build, grid, vectorized=vectorized, progress=False).cost.values == pytest.approx(alone)
    if form == "plain":
        decfast.sweep(build, grid, store=tmp_path / "store", progress=False)
        with pytest.raises(ValueError, match="another build"):
            decfast.sweep(lambda k: build(2 * k), grid, store=tmp_path / "store", progress=False)


units = st.lists(st.floats(-6, 6), min_size=3, max_size=3).map(lambda powers: 10.0 ** np.array(powers))


@settings(max_examples=40, derandomize=True, deadline=None)
@given(units, units)
def test_units_neither_hide_a_singular_E_nor_make_one(rows, columns):
    scaled = Problem(rows[:, None] * A * columns, rows[:, None] * B, 1, 1, E=rows[:, None] * E * columns)._explicit
    np.testing.assert_allclose(columns[:, None] * scaled.A / columns, INVERSE @ A, rtol=1e-12)
    for singular in (np.diag([1, 1, 0]), 0.1 * np.arange(1, 10).reshape(3, 3), BW @ CZ):
        with pytest.raises(ValueError, match=r"E is singular.*batch index 1"):
            Problem(A, B, 1, 1, E=[E, rows[:, None] * singular * columns])


@pytest.mark.parametrize(
    ("fields", "words"),
    [({"E": 2}, "E has shape"), ({"Bw": CZ}, "Bw has shape"), ({"Cz": BW}, "Cz has"), ({"Q": E @ E.T}, "rows of Cz")],
)
def test_a_wrong_size_is_named(fields, words):
    with pytest.raises(ValueError, match=words):
        stated(**fields)


def test_a_foreign_files_matrices_are_used_only_when_asked_for(tmp_path, capsys):
    path, variables = tmp_path / "plant.npz", {"Bw": "B1", "Cz": "Cz", "E": "E"}
    np.savez(path, A=A, B=B, C=C, Q=QZ, R=1, S=SZ, W=WW, mask=np.eye(2), Ts=0, B1=BW, Cz=CZ, E=E)
    with pytest.raises(ValueError, match="--var E=E"):
        decfast.load(path)
    with pytest.warns(UserWarning, match="--var Bw=B1.*--var Cz=Cz"):
        assert decfast.load(path, ignore=["E", "S", "W"], Q=1) == Problem(A, B, 1, 1, C=C, structure=np.eye(2), dt=0)
    assert decfast.load(path, variables=variables) == stated()
    assert (
        _cli.main(["solve", str(path), "--json", *(f"--var={field}={name}" for field, name in variables.items())]) == 0
    )
    assert json.loads(capsys.readouterr().out)["cost"] == pytest.approx(solve_static(by_hand()).cost)


@pytest.mark.parametrize(
    ("problem", "version"),
    [(by_hand(), 1), (by_hand(decay=0.1), 2), (stated(), 3), (by_hand().discretize(1, exact=True), 3)],
)
def test_a_file_has_the_lowest_version_that_holds_it(problem, version, tmp_path):
    problem.save(tmp_path / "problem.json")
    assert json.loads((tmp_path / "problem.json").read_text())["decfast_format"] == version
