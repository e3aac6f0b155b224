"""MAT-files of version 7.3, which are HDF5 with every array transposed.

The HDF5 library can crash or hang on a damaged file, so it runs in a child process: this file, as a script,
which answers with an .npz on its standard output. The script imports nothing of decfast.
"""

import contextlib
import io
import json
import math
import sys
from typing import Any

import numpy as np

_OBJECT_MARK = "MATLAB_object_decode"
# On both sides of the answer, since a Python may print as it starts or ends.
FENCE = b"\0decfast's answer\0"


class _Flattener:
    """Arrays by number, and an index that says what each variable is."""

    def __init__(self, max_bytes: int, max_depth: int, max_entries: int) -> None:
        self.index: dict[str, dict[str, Any]] = {}
        self.arrays: list[Any] = []
        self._bytes_left, self._max_depth, self._max_entries = max_bytes, max_depth, max_entries

    def _read(self, name: str, dataset: Any) -> Any:
        self._bytes_left -= 8 * math.prod(dataset.shape)
        if self._bytes_left < 0:
            raise MemoryError(f"{name}, of shape {dataset.shape[::-1]},")
        if dataset.is_virtual or dataset.external:
            raise ValueError(f"{name} is kept in another file")
        return np.asarray(dataset[()]).T

    def _keep(self, array: Any) -> str:
        self.arrays.append(array)
        return f"arr_{len(self.arrays) - 1}"

    def visit(self, group: Any, prefix: str = "") -> None:
        import h5py

        for key in group:
            if key.startswith("#") or not isinstance(group.get(key, getlink=True), h5py.HardLink):
                continue
            self._visit_node(prefix + key, group[key])

    def _visit_node(self, name: str, node: Any) -> None:
        import h5py

        kind = _class_of(node)
        is_dataset = isinstance(node, h5py.Dataset)
        if _OBJECT_MARK in node.attrs:
            is_reference = is_dataset and node.dtype.kind == "u"
            self.index[name] = {"object": kind, "reference": self._keep(self._read(name, node) if is_reference else 0)}
        elif is_dataset:
            self.index[name] = self._describe(name, kind, node)
        elif "MATLAB_sparse" in node.attrs:
            self.index[name] = self._describe_sparse(name, node)
        elif name.count(".") < self._max_depth:
            self.visit(node, name + ".")

    def visit_object_cells(self, file: Any) -> None:
        """The cells that hold the properties of objects, as variables named "#0", "#1" and so on."""
        import h5py

        node = file
        for key in ("#subsystem#", "MCOS"):
            if not isinstance(node.get(key, getlink=True), h5py.HardLink):
                return
            node = node[key]
        references = self._read("the list of objects", node).ravel()
        # The catalogue comes last, so that after a failure no object is read in part.
        for number, reference in reversed(list(enumerate(references))):
            if vectors := self._vectors(file, file[reference]):
                self.index[f"#{number}"] = {"vectors": list(map(self._keep, vectors))}
            else:
                self._visit_node(f"#{number}", file[reference])

    def _vectors(self, file: Any, cell: Any) -> list[Any]:
        """The entries of a cell array of real or complex numbers, each flat. Empty for anything else."""
        if _class_of(cell) != "cell" or cell.dtype.kind != "O" or cell.size > self._max_entries:
            return []
        vectors = []
        for entry in (file[reference] for reference in self._read("a cell array", cell).ravel("F")):
            if _class_of(entry) != "double" or not hasattr(entry, "dtype") or entry.size > self._max_entries:
                return []
            numbers: Any = np.empty(0) if entry.attrs.get("MATLAB_empty") else self._read("a cell array", entry).ravel()
            vectors.append(numbers["real"] + 1j * numbers["imag"] if numbers.dtype.names else numbers.astype(float))
        return vectors

    def _describe(self, name: str, kind: str, dataset: Any) -> dict[str, Any]:
        if dataset.dtype.kind not in "biuf":
            return {"other": "complex" if dataset.dtype.names else "a cell or struct array"}
        array = np.empty((0, 0)) if dataset.attrs.get("MATLAB_empty") else self._read(name, dataset)
        if kind == "char":
            return {"text": "".join(map(chr, array.ravel()[:1000]))}
        return {"array": self._keep(array != 0 if kind == "logical" else array)}

    def _describe_sparse(self, name: str, group: Any) -> dict[str, Any]:
        rows, starts, values = (
            self._read(name, group[part]).ravel() if part in group else np.empty(0) for part in ("ir", "jc", "data")
        )
        if values.dtype.names:
            return {"other": "complex"}
        columns = np.searchsorted(starts, np.arange(len(rows)), side="right") - 1
        return {
            "shape": [int(np.asarray(group.attrs["MATLAB_sparse"]).item()), len(starts) - 1],
            "sparse": [self._keep(part) for part in (values, rows.astype(np.int64), columns)],
        }


def _class_of(node: Any) -> str:
    return str(np.asarray(node.attrs.get("MATLAB_class", "")).astype(str).item())


def _main(path: str, classes: str, *limits: str) -> None:
    import h5py

    flattener = _Flattener(*map(int, limits))
    answer: dict[str, Any] = {"variables": flattener.index}
    try:
        with h5py.File(path, "r", locking=False) as file:
            flattener.visit(file)
            if any(entry.get("object") in classes.split() for entry in flattener.index.values()):
                with contextlib.suppress(Exception):  # the other variables may be all that is needed
                    flattener.visit_object_cells(file)
    except MemoryError as error:
        answer = {"too_large": str(error)}
    except Exception as error:
        answer = {"damaged": str(error)}
    buffer = io.BytesIO()
    np.savez(buffer, *flattener.arrays, answer=json.dumps(answer))
    with open(1, "wb", closefd=False) as output:  # whatever has become of sys.stdout
        output.writelines([FENCE, buffer.getbuffer(), FENCE])


if __name__ == "__main__":
    _main(*sys.argv[1:])
