"""MATLAB's `ss`, `tf` and `zpk` objects.

A variable that is an object holds only a number. The properties of all objects are in one list of cells at the end
of the file, whose first cell is a catalogue: the names, classes and objects, and which cell holds which property.
MathWorks does not document it, so whatever does not fit leaves the object unread, and is never guessed.
"""

from collections import defaultdict
from collections.abc import Callable
from typing import Any

import numpy as np

from decfast._files.transfer import OPENED_CLASSES, TransferFunction
from decfast._files.variables import Collector, DamagedError, MatlabObject, Unreadable, Variables

_REFERENCE_MARK = 0xDD000000
_CATALOGUE_VERSIONS = (2, 3, 4)
_HEADER_WORDS, _OBJECT_WORDS, _PROPERTY_WORDS = 10, 6, 3
_IN_A_CELL = 1
_FIRST_VALUE_CELL = 2
_MATRICES = {"a": "A", "b": "B", "c": "C", "d": "D", "e": "E", "Ts": "Ts"}
# The properties of a transfer function that hold a vector for each output and input.
_VECTORS = {"tf": ("num", "den"), "zpk": ("z", "p")}
# A loop whose instant gain is this near to 1 has no solution that rounding leaves intact.
_ILL_POSED = 1e-10


def matlab_object(class_name: str, reference: Any) -> MatlabObject:
    return MatlabObject(f"a MATLAB {class_name} object", class_name=class_name, number=_object_number(reference))


def _object_number(reference: Any) -> int | None:
    """A reference to one object reads: mark, 2 dimensions, 1 by 1, the object, its class."""
    if isinstance(reference, MatlabObject):
        return reference.number
    if not (isinstance(reference, np.ndarray) and reference.size == 6 and reference.dtype.kind in "iu"):
        return None
    *head, number, _ = reference.ravel().tolist()
    return int(number) if head == [_REFERENCE_MARK, 2, 1, 1] else None


def with_systems_opened(variables: Variables, read_cells: Callable[[], Variables], byte_order: str) -> Variables:
    """Each `ss` as a struct, and each `tf` or `zpk` as a `TransferFunction`.

    `read_cells` gives the list's cells as variables named "0", "1" and so on, with a list for a cell array of vectors.
    """
    systems = {
        name
        for name, value in variables.items()
        if isinstance(value, MatlabObject) and value.class_name in OPENED_CLASSES
    }
    if not systems:
        return variables
    try:
        store = _Store(read_cells(), byte_order)
    except ValueError:  # the other variables may be all that is needed
        return variables
    collector = Collector()
    for name, value in variables.items():
        for field, content in (store.opened(value) if name in systems else {"": value}).items():
            collector.add(name + field, content)
    return collector.variables


