"""Text files: finding their encoding, and JSON."""

import json
from typing import IO, Any

import numpy as np

from decfast._files.variables import MAX_DEPTH, Collector, DamagedError, Unreadable, Variables


def decode(content: bytes) -> str:
    """UTF-8, -16 or -32, marked or not. Names and numbers are ASCII, so a legacy code page can spoil only notes."""
    return content.decode(json.detect_encoding(content), errors="replace").lstrip("\ufeff").rstrip("\0\x1a")


class _Object(list[tuple[str, Any]]):
    """The members of a JSON object in order, with any that are repeated."""


def read_json(text: str) -> Variables:
    try:
        document = json.loads(text, object_pairs_hook=_Object, parse_int=float)
    except RecursionError:
        raise ValueError("the JSON is nested too deeply") from None
    except json.JSONDecodeError as error:
        rest = text[error.pos :]
        if not rest.strip() or error.msg.startswith("Unterminated"):
            raise DamagedError(f"the JSON ends early, on line {error.lineno}") from None
        if "\ufffd" in text[max(error.pos - 2, 0) : error.pos + 2]:
            raise ValueError(f"line {error.lineno} has text in an unknown encoding; save the file as UTF-8") from None
        raise ValueError(
            f"not valid JSON on line {error.lineno}, column {error.colno}, at {rest[:12]!r}: {error.msg}. "
            'JSON has "straight quotes", commas between numbers, a 0 before a decimal point, '
            "and no comments or trailing commas"
        ) from None
    if not isinstance(document, _Object):
        raise ValueError('the JSON is not an object; expected {"A": [[...]], "B": [[...]], ...}')
    collector = Collector()
    _collect(document, "", collector)
    return collector.variables


def _collect(members: _Object, prefix: str, collector: Collector) -> None:
    for key, value in members:
        name = prefix + key.strip()
        if not isinstance(value, _Object):
            collector.add(name, _value(value))
        elif name.count(".") < MAX_DEPTH:
            _collect(value, name + ".", collector)


def _value(value: Any) -> Any:
    if isinstance(value, str):
        return value
    if value is None:
        return np.empty((0, 0))
    try:
        array = np.array(value)
        if array.dtype.kind == "O" and all(entry is None or type(entry) is float for entry in array.flat):
            return array.astype(np.float64)  # null stands for NaN
    except ValueError:
        return Unreadable("ragged: its rows differ in length")
    return array if array.dtype.kind in "bf" else Unreadable("not all numbers (write them without quotes)")


def as_json(value: Any) -> Any:
    """Plain lists and numbers, with null where a number is not finite."""
    array = np.asarray(value)
    if array.dtype.kind == "f" and not np.isfinite(array).all():
        array = np.where(np.isfinite(array), array.astype(object), np.array(None))
    return array.tolist()


def _dumped(name: str, value: Any) -> str:
    """An infinite result is 1e999, which reads back as it was. In `bounds`, null is the open end."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{json.dumps(key)}: {_dumped(key, part)}" for key, part in value.items()) + "}"
    if name == "bounds" or isinstance(value, str):
        return json.dumps(as_json(value))
    return json.dumps(np.asarray(value).tolist()).replace("NaN", "null").replace("Infinity", "1e999")


def write_json(file: IO[bytes], variables: Variables) -> None:
    lines = (f" {json.dumps(name)}: {_dumped(name, value)}" for name, value in variables.items())
    file.write(("{\n" + ",\n".join(lines) + "\n}\n").encode())
