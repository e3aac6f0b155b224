"""MAT-files of version 7.3, which are HDF5 with every array transposed.

The HDF5 library can crash or hang on a damaged file, so it runs in a child process: this file, as a script,
which answers on its standard output with a line of JSON and then arrays as .npy. It imports nothing of decfast.
"""

import contextlib
import io
import json
import math
import sys
from typing import Any

import numpy as np

_OBJECT_MARK = "MATLAB_object_decode"
# Where the answer begins, since a Python may print as it starts.
FENCE = b"\0decfast's answer\0"


class _Flattener:
    """Each variable as its kind, followed by the arrays that make it."""

    def __init__(self, file: Any, max_bytes: int, max_depth: int, max_entries: int) -> None:
        self.entries: dict[str, tuple[Any, ...]] = {}
        self._file, self._bytes_left, self._max_depth, self._max_entries = file, max_bytes, max_depth, max_entries

    def _read(self, name: str, dataset: Any) -> Any:
        self._bytes_left -= 8 * math.prod(dataset.shape)
        if self._bytes_left < 0:
            raise MemoryError(f"{name}, of shape {dataset.shape[::-1]},")
        if dataset.is_virtual or dataset.external:
            raise ValueError(f"{name} is kept in another file")
        return np.asarray(dataset[()]).T

    def visit(self, group: Any, prefix: str = "") -> None:
        for key in group:
            if not key.startswith("#") and _is_inside(group, key):
                self._visit_node(prefix + key, group[key])

    def _visit_node(self, name: str, node: Any) -> None:
        is_dataset = hasattr(node, "dtype")
        if _OBJECT_MARK in node.attrs:
            is_reference = is_dataset and node.dtype.kind == "u"
            self.entries[name] = "object", _class_of(node), self._read(name, node) if is_reference else 0
        elif is_dataset:
            self.entries[name] = self._dense(name, node)
        elif "MATLAB_sparse" in node.attrs:
            self.entries[name] = self._sparse(name, node)
        elif name.count(".") < self._max_depth:
            self.visit(node, name + ".")

    def visit_object_cells(self) -> None:
        """The cells that hold the properties of objects, as variables named "#0", "#1" and so on."""
        if not (_is_inside(self._file, "#subsystem#") and _is_inside(self._file["#subsystem#"], "MCOS")):
            return
        references = self._read("the list of objects", self._file["#subsystem#/MCOS"]).ravel()
        # The catalogue comes last, so that after a failure no object is read in part.
        for number, reference in reversed(list(enumerate(references))):
            if vectors := self._vectors(self._file[reference]):
                self.entries[f"#{number}"] = "vectors", *vectors
            else:
                self._visit_node(f"#{number}", self._file[reference])

    def _vectors(self, cell: Any) -> list[Any]:
        """The entries of a cell array of real or complex numbers, each flat. Empty for anything else."""
        if _class_of(cell) != "cell" or cell.dtype.kind != "O" or cell.size > self._max_entries:
            return []
        vectors = []
        for entry in (self._file[reference] for reference in self._read("a cell array", cell).ravel("F")):
            if _class_of(entry) != "double" or not hasattr(entry, "dtype") or entry.size > self._max_entries:
                return []
            numbers = self._numbers("a cell array", entry).ravel()
            vectors.append(numbers["real"] + 1j * numbers["imag"] if numbers.dtype.names else numbers.astype(float))
        return vectors

    def _numbers(self, name: str, dataset: Any) -> Any:
        return np.empty((0, 0)) if dataset.attrs.get("MATLAB_empty") else self._read(name, dataset)

    def _dense(self, name: str, dataset: Any) -> tuple[Any, ...]:
        if dataset.dtype.kind not in "biuf":
            return "other", "complex" if dataset.dtype.names else "a cell or struct array"
        array, kind = self._numbers(name, dataset), _class_of(dataset)
        if kind == "char":
            return "text", "".join(map(chr, array.ravel()[:1000]))
        return "array", array != 0 if kind == "logical" else array

    def _sparse(self, name: str, group: Any) -> tuple[Any, ...]:
        rows, starts, values = (
            self._read(name, group[part]).ravel() if part in group else np.empty(0) for part in ("ir", "jc", "data")
        )
        if values.dtype.names:
            return "other", "complex"
        columns = np.searchsorted(starts, np.arange(len(rows)), side="right") - 1
        shape = int(np.asarray(group.attrs["MATLAB_sparse"]).item()), len(starts) - 1
        return "sparse", values, np.array([rows.astype(np.int64), columns]), shape


def _is_inside(group: Any, key: str) -> bool:
    """A link may lead to another file."""
    return type(group.get(key, getlink=True)).__name__ == "HardLink"


def _class_of(node: Any) -> str:
    return str(np.asarray(node.attrs.get("MATLAB_class", "")).astype(str).item())


def _main(path: str, classes: str, *limits: str) -> None:
    import h5py

    answer: dict[str, Any]
    arrays = io.BytesIO()
    try:
        with h5py.File(path, "r", locking=False) as file:
            flattener = _Flattener(file, *map(int, limits))
            flattener.visit(file)
            if any(kind == "object" and parts[0] in classes.split() for kind, *parts in flattener.entries.values()):
                with contextlib.suppress(Exception):  # the other variables may be all that is needed
                    flattener.visit_object_cells()
        answer = {"variables": [(name, kind, len(parts)) for name, (kind, *parts) in flattener.entries.items()]}
        for part in (part for _, *parts in flattener.entries.values() for part in parts):
            np.save(arrays, part, allow_pickle=False)
    except Exception as error:
        answer = {"too_large" if isinstance(error, MemoryError) else "damaged": str(error)}
    with open(1, "wb", closefd=False) as output:  # whatever has become of sys.stdout
        output.writelines([FENCE, json.dumps(answer).encode() + b"\n", arrays.getbuffer()])


if __name__ == "__main__":
    _main(*sys.argv[1:])
