"""What commit ea0e7dc saved opens whole. It wrote tests/format_2/, which is never regenerated."""

import functools
import json
import os
import pickle
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest

import decfast

pytest.importorskip("control")
from released_examples import CHUNK, EXAMPLES, FIELDS, RESULTS, TRADEOFFS, signal_names, values

# Two searches for one minimum agree to this share of the cost, also under a decay rate or for the worst plant.
SAME_MINIMUM = 2e-4
each_example = pytest.mark.parametrize("name", EXAMPLES)
each_format = pytest.mark.parametrize("suffix", ["mat", "npz", "json", "pickle"])


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("format_2")
    options = {"filter": "data"} if sys.version_info >= (3, 12) else {}
    shutil.unpack_archive(Path(__file__).parent / "format_2" / "saved.tar.xz", folder, **options)
    return folder


@functools.cache
def recorded(folder):
    return json.loads((folder / "recorded.json").read_text())


def read(path):
    if path.suffix != ".pickle":
        return decfast.load(path)
    pytest.importorskip("numpy._core", reason="NumPy 1.26.0 cannot read the arrays that NumPy 2 pickles")
    return pickle.loads(path.read_bytes())


def assert_means_the_same(problem, example, then):
    np.testing.assert_equal(values(problem, FIELDS), then["fields"])
    assert problem.Q.shape[-2:] == problem.X0.shape[-2:] == problem.A.shape[-2:]
    assert (problem.dt is True) == (then["fields"]["dt"] is True)
    variations = example.variations(problem)
    assert variations.keys() == then["variations"].keys()
    for label, own in then["variations"].items():
        costs = decfast.evaluate(variations[label], own["K"], example.options.get("steps"))
        assert costs == pytest.approx(own["costs"], rel=1e-9), label
        assert example.solve(variations[label]).cost == pytest.approx(own["cost"], rel=SAME_MINIMUM), label


@each_example
def test_the_same_program_gives_the_same_cost(saved, name):
    example, then = EXAMPLES[name], recorded(saved)[name]
    problem = example.build(1.0)
    assert example.solve(problem).cost == pytest.approx(then["results"]["cost"], rel=SAME_MINIMUM)
    for label, varied in example.variations(problem).items():
        assert example.solve(varied).cost == pytest.approx(then["variations"][label]["cost"], rel=SAME_MINIMUM), label


@each_format
@each_example
def test_a_problem_opens_whole(saved, name, suffix):
    problem, then = read(saved / name / f"problem.{suffix}"), recorded(saved)[name]
    assert_means_the_same(problem, EXAMPLES[name], then)
    solution = EXAMPLES[name].solve(problem)
    assert solution.cost == pytest.approx(then["results"]["cost"], rel=SAME_MINIMUM)
    assert signal_names(solution) == then["names"]


@each_format
@each_example
def test_a_solution_opens_whole_and_is_saved_again(saved, name, suffix, tmp_path):
    first, then = read(saved / name / f"solution.{suffix}"), recorded(saved)[name]
    first.save(tmp_path / "again.npz")
    for solution in (first, pickle.loads(pickle.dumps(decfast.load(tmp_path / "again.npz")))):
        np.testing.assert_equal(values(solution, RESULTS), then["results"])
        assert (solution.method, signal_names(solution)) == (then["method"], then["names"])
        assert solution.decay_rate == pytest.approx(then["decay_rate"], rel=1e-6)
        assert solution.lower_bound <= solution.cost * (1 + 1e-9)
        assert_means_the_same(solution.problem, EXAMPLES[name], then)


@each_format
@pytest.mark.parametrize("name", TRADEOFFS)
def test_a_tradeoff_opens_whole(saved, name, suffix):
    result, then = read(saved / name / f"tradeoff.{suffix}"), recorded(saved)[name]
    assert values(result, ["counts", "costs"]) == then["curve"]
    assert TRADEOFFS[name]().costs == pytest.approx(result.costs, rel=SAME_MINIMUM)
    np.testing.assert_equal(values(result.problem, FIELDS), then["fields"])
    for count, own in zip(result.counts, then["best"], strict=True):
        best = result.best(count)
        assert [best.K.tolist(), best.problem.structure.tolist(), signal_names(best)] == own["gain"]
        assert decfast.evaluate(best.problem.replace(Q=3), best.K) == pytest.approx(own["cost with Q=3"], rel=1e-9)
    assert then["a step"] in repr(result)


def test_a_pickled_trajectory_and_error_open_whole(saved):
    trajectory, error = read(saved / "others.pickle")
    assert values(trajectory, "txuyz") == recorded(saved)["trajectory"]
    assert [str(error), error.solution.status.name] == recorded(saved)["error"]
    assert error.solution.problem == decfast.Problem(3, 1, 1, 1, bounds=(-1, 1))


@each_example
def test_a_half_finished_store_resumes_by_solving_only_what_is_missing(saved, name, tmp_path, monkeypatch):
    """The release was stopped after the first of two chunks."""
    pytest.importorskip("xarray")
    monkeypatch.setattr(os, "fsync", lambda file: None)
    example, then, solved = EXAMPLES[name], recorded(saved)[name]["sweep"], []
    store = shutil.copytree(saved / name / "store", tmp_path / "store")

    def note_solves(frame, event, _):  # a wrapper would count as another solver
        if event == "call" and frame.f_code is example.solver.__code__:
            solved.append(frame.f_locals["problem"].batch_shape[0])

    sys.setprofile(note_solves)
    try:
        result = example.sweep(store)
        assert sum(solved) == CHUNK
        assert example.sweep(store).equals(result)
        assert sum(solved) == CHUNK
    finally:
        sys.setprofile(None)
    assert result.status.values.tolist() == then["status"]
    assert result.K.values[:CHUNK].tolist() == then["K"][:CHUNK]
    assert result.cost.values[:CHUNK].tolist() == then["cost"][:CHUNK]
    assert result.cost.values == pytest.approx(then["cost"], rel=SAME_MINIMUM)
