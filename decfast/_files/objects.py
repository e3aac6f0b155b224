"""MATLAB's `ss` objects.

A variable that is an object holds only a number. The properties of all objects are in one list of cells at the end
of the file, whose first cell is a catalogue: the names, classes and objects, and which cell holds which property.
MathWorks does not document it, so whatever does not fit leaves the object unread, and is never guessed.
"""

from collections import defaultdict
from collections.abc import Callable
from typing import Any

import numpy as np

from decfast._files.variables import Collector, DamagedError, MatlabObject, Variables

_REFERENCE_MARK = 0xDD000000
_CATALOGUE_VERSIONS = (2, 3, 4)
_HEADER_WORDS, _OBJECT_WORDS, _PROPERTY_WORDS = 10, 6, 3
_IN_A_CELL = 1
_FIRST_VALUE_CELL = 2
_MATRICES = {"a": "A", "b": "B", "c": "C", "d": "D", "e": "E", "Ts": "Ts"}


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
    """Each `ss` object as a struct. `read_cells` gives the list's cells as variables named "0", "1" and so on."""
    systems = {
        name: value.number
        for name, value in variables.items()
        if isinstance(value, MatlabObject) and value.class_name == "ss"
    }
    if not systems:
        return variables
    try:
        store = _Store(read_cells(), byte_order)
    except ValueError:  # the other variables may be all that is needed
        return variables
    collector = Collector()
    for name, value in variables.items():
        fields = store.system(systems[name]) if name in systems else {}
        for field, content in fields.items():
            collector.add(f"{name}.{field}", content)
        if not fields:
            collector.add(name, value)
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

    def system(self, number: int | None) -> Variables:
        """Empty for an array of systems, and for one whose matrices are not all there."""
        data = self._properties(_object_number(self._properties(number).get("Data_", {}).get("")))
        fields = {field: data[name][""] for name, field in _MATRICES.items() if "" in data.get(name, {})}
        if not fields.keys() >= set("ABCD"):
            return {}
        delays = {
            f"{kind}Delay": value
            for kind, value in data.get("Delay", {}).items()
            if isinstance(value, np.ndarray) and value.any()
        }
        return fields | delays | {"class": "ss"}
