"""Saying how a grid differs from that of a store, and what can be done about it."""

from typing import Any

from numpy.typing import NDArray

from decfast._sweep.axes import by_value

# Enough values to recognize a list by.
_MOST_SHOWN = 4


def describe_grid_change(stored: dict[str, NDArray[Any]], asked: dict[str, NDArray[Any]]) -> tuple[str, str | None]:
    """The difference, and advice where there is any."""
    if list(stored) != list(asked):
        advice = "To resume it, list the names in its order" if stored.keys() == asked.keys() else None
        return f"its axes are ({', '.join(stored)}), not ({', '.join(asked)})", advice
    changes, grown = [], []
    for name in stored:
        then, now = _keys(stored[name]), _keys(asked[name])
        if then == now:
            continue
        added, dropped = _not_among(asked[name], now, then), _not_among(stored[name], then, now)
        ways = [f"{verb} {_some(values)}" for verb, values in (("adds", added), ("lacks", dropped)) if values]
        how = " and ".join(ways) or ("has them in another order" if len(then) == len(now) else "repeats other ones")
        changes.append(f"{name} has {len(then):,} values in the store and {len(now):,} in this call, which {how}")
        if added:
            grown.append(name)
    advice = "The call with the store's own grid returns its result, `old`"
    if grown:
        advice += (
            f". To extend that, sweep only the added values of {grown[0]} into another store, as `new`, "
            f"and join the two with xarray.concat([old, new], {grown[0]!r})"
        )
        if len(grown) > 1:
            advice += f"; then do the same for {', '.join(grown[1:])}"
    else:
        advice += ", from which old.sel(...) takes any values in any order"
    return "; ".join(changes) or "a value is written in another way, such as -0.0 for 0.0", advice


def _keys(axis: NDArray[Any]) -> list[str]:
    """As text, in which NaN equals itself."""
    return [repr(label) for label in by_value(axis.astype(object))]


def _not_among(axis: NDArray[Any], keys: list[str], others: list[str]) -> list[Any]:
    known = set(others)
    return [label for label, key in zip(axis.tolist(), keys, strict=True) if key not in known]


def _some(values: list[Any]) -> str:
    shown = ", ".join(map(repr, values[:_MOST_SHOWN]))
    return shown if len(values) <= _MOST_SHOWN else f"{shown}, ... ({len(values):,} in all)"
