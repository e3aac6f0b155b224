"""What each release offered keeps working. Each wrote its own tests/format_*/, which is never regenerated."""

import argparse
import inspect
import json
import pickle
from pathlib import Path

import numpy as np
import pytest

import decfast
from decfast import _cli

FIRST, SECOND = (Path(__file__).parent / f"format_{number}" for number in (1, 2))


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
    curve, trajectory = decfast.tradeoff(decfast.Problem(2, 1, 1, 1)), decfast.simulate(solution.problem, solution.K)
    for instance in (solution.problem, solution, curve, trajectory):
        owner = f"decfast.{type(instance).__name__}"
        names[owner] = [parameter for parameter in parameters(type(instance)) if not parameter[0].startswith("_")]
        if instance is curve:  # only `tradeoff` and `load` make one
            names[owner] = None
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


@pytest.fixture(scope="module", params=[FIRST, SECOND], ids=["first", "second"])
def interfaces(request):
    return json.loads((request.param / "interface.json").read_text()), describe_interface()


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


def assert_holds(now, then, place):
    """Every key remains with its value, or at least its type where that tells only how the search went."""
    assert type(now) is type(then), place
    if isinstance(then, dict):
        assert then.keys() <= now.keys(), place
        for key in then:
            assert_holds(now[key], then[key], key)
    elif isinstance(then, list):
        for new, old in zip(now, then, strict=True):
            assert_holds(new, old, place)
    elif place not in ("error", "iterations", "residual"):
        assert now == (pytest.approx(then, rel=1e-3, abs=1e-4) if isinstance(then, float) else then), place


@pytest.mark.parametrize("call", json.loads((SECOND / "commands.json").read_text()), ids=lambda call: call["command"])
def test_the_command_line_prints_the_same_json(call, tmp_path, capsys):
    (tmp_path / "plant.json").write_text(json.dumps(call["plant"]))
    command, *flags = call["command"].split()
    assert _cli.main([command, str(tmp_path / "plant.json"), *flags, "--json"]) == call["exit"]
    assert_holds(json.loads(capsys.readouterr().out), call["printed"], "the object")


@pytest.fixture(scope="module")
def pickled():
    pytest.importorskip("numpy._core", reason="NumPy 1.26.0 cannot read the arrays that NumPy 2 pickles")
    return pickle.loads((FIRST / "objects.pickle").read_bytes())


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
