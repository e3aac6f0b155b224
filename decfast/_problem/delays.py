"""The delay lines in a continuous problem. They are the last of the plant's states, and can be given a higher order."""

import functools
import itertools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from decfast._base.arrays import Array, frozen, without_repeats
from decfast._base.memory import ensure_fits
from decfast._problem.channels import CHANNELS
from decfast._problem.fields import OWN_AXES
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
    """For each distinct member, the delay of each line."""
    starts = np.array(line_starts(statement)[:-1])
    corners = line_table(statement.dynamics.delays)[1]
    return np.asarray(corners / without_repeats(statement.fields["A"])[..., starts, starts + 1])


@functools.lru_cache
def line_table(orders: tuple[int, ...]) -> Array:
    """A column for each line, of its order and of the second entries of its A, b and c for a delay of 1."""
    return frozen(
        np.array([orders, *([pade_line(order)[part].item(1) for order in orders] for part in range(3))], float)
    )


def tap_factors(orders: tuple[int, ...]) -> Array:
    """The entries of b, above those of c, at each line's second state. That state stands for the whole line."""
    return line_table(orders)[2:]


def has_lines(statement: Statement) -> bool:
    """Whether there are any, and no new field has made something else of their states."""
    orders, fields = statement.dynamics.delays, statement.fields
    if not orders or fields["dt"] != 0 or "C" not in fields or fields.keys() & {"E", "varying"}:
        return False
    if "Bw" not in fields and not statement.dynamics.is_pid:  # then X0 moves every state
        return False
    plant = {name: without_repeats(fields[name]) for name in "ABCQ" if _is_on_states(statement, name)}
    with np.errstate(all="ignore"):
        again = with_orders(statement._replace(fields=plant), orders).fields
        return all((np.abs(again[name] - own) <= _UNCHANGED * np.abs(own)).all() for name, own in plant.items())


def _is_on_states(statement: Statement, name: str) -> bool:
    return CHANNELS.get(name) not in statement.fields or name in statement.on_states


def with_orders(statement: Statement, orders: tuple[int, ...]) -> Statement:
    """The same problem with lines of these orders."""
    starts, fields = line_starts(statement), dict(statement.fields)
    n = fields["A"].shape[-1]
    ensure_fits(32 * without_repeats(fields["A"])[..., 0, 0].size * (n + sum(orders)) ** 2, "the delays")
    sources, factors = _carried(starts[0], statement.dynamics.delays, orders, n - starts[-1])
    for name in fields.keys() & _SIDES.keys():
        if _is_on_states(statement, name):
            (rows, columns), value = tuple(_SIDES[name]), without_repeats(fields[name], OWN_AXES[name])
            value = value.take(sources, -2) * factors[rows][:, None] if rows in factors else value
            fields[name] = value.take(sources, -1) * factors[columns] if columns in factors else value
    start, lengths = starts[0], line_lengths(statement)
    for k, order in enumerate(orders):
        own = slice(start, start := start + order)
        fields["A"][..., own, own] = pade_line(order)[0] / lengths[..., k, None, None]
    for name in fields.keys() & _SIDES.keys():
        leading = statement.fields[name].shape[: -OWN_AXES[name]]
        if fields[name].shape[: len(leading)] != leading:
            fields[name] = np.broadcast_to(fields[name], leading + fields[name].shape[len(leading) :])
    return statement._replace(fields=fields, dynamics=statement.dynamics._replace(delays=orders))


@functools.lru_cache
def _carried(
    before: int, old: tuple[int, ...], new: tuple[int, ...], after: int
) -> tuple[NDArray[np.intp], dict[str, Array]]:
    """For each new state, the old one of which it is a multiple, and that multiple where it is driven and read.

    A line keeps its first state, which holds it at rest. Its second stands for the others, by their b or c.
    """
    sources, driven, read, start = list(range(before)), [1.0] * before, [1.0] * before, before
    for was, order in zip(old, new, strict=True):
        sources += [start] + [start + 1] * (order - 1)
        for part, factors in ((1, driven), (2, read)):
            factors += [1.0, *(pade_line(order)[part][1:] / pade_line(was)[part][1]).tolist()]
        start += was
    ones = [1.0] * after
    return np.array([*sources, *range(start, start + after)]), {
        "d": np.array(driven + ones),
        "r": np.array(read + ones),
    }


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
