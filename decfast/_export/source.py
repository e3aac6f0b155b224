"""The header and the source file, around the steps of the separate controllers."""

import itertools
from collections.abc import Sequence

import numpy as np

from decfast._analysis.controller import Controller, Part, Places
from decfast._analysis.windup import Limits, without_hidden_states
from decfast._export.step import WIDTH, reset_body, step_body
from decfast._export.words import can_be_included, literal, prefix_of, remark
from decfast._solution.printing import wrap_terms


def header_and_source(
    stem: str, controller: Controller, limits: Limits, precision: str, *, is_sampled: bool
) -> tuple[str, str]:
    name = prefix_of(stem)
    declared, defined = [], []
    for number, part in enumerate(controller.parts):
        own, alone, ends = f"{name}_{number}", controller.alone(part), limits.of(part.inputs)
        if ends.any:
            alone, _ = without_hidden_states(alone)
        about = _comment([f"Controller {number} alone. Its arrays hold only its own signals:", *_signals(alone, ends)])
        reset, step = _signatures(own, alone, precision)
        declared += [*about, *_struct(own, _fields(alone, precision)), f"{reset};", f"{step};", ""]
        defined += _function(reset, reset_body(len(alone.A), precision))
        defined += [*about, *_function(step, step_body(alone, ends, precision))]

    numbers = range(len(controller.parts))
    reset, step = _signatures(name, controller, precision)
    members = [f"{name}_{number}_state controller_{number};" for number in numbers]
    declared += ["/* All of the controllers together. */", *_struct(name, members), f"{reset};", f"{step};", ""]
    defined += _function(reset, [f"{name}_{number}_reset(&state->controller_{number});" for number in numbers])
    calls = (_call(name, number, part, precision) for number, part in enumerate(controller.parts))
    defined += _function(step, list(itertools.chain.from_iterable(calls)))

    header = [*_comment(_instructions(name, controller, limits, is_sampled)), ""]
    header += _guarded(name, _constants(name, controller, precision), declared)
    # A file's name that could be read as code is not written, and the source repeats the header.
    top = _comment(["Written by decfast. The header says how to call it.", "", *_equations(limits)])
    source = [*top, "", f'#include "{stem}.h"', ""] if can_be_included(stem) else [*header, "", *top, ""]
    return "\n".join([*header, ""]), "\n".join(source + defined)


def _comment(lines: Sequence[str]) -> list[str]:
    return ["/*", *(f" * {line}".rstrip() for line in lines), " */"]


def _instructions(name: str, controller: Controller, limits: Limits, is_sampled: bool) -> list[str]:
    when = "at each sample" if controller.dt is True else f"every {controller.dt:.12g}, in the model's unit of time"
    return [
        "A controller written by decfast. It allocates nothing and needs no library.",
        *["It was designed in continuous time, and sampled with a triangle hold."] * is_sampled,
        "",
        f"Call {name}_reset once, and then {name}_step {when}.",
        "It reads the set-points r and the measurements y, and writes the inputs u, to be applied at once and held.",
        "All are finite deviations from the model's operating point. u must not overlap r or y.",
        "",
        *_signals(controller, limits),
    ]


def _equations(limits: Limits) -> list[str]:
    if limits.any:
        steps = ["v = De e + Dy y + C z", "u = v, within the limits", "z += Be e + By y + A z + L (u - v)"]
    else:
        steps = ["u = De e + Dy y + C z", "z += Be e + By y + A z"]
    return ["Each controller computes this, without the terms that are zero:", ""] + [
        f"    {step}" for step in ("e = r - y", *steps)
    ]


def _signals(controller: Controller, limits: Limits) -> list[str]:
    rows = [(f"r[{j}], y[{j}]", f"measurement {remark(name)}") for j, name in enumerate(controller.measurements)]
    for i, (name, low, high) in enumerate(zip(controller.inputs, *limits, strict=True)):
        ends = [f"{word} {end:g}" for word, end in (("at least", low), ("at most", high)) if np.isfinite(end)]
        rows.append((f"u[{i}]", ", ".join([f"input {remark(name)}", *ends])))
    width = max(len(place) for place, _ in rows)
    lines = [f"    {place:{width}}  {meaning}" for place, meaning in rows]
    return lines if controller.measurements else [*lines, "    r and y are not read"]


def _constants(name: str, controller: Controller, precision: str) -> list[str]:
    constants = {"MEASUREMENTS": str(len(controller.measurements)), "INPUTS": str(len(controller.inputs))}
    if controller.dt is not True:
        constants["DT"] = literal(controller.dt, precision)
    return [f"#define {name.upper()}_{constant} {value}" for constant, value in constants.items()]


def _guarded(name: str, constants: list[str], declared: list[str]) -> list[str]:
    guard = f"DECFAST_{name.upper()}_H"
    opening, closing = (["#ifdef __cplusplus", line, "#endif", ""] for line in ('extern "C" {', "}"))
    return [f"#ifndef {guard}", f"#define {guard}", "", *constants, "", *opening, *declared, *closing, "#endif"]


def _fields(alone: Controller, precision: str) -> list[str]:
    if not alone.states:
        return ["char unused; /* it has no states, and C has no empty struct */"]
    names = [f"{remark(name)}," for name in alone.states]
    fields = wrap_terms(f"{precision} z[{len(names)}]; /*", [*names[:-1], f"{names[-1][:-1]} */"], WIDTH)
    return fields + [f"float carry[{len(names)}]; /* what rounding has left out of z */"] * (precision == "float")


def _struct(name: str, fields: Sequence[str]) -> list[str]:
    return ["typedef struct {", *(f"    {field}" for field in fields), f"}} {name}_state;", ""]


def _signatures(name: str, controller: Controller, precision: str) -> tuple[str, str]:
    q, m = len(controller.measurements) or "", len(controller.inputs)
    arrays = f"const {precision} r[{q}], const {precision} y[{q}], {precision} u[{m}]"
    return f"void {name}_reset({name}_state *state)", f"void {name}_step({name}_state *state, {arrays})"


def _function(signature: str, body: Sequence[str]) -> list[str]:
    return [signature, "{", *(f"    {line}".rstrip() for line in body), "}", ""]


def _is_run(places: Places) -> bool:
    return bool((np.diff(places) == 1).all())


def _call(name: str, number: int, part: Part, precision: str) -> list[str]:
    """Signals that are not neighbours are copied to arrays of their own."""
    before, after, read = [], [], part.measurements
    r, y = (f"&{array}[{read[0]}]" if len(read) else array for array in "ry")
    if not _is_run(read):
        r, y = "own_r", "own_y"
        for array in "ry":
            entries = [f"{array}[{j}]," for j in read]
            entries[0], entries[-1] = "{" + entries[0], entries[-1][:-1] + "};"
            before += wrap_terms(f"const {precision} own_{array}[{len(read)}] =", entries, WIDTH)
    u = f"&u[{part.inputs[0]}]"
    if not _is_run(part.inputs):
        u, after = "own_u", [f"u[{i}] = own_u[{k}];" for k, i in enumerate(part.inputs)]
        before.append(f"{precision} own_u[{len(part.inputs)}];")
    call = f"{name}_{number}_step(&state->controller_{number}, {r}, {y}, {u});"
    return ["{", *(f"    {line}" for line in (*before, call, *after)), "}"] if before else [call]
