"""What a plain `save` writes in Octave: for each variable, lines of "# key: value" and then its numbers."""

import dataclasses
import math
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from decfast._base.arrays import Array
from decfast._files.variables import MAX_DEPTH, Collector, DamagedError, Unreadable, Variables, sparse_matrix

_HEADER_LINE = re.compile(r"[#%]\s*(\w+):\s*(.*)")
_FIRST_RECORD = re.compile(r"^[ \t]*[#%] name: .*\s+[#%] type: ", re.MULTILINE)
_DENSE = re.compile(r"(float |u?int\d+ |bool )?(scalar|matrix)|bool")


@dataclasses.dataclass
class _Record:
    line: int
    header: dict[str, str]
    body: list[str]

    def damaged(self, detail: str) -> DamagedError:
        return DamagedError(f"{self.header['name']}, from line {self.line}, {detail}")

    def count(self, text: str | None) -> int:
        if text is None or not re.fullmatch(r"[0-9]{1,12}", text):
            raise self.damaged("does not give its size")
        return int(text)

    def shape(self) -> list[int]:
        """Takes the line of sizes off the body, where the header says that there is one."""
        if "ndims" in self.header and self.body:
            return [self.count(size) for size in self.body.pop(0).split()[:32]]
        return [self.count(self.header.get(key, "1")) for key in ("rows", "columns")]

    def numbers(self, expected: int) -> Array:
        words = " ".join(self.body).split()
        if len(words) != expected:
            raise self.damaged(f"has {len(words)} numbers where it should have {expected}")
        try:
            return np.array(["nan" if word == "NA" else word for word in words], dtype=np.float64)
        except ValueError as error:
            raise self.damaged(f"holds something other than a number ({error})") from None


def is_octave_text(text: str) -> bool:
    return _FIRST_RECORD.search(text[:4096].replace("\r", "\n")) is not None


def read_octave_text(text: str) -> Variables:
    if not text.rstrip(" \t").endswith(("\n", "\r")):
        raise DamagedError("its last line is not ended, so its last number may be incomplete")
    collector = Collector()
    records = _records(text)
    for record in records:
        collector.forget(record.header["name"])
        _read(record, record.header["name"], records, collector, 0)
    return collector.variables


def _records(text: str) -> Iterator[_Record]:
    record = None
    for number, raw in enumerate(text.splitlines(), 1):
        line = raw.strip()
        header = _HEADER_LINE.fullmatch(line)
        if header and header[1] == "name":
            if record:
                yield record
            record = _Record(number, {"name": header[2]}, [])
        elif record and header:
            record.header[header[1]] = header[2]
        elif record and line and line[0] not in "#%":
            record.body.append(line)
    if record:
        yield record


def _read(record: _Record, name: str, records: Iterator[_Record], collector: Collector, depth: int) -> None:
    """Read a variable, and the records after it that are its fields or cells."""
    if "type" not in record.header:
        raise record.damaged("does not give its type")
    kind = record.header["type"].removeprefix("global ")
    if kind == "cell":
        children = math.prod(record.shape())
    elif kind == "lazy_index":  # what `find` returns: a wrapper around one matrix
        children = 1
    elif kind.endswith(("struct", "class", "handle")):
        children = record.count(record.header.get("length", "0"))
    else:
        collector.add(name, _value(record, kind, name, collector))
        return
    if depth > 4 * MAX_DEPTH:
        raise ValueError(f"{name} is nested too deeply")
    # The fields of a struct or object are each written as a cell, with one element if there is one struct.
    is_transparent = (children == 1 and depth > 0) if kind == "cell" else not kind.endswith("handle")
    if not is_transparent:
        collector.add(name, Unreadable("a cell array" if kind == "cell" else "a function"))
    for _ in range(children):
        child = next(records, None)
        if child is None:
            raise record.damaged("ends early")
        child_name = name if kind in ("cell", "lazy_index") else f"{name}.{child.header['name']}"
        _read(child, child_name, records, collector if is_transparent else Collector(), depth + 1)


def _value(record: _Record, kind: str, name: str, collector: Collector) -> Any:
    if kind.endswith("string"):
        return "".join(record.body[:1])
    if _DENSE.fullmatch(kind):
        shape = record.shape()
        collector.expect(name, shape)
        numbers = record.numbers(math.prod(shape))
        array = numbers.reshape(shape if numbers.size else (0, 0), order="F" if "ndims" in record.header else "C")
        return array != 0 if kind.startswith("bool") else array
    if kind in ("diagonal matrix", "float diagonal matrix"):
        shape = record.shape()
        values = record.numbers(min(shape))
        return sparse_matrix(name, values, (np.arange(len(values)),) * 2, shape)
    if kind in ("sparse matrix", "sparse bool matrix"):
        rows, columns, values = record.numbers(3 * record.count(record.header.get("nnz"))).reshape(-1, 3).T
        with np.errstate(invalid="ignore"):
            places = (rows.astype(np.int64) - 1, columns.astype(np.int64) - 1)
        return sparse_matrix(name, values, places, record.shape())
    if kind == "permutation matrix":
        return _permutation(record, name)
    if kind == "null_matrix":
        return np.empty((0, 0))
    if kind in ("range", "double_range"):
        return _range(record, name, collector)
    return Unreadable("complex" if "complex" in kind else f"of Octave's type '{kind}'")


def _permutation(record: _Record, name: str) -> Any:
    """The numbers say where the one is in each column, or with "orient: r" in each row."""
    size = record.count(record.header.get("size"))
    order, places = record.numbers(size) - 1, np.arange(size)
    if not np.array_equal(np.sort(order), places) or record.header.get("orient") not in ("c", "r"):
        raise record.damaged("is not a permutation")
    matrix = sparse_matrix(name, np.ones(size), (order.astype(np.int64), places), (size, size))
    return matrix if record.header["orient"] == "c" else matrix.T


def _range(record: _Record, name: str, collector: Collector) -> Any:
    """With a step of zero, the second number is the length and not the limit."""
    first, last, step = record.numbers(3).tolist()
    intervals = (last - first) / step * (1 + 1e-12) if step else last - 1
    if not math.isfinite(intervals):
        return Unreadable("an endless range")
    count = max(math.floor(intervals) + 1, 0)
    collector.expect(name, (1, count))
    return first + step * np.arange(count)[None, :]
