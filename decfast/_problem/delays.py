"""The delay lines in a continuous problem. They are the last of the plant's states, and can be given a higher order."""

import itertools
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from decfast._base.arrays import Array, without_repeats
from decfast._base.memory import ensure_fits
from decfast._problem.channels import CHANNELS
from decfast._problem.layout import Dynamics
from decfast._problem.signals import Signals
from decfast._problem.statement import Statement
from decfast._transfer.pade import pade_line

# Its phase is right over some ten turns. A loop that needs more has no margin to speak of.
HIGHEST_ORDER = 40
# A sampled plant's lines cannot be changed later, so they get up to this order at once: good for four turns.
_SAMPLED_ORDER = 16
# What rounding may change in a line that nobody has edited, beside each entry.
_UNCHANGED = 1e-9
# For each axis of a field: whether it counts states that are driven (d), states that are read (r), or neither.
_SIDES = {"A": "dr", "B": "d-", "Bw": "d-", "C": "-r", "Cz": "-r", "Q": "rr", "terminal": "rr", "S": "r-"}
_SIDES |= {"X0": "dd", "W": "dd", "x0": "-d"}


def line_starts(statement: Statement) -> list[int]:
    """The first state of each line, and then the end of the last."""
    orders = statement.dynamics.delays
    first = statement.fields["A"].shape[-1] - statement.dynamics.size - sum(orders)
    return list(itertools.accumulate(orders, initial=first))


def line_lengths(statement: Statement) -> Array:
    """For each member, the delay of each line."""
    A, pairs = statement.fields["A"], zip(line_starts(statement), statement.dynamics.delays, strict=False)
    return np.stack([pade_line(order)[0][0, 1] / A[..., start, start + 1] for start, order in pairs], axis=-1)


def has_lines(statement: Statement) -> bool:
    """Whether there are any, and no new field has made something else of their states."""
    orders, fields = statement.dynamics.delays, statement.fields
    if not orders or fields["dt"] != 0 or "C" not in fields or fields.keys() & {"E", "varying"}:
        return False
    if "Bw" not in fields and not statement.dynamics.is_pid:  # then X0 moves every state
        return False
    with np.errstate(all="ignore"):
        again = with_orders(statement, orders).fields
    return all(np.allclose(again[name], fields[name], rtol=_UNCHANGED, atol=0) for name in "ABCQ")


def with_orders(statement: Statement, orders: tuple[int, ...]) -> Statement:
    """The same problem with lines of these orders."""
    starts, fields = line_starts(statement), dict(statement.fields)
    n = fields["A"].shape[-1]
    ensure_fits(32 * without_repeats(fields["A"])[..., 0, 0].size * (n + sum(orders)) ** 2, "the delays")
    maps = {}
    for side, part in (("d", 1), ("r", 2)):
        blocks = [_carried(old, new, part) for old, new in zip(statement.dynamics.delays, orders, strict=True)]
        maps[side] = block_diag(np.eye(starts[0]), *blocks, np.eye(n - starts[-1]))
    for name in fields.keys() & _SIDES.keys():
        if name in CHANNELS and CHANNELS[name] in fields and name not in statement.on_states:
            continue
        (rows, columns), value = tuple(_SIDES[name]), fields[name]
        value = maps[rows] @ value if rows in maps else value
        fields[name] = value @ maps[columns].T if columns in maps else value
    start, lengths = starts[0], line_lengths(statement)
    for k, order in enumerate(orders):
        own = slice(start, start := start + order)
        fields["A"][..., own, own] = pade_line(order)[0] / lengths[..., k, None, None]
    return statement._replace(fields=fields, dynamics=statement.dynamics._replace(delays=orders))


def _carried(old: int, new: int, part: int) -> Array:
    """It takes a line's b, or c, to that of another order, and keeps the first state, which holds the line at rest."""
    carried = np.zeros((new, old))
    carried[0, 0], carried[:, 1] = 1, pade_line(new)[part] / pade_line(old)[part][1]
    return carried


def orders_for_sampling(statement: Statement, dt: float) -> tuple[int, ...]:
    """An order of k is good until the delay lags by 1.5 k radians, and no signal is faster than pi / dt."""
    longest: Any = line_lengths(statement).reshape(-1, len(statement.dynamics.delays)).max(axis=0)
    needed = np.minimum(2 * np.ceil(np.pi * longest / dt / 3 + 1), _SAMPLED_ORDER)
    return tuple(np.maximum(needed, statement.dynamics.delays).astype(int).tolist())


def with_line_names(signals: Signals, dynamics: Dynamics, orders: tuple[int, ...]) -> Signals:
    """The names of a problem whose lines are given these orders."""
    if not (names := signals.get("states")):
        return signals
    end, lines = len(names) - dynamics.size, (f"delay[{k}]" for k in range(sum(orders)))
    return signals | {"states": (*names[: end - sum(dynamics.delays)], *lines, *names[end:])}
