"""What release 0.1.0 offered keeps working. tests/format_1/ was written by that release, and is never regenerated."""

import argparse
import inspect
import json
import pickle
from pathlib import Path

import numpy as np
import pytest

import decfast
from decfast import _cli

RELEASE = Path(__file__).parent / "format_1"


def parameters(function):
    return [
        [p.name, p.kind.name, None if p.default is p.empty else getattr(p.default, "__name__", repr(p.default))]
        for p in inspect.signature(function).parameters.values()
    ]


def describe_interface():
    """Each public name with its parameters, or None where it takes none; each flag; and each status."""
    names = {}
    for module in (decfast, decfast.baseline, decfast.examples, decfast.plot):
        for name in module.__all__:
            value = getattr(module, name)
            names[f"{module.__name__}.{name}"] = parameters(value) if inspect.isfunction(value) else None
    solution = decfast.solve_static(decfast.examples.paper())
    for instance in (solution.problem, solution):
        owner = f"decfast.{type(instance).__name__}"
        names[owner] = parameters(type(instance))
        for name in (name for name in dir(instance) if not name.startswith("_")):
            is_method = callable(getattr(type(instance), name, None))
            names[f"{owner}.{name}"] = parameters(getattr(instance, name)) if is_method else None
    (commands,) = (action for action in _cli._parser()._actions if isinstance(action, argparse._SubParsersAction))
    flags = [
        f"{command} {flag} {choice}".strip()
        for command, parser in commands.choices.items()
        for action in parser._actions
        for flag in action.option_strings
        for choice in action.choices or [""]
    ]
    return {"names": names, "flags": flags, "statuses": {status.name: int(status) for status in decfast.Status}}


@pytest.fixture(scope="module")
def interfaces():
    return json.loads((RELEASE / "interface.json").read_text()), describe_interface()


def test_names_flags_and_statuses_remain(interfaces):
    then, now = interfaces
    assert then["names"].keys() <= now["names"].keys()
    assert set(then["flags"]) <= set(now["flags"])
    assert then["statuses"].items() <= now["statuses"].items()


def test_parameters_keep_their_place_and_default_and_new_ones_are_optional(interfaces):
    then, now = (interface["names"] for interface in interfaces)
    for name, old in then.items():
        if old is not None:
            positional = [parameter for parameter in old if parameter[1] == "POSITIONAL_OR_KEYWORD"]
            assert now[name][: len(positional)] == positional, name
            assert [parameter for parameter in old if parameter not in now[name]] == [], name
            assert [new for new in now[name] if new not in old and new[2] is None and "VAR" not in new[1]] == [], name


def test_the_keys_of_the_command_lines_json_remain(tmp_path, capsys):
    def keys(B):
        decfast.Problem(2, B, 1, 1).save(tmp_path / "plant.json")
        _cli.main(["solve", str(tmp_path / "plant.json"), "--discrete", "--json"])
        return json.loads(capsys.readouterr().out).keys()

    always = {"K", "cost", "status", "success"}
    assert keys(0) >= always | {"error"}
    assert keys(1) >= always | {"method", "sign", "lower_bound", "gap", "spectral_radius", "iterations", "residual"}
    assert keys(1) >= {"dt", "sources", "unused"}


@pytest.fixture(scope="module")
def pickled():
    pytest.importorskip("numpy._core", reason="NumPy 1.26.0 cannot read the arrays that NumPy 2 pickles")
    return pickle.loads((RELEASE / "objects.pickle").read_bytes())


def test_pickled_problems_load_and_solve(pickled):
    assert pickled["paper"] == decfast.examples.paper()
    assert pickled["continuous"] == decfast.Problem([[0, 1], [0, 0]], [0, 1], 1, 1, dt=0)
    assert pickled["solver"](pickled["paper"], 51).cost == pytest.approx(65.01, abs=0.01)


@pytest.mark.parametrize("name", ["static", "batch", "finite", "forward"])
def test_pickled_solutions_load_whole(pickled, name, tmp_path):
    solution = pickled[name]
    assert solution.cost == pytest.approx(decfast.evaluate(solution.problem, solution.K, solution.steps))
    assert np.all(solution.lower_bound <= solution.cost)
    assert np.isfinite([solution.P, solution.X]).all()
    assert pickle.loads(pickle.dumps(solution)) == solution
    solution.save(tmp_path / "again.npz")
    assert decfast.load(tmp_path / "again.npz") == solution
    assert "u = +K y" in repr(solution)


def test_a_pickled_error_and_trajectory_load(pickled):
    assert pickled["error"].solution.status is decfast.Status.UNSTABLE_FIXED_MODE
    assert np.array_equal(pickled["trajectory"].x[0], [5, 3, 2, 3])
