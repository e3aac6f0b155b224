"""The body of one separate controller's step, in C.

    e = r - y        v = De e + Dy y + C z        u = v within the limits        z += Be e + By y + A z + L (u - v)

With gains on e, a small error between large signals keeps its digits. With the change in z, so does a slow pole.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from decfast._analysis.controller import Controller
from decfast._analysis.windup import Limits, tracking_gain
from decfast._base.arrays import Array
from decfast._export.words import limit_literal, literal, remark, rounded
from decfast._solution.printing import wrap_terms

WIDTH = 112
# Up to this many products are written out, and any more are summed in loops.
_MOST_WRITTEN_OUT = 24


class _Product(NamedTuple):
    table: str
    values: Array
    vector: str  # one entry, with {0} for its index
    meaning: str


def step_body(alone: Controller, limits: Limits, precision: str) -> list[str]:
    """Its lines, without their indent."""

    def products(*candidates: tuple[str, Array, str, str]) -> list[_Product]:
        found = (_Product(table, rounded(values, precision), *rest) for table, values, *rest in candidates)
        return [product for product in found if product.values.any()]

    (m, q), size, L = alone.Dy.shape, len(alone.A), tracking_gain(alone, limits)
    to_inputs = products(
        ("De", alone.Dr, "e[{0}]", "from the errors to the inputs"),
        ("Dy", alone.Dy + alone.Dr, "y[{0}]", "from the measurements to the inputs"),
        ("C", alone.C, "state->z[{0}]", "from the states to the inputs"),
    )
    to_states = products(
        ("Be", alone.Br, "e[{0}]", "from the errors to the change in the states"),
        ("By", alone.By + alone.Br, "y[{0}]", "from the measurements to the change in the states"),
        ("A", alone.change, "state->z[{0}]", "from the states to their change"),
        ("L", L, "(u[{0}] - v[{0}])", "anti-windup"),
    )
    tables = {product.table for product in to_inputs + to_states}
    has_errors = bool(tables & {"De", "Be"})
    lines = [line for product in to_inputs for line in _table(product, alone.inputs, precision)]
    lines += [line for product in to_states for line in _table(product, alone.states, precision)]
    lines += _limit_tables(limits, alone.inputs, precision)
    arrays = [f"e[{q}]"] * has_errors + [f"v[{m}]"] * limits.any + [f"dz[{size}]"] * bool(size)
    lines += [f"{precision} {', '.join(arrays)};"] * bool(arrays)
    unused = {"state": not size, "r": not has_errors, "y": not (has_errors or tables & {"Dy", "By"})}
    sections = [lines, [f"(void){name};" for name, is_unused in unused.items() if is_unused]]
    inputs = _each(q, "e[{0}] = r[{0}] - y[{0}];") if has_errors else []
    sections.append(inputs + _sums("v" if limits.any else "u", m, to_inputs, precision))
    if limits.any:
        sections.append([_clamp(i, *np.isfinite(limits)[:, i]) for i in range(m)])
    if size:
        sections += [_sums("dz", size, to_states, precision), _update(size, precision)]
    return [line for section in sections if section for line in ("", *section)][1:]


def _table(product: _Product, rows: Sequence[str], precision: str) -> list[str]:
    count, columns = product.values.shape
    head = f"static const {precision} {product.table}[{count}][{columns}] = {{"
    entries = [[f"{literal(value, precision)}," for value in row] for row in product.values]
    for row in entries:
        row[0] = "{" + row[0]
        row[-1] = row[-1][:-1] + "},"
    line = f"{head}{' '.join(entries[0])[:-1]}}}; /* {product.meaning} */"
    if count == 1 and len(line) <= WIDTH:
        return [line]
    lines = [f"{head} /* {product.meaning} */"]
    for row, name in zip(entries, rows, strict=True):
        lines += wrap_terms("   ", [*row, f"/* {remark(name)} */"], WIDTH)
    return [*lines, "};"]


def _limit_tables(limits: Limits, inputs: Sequence[str], precision: str) -> list[str]:
    lines = []
    for i, (name, low, high) in enumerate(zip(inputs, *limits, strict=True)):
        ends = [
            f"{end}_{i} = {limit_literal(value, inward * (low < high), precision)}"
            for end, value, inward in (("low", low, 1), ("high", high, -1))
            if np.isfinite(value)
        ]
        lines += [f"const {precision} {', '.join(ends)}; /* the limits of {remark(name)} */"] * bool(ends)
    return lines


def _clamp(i: int, has_low: bool, has_high: bool) -> str:
    low, high = f"v[{i}] < low_{i} ? low_{i} : ", f"v[{i}] > high_{i} ? high_{i} : "
    return f"u[{i}] = {low if has_low else ''}{high if has_high else ''}v[{i}];"


def _loop(count: int, statements: Sequence[str], index: str = "i") -> list[str]:
    return [f"for (int {index} = 0; {index} < {count}; ++{index}) {{", *(f"    {line}" for line in statements), "}"]


def _each(count: int, *statements: str) -> list[str]:
    """The statements for each index, which they have as {0}."""
    if count == 1:
        return [statement.format(0) for statement in statements]
    return _loop(count, [statement.format("i") for statement in statements])


def _sums(target: str, count: int, products: Sequence[_Product], precision: str) -> list[str]:
    zero, lines = literal(0, precision), []
    if sum(np.count_nonzero(product.values) for product in products) > _MOST_WRITTEN_OUT:
        for table, values, vector, _ in products:
            lines += _loop(values.shape[1], [f"{target}[i] += {table}[i][j] * {vector.format('j')};"], "j")
        return _loop(count, [f"{target}[i] = {zero};", *lines])
    for i in range(count):
        terms = [
            f"+ {table}[{i}][{j}] * {vector.format(j)}"
            for table, values, vector, _ in products
            for j in np.flatnonzero(values[i])
        ] or [zero]
        lines += wrap_terms(f"{target}[{i}] =", [terms[0].removeprefix("+ "), *terms[1:]], WIDTH)
        lines[-1] += ";"
    return lines


def _update(size: int, precision: str) -> list[str]:
    if precision == "double":
        return _each(size, "state->z[{0}] += dz[{0}];")
    return [
        "/* z += dz. What rounding drops is carried to the next step, so that small changes add up (Kahan). */",
        *_each(
            size,
            "const float change = dz[{0}] + state->carry[{0}];",
            "const float next = state->z[{0}] + change;",
            "state->carry[{0}] = change - (next - state->z[{0}]);",
            "state->z[{0}] = next;",
        ),
    ]


def reset_body(size: int, precision: str) -> list[str]:
    if not size:
        return ["state->unused = 0;"]
    fields = ("z", "carry") if precision == "float" else ("z",)
    return _each(size, *(f"state->{field}[{{0}}] = {literal(0, precision)};" for field in fields))