class _Store:
    def __init__(self, cells: Variables, byte_order: str) -> None:
        self._cells: dict[str, Variables] = defaultdict(dict)
        for name, value in cells.items():
            cell, _, field = name.partition(".")
            self._cells[cell][field] = value
        catalogue = cells.get("0")
        if not isinstance(catalogue, np.ndarray) or catalogue.dtype != np.uint8 or catalogue.size < 4 * _HEADER_WORDS:
            raise DamagedError("its objects have no catalogue")
        content = catalogue.tobytes()
        words = np.frombuffer(content, byte_order + "u4", len(content) // 4)
        version, _, classes, _, objects, properties, end = words[:7].tolist()
        if version not in _CATALOGUE_VERSIONS:
            raise DamagedError("the catalogue of its objects is of an unknown version")
        self._names = dict(enumerate(content[4 * _HEADER_WORDS : classes].decode("ascii", "replace").split("\0"), 1))
        self._objects = words[objects // 4 : properties // 4].reshape(-1, _OBJECT_WORDS)
        self._property_lists = []
        rest = words[properties // 4 : end // 4]
        while len(rest):
            length = 1 + _PROPERTY_WORDS * int(rest[0])
            self._property_lists.append(rest[1:length].reshape(-1, _PROPERTY_WORDS))
            rest = rest[length + length % 2 :]  # each list is padded to eight bytes

    def _properties(self, number: int | None) -> dict[str, Variables]:
        """Each property as a cell's variables: its value under "", or else the fields of its struct."""
        if number is None or not 0 < number < len(self._objects):
            return {}
        _, _, _, _, place, _ = self._objects[number].tolist()
        if place >= len(self._property_lists):
            return {}
        return {
            self._names.get(name, ""): self._cells[str(_FIRST_VALUE_CELL + cell)]
            for name, kind, cell in self._property_lists[place].tolist()
            if kind == _IN_A_CELL
        }

    @np.errstate(all="ignore")
    def opened(self, system: MatlabObject) -> Variables:
        """By what each part adds to the name. An array of systems, or one whose parts do not fit, stays as it is."""
        own = self._properties(system.number)
        data = self._properties(_object_number(own.get("Data_", {}).get("")))
        parts = {name: cell[""] for name, cell in data.items() if "" in cell}
        delays = {
            f"{kind}Delay": value
            for kind, value in data.get("Delay", {}).items()
            if isinstance(value, np.ndarray) and value.any()
        }
        try:
            size = np.ravel(own["IOSize_"][""]).astype(int) if "IOSize_" in own else np.shape(parts["d"])
            if system.class_name != "ss":
                is_known = {"Input", "Output", "IO"} <= data["Delay"].keys()
                return {"": _transfer_function(system, parts, *size, is_delayed=bool(delays)) if is_known else system}
            fields = {field: parts[name] for name, field in _MATRICES.items() if name in parts or field in "ABCD"}
            if np.size(data.get("Delay", {}).get("Internal", ())) or (np.size(parts["d"]) > np.prod(size)):
                fields |= _without_delay_channels(fields, *size)
        except (KeyError, ValueError, TypeError, IndexError):
            return {"": system}
        fields = {name: Unreadable("a cell array") if isinstance(v, list) else v for name, v in fields.items()}
        return {f".{name}": value for name, value in (fields | delays | {"class": "ss"}).items()}


def _without_delay_channels(fields: Variables, q: int, m: int) -> Variables:
    """The plant with its internal delays at zero. Each feeds an output z past the first q to an input w past m.

    With w = z = C2 x + D21 u + D22 w, the rest of [[A, B], [C, D]] gains [B2; D12] (I - D22)^-1 [C2, D21].
    """
    n = len(fields["A"])
    whole = np.block([[fields["A"], fields["B"]], [fields["C"], fields["D"]]]).astype(float)
    rows, columns = n + q, n + m
    loop = whole[rows:, columns:]
    if min(q, m) < 1 or not loop.size or (np.abs(np.linalg.eigvals(loop) - 1) < _ILL_POSED).any():
        raise ValueError("the delays' channels cannot be closed")
    w = np.linalg.solve(np.eye(len(loop)) - loop, whole[rows:, :columns])
    closed = whole[:rows, :columns] + whole[:rows, columns:] @ w
    return {"A": closed[:n, :n], "B": closed[:n, n:], "C": closed[n:, :n], "D": closed[n:, n:]}


def _transfer_function(system: MatlabObject, parts: Variables, q: int, m: int, *, is_delayed: bool) -> MatlabObject:
    """A cell array lists its entries column by column."""
    first, second = cells = [parts[name] for name in _VECTORS[system.class_name]]
    Ts = float(np.asarray(parts["Ts"]).item())
    if not all(isinstance(cell, list) and len(cell) == q * m and min(q, m) > 0 for cell in cells):
        return system
    entries = {
        name: [[v.tolist() for v in parts[name][i::q]] for i in range(q)] for name in _VECTORS[system.class_name]
    }
    if system.class_name == "tf":  # at equal lengths, it does not matter whether the powers are of z or of 1/z
        fits = list(map(len, first)) == list(map(len, second))
    else:  # a sampled matrix would have to go through coefficients
        entries["k"] = np.asarray(parts["k"], float).reshape(q, m).tolist()
        fits = Ts == 0 or q == m == 1
    return TransferFunction(system.kind, system.class_name, system.number, entries, Ts, is_delayed) if fits else system
