"""Sweeps whose points are sparse problems."""

import weakref

import numpy as np
import pytest
import scipy.sparse as sp
from sparse_support import full_network, network

import decfast
from decfast import SparseProblem, Status, solve_static
from decfast._sweep.building import fingerprints, same_fingerprint
from decfast._sweep.identity import _plain

pytest.importorskip("zarr")
GRID = {"r": [0.5, 1, 2], "dt": [0, 1]}


def build(r, dt):
    return network(dt, R=r)


def sweep(build=build, grid=GRID, **options):
    return decfast.sweep(build, grid, progress=False, **options)


def test_each_point_has_the_dense_optimum():
    found, expected = sweep(keep=["K", "success"]), sweep(lambda r, dt: build(r, dt).to_dense(), keep="K")
    assert np.allclose(found.cost, expected.cost, rtol=1e-6)
    assert (found.K.dims, found.success.all(), found.cost_error.any()) == (("r", "dt", "entry"), True, False)
    assert np.allclose(found.K, expected.K.values[..., network().structure.toarray()], atol=1e-3)


@pytest.mark.parametrize("store", [None, "store"])
def test_a_point_that_fails_spoils_no_other(store, tmp_path):
    def two_states(r, pole):
        return SparseProblem(np.diag([pole, 2]), [0, 1], 1, r, structure=[0, 1])

    with pytest.warns(decfast.SolveWarning, match="1 NONE_FOUND, 2 INVALID_PROBLEM") as caught:
        found = sweep(two_states, {"r": [-1, 1], "pole": [0.5, 2]}, keep="K", store=store and tmp_path / store)
    assert len(caught) == 1
    assert found.status.values.ravel().tolist() == [8, 8, Status.SOLVED, Status.NONE_FOUND]
    assert np.isnan(found.K.values.ravel()).tolist() == [True, True, False, True]
    assert "R has a negative" in found.message.values[0, 0]
    assert "no stabilizing gain" in found.message.values[1, 1]


def test_a_point_has_the_warning_that_its_own_solve_gives(monkeypatch):
    monkeypatch.setattr("decfast._network.responses._MOST_STEPS_IN_ALL", 2000)
    chain = decfast.examples.sparse_chain(30)
    with pytest.warns(decfast.SolveWarning, match="the work that it allows itself ran out") as alone:
        solve_static(chain)
    with pytest.warns(decfast.SolveWarning, match="1 ITERATION_LIMIT"):
        found = sweep(lambda size: chain.replace(X0=size), {"size": [1, 0]})
    assert found.message.values[0] == str(alone[0].message)
    assert "the disturbances are zero" in found.message.values[1]


def test_a_broken_run_resumes_and_a_changed_build_is_refused(tmp_path):
    solved = []

    def breaking(r, dt):
        if r == 2:
            raise KeyboardInterrupt
        return build(r, dt)

    def solver(problem, K0):
        solved.append(problem)
        return solve_static(problem, K0=K0)

    options = {"store": tmp_path / "store", "keep": "K", "solver": solver, "K0": 0.0 * network().structure}
    with pytest.raises(KeyboardInterrupt):
        sweep(breaking, **options)
    resumed = sweep(**options)
    assert len(solved) == 6 + 1  # one point is solved again, to check the solver
    assert resumed.equals(sweep(**options | {"store": None}))
    with pytest.raises(ValueError, match="another build"):
        sweep(lambda r, dt: build(r, dt).replace(Q=1.001), **options)


def test_every_field_moves_the_fingerprint():
    problem = full_network()
    changes = [{name: 1.0001 * getattr(problem, name)} for name in ("A", "B", "C", "Q", "R", "S", "W", "Bw", "Cz", "E")]
    changes += [{"dt": 0}, {"discount": 0.8}, {"bounds": (-1, None)}, {"shared": None}, {"X0": 2}, {"A": problem.A.T}]
    changes += [{"structure": None}, {"x0": np.ones(5)}]
    (own,) = fingerprints(problem)
    assert [change for change in changes if same_fingerprint(own, *fingerprints(problem.replace(**change)))] == []
    assert same_fingerprint(own, *fingerprints(problem.replace(A=problem.A * (1 + 1e-15))))


def test_a_large_start_is_known_by_its_entries():
    K0 = sp.identity(10**5, format="csr")
    assert _plain(K0) == _plain(K0.tocsc()) != _plain(2 * K0)


def test_a_chunk_holds_few_problems_at_once():
    alive = []

    def watched(r, dt):
        assert sum(reference() is not None for reference in alive) <= 1
        alive.append(weakref.ref(problem := build(r, dt)))
        return problem

    assert (sweep(watched, chunk_size=6).status == Status.SOLVED).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"keep": "poles"}, "keep names poles, which a SparseProblem does not give"),
        ({"vectorized": True, "build": lambda r, dt: network()}, "leave out vectorized"),
        ({"solver": decfast.solve_robust}, "solve_robust needs dense matrices"),
        ({"grid": {"entry": [1]}, "build": lambda entry: network(), "keep": "K"}, "the name 'entry'"),
    ],
)
def test_what_cannot_be_honoured_is_named(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        sweep(**options)


def test_points_that_stop_short_give_one_warning():
    with pytest.warns(decfast.SolveWarning, match="6 ITERATION_LIMIT") as caught:
        found = sweep(max_iter=1)
    assert len(caught) == 1
    assert "max_iter was reached" in found.message.values[0, 0]
