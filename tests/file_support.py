"""A small plant, and ways to put it in a file."""

import itertools
import json
import shutil
import struct
import subprocess

import numpy as np
import pytest
import scipy.io

from decfast import Problem
from decfast._cli import main

A, B, MASK = np.array([[0.9, 0.5, 0], [0, 0.8, 0.1], [0.2, 0, 1.1]]), np.array([[1.0, 0], [0, 2], [3, 1]]), np.eye(2, 3)
PLANT = {"A": A, "B": B, "Q": np.eye(3), "R": np.eye(2), "dt": 0.1}
EXPECTED = Problem(**PLANT)
needs_octave = pytest.mark.skipif(not shutil.which("octave"), reason="needs Octave")


def write_mat(folder, variables, **options):
    scipy.io.savemat(folder / "plant.mat", {k: v for k, v in variables.items() if v is not None}, **options)
    return folder / "plant.mat"


def octave(script, folder):
    return subprocess.run(["octave", "-q", "--eval", script], cwd=folder, capture_output=True, text=True).stdout


def write_mat73(path, fill):
    with pytest.importorskip("h5py").File(path, "w", userblock_size=512) as file:
        fill(file)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
    return path


def solved_by_command(capsys, path, *flags):
    assert main(["solve", str(path), "--json", *flags]) == 0
    return json.loads(capsys.readouterr().out)


def _element(kind, content):
    return struct.pack("<II", kind, len(content)) + content + bytes(-len(content) % 8)


def _array(array_class, shape, name, *parts):
    dimensions = b"" if shape is None else _element(5, struct.pack(f"<{len(shape)}i", *shape))
    flags = _element(6, struct.pack("<II", array_class, 0))
    return _element(14, flags + dimensions + _element(1, name.encode()) + b"".join(parts))


class MatlabObjects:
    """Writes objects as MATLAB does, which neither SciPy nor Octave can. A tuple is a class and its content."""

    def __init__(self):
        self._names, self._objects, self._lists, self._cells = [], [0] * 6, [0, 0], []

    def _reference(self, properties):
        entries = []
        for name, value in properties.items():
            self._names.append(name)
            entries += [len(self._names), 1, len(self._cells)]
            self._cells.append(value)
        number = len(self._objects) // 6
        self._objects += [1, 0, 0, 0, number, number]
        self._lists += [len(properties), *entries] + [0] * (len(properties) % 2 == 0)
        return np.array([[0xDD000000, 2, 1, 1, number, 1]], np.uint32).T

    def system(self, A, B, C, D=0, E=None, Ts=0, delay=0, kind="ss", internal=()):
        """The last rows of C and columns of B belong to the `internal` delays."""
        D, E = np.full((len(C), np.shape(B)[1]), D), np.empty((0, 0)) if E is None else E
        q, m = np.subtract(D.shape, len(internal))
        delays = {"Input": np.full((m, 1), delay), "Internal": np.reshape(internal, (-1, 1))}
        data = self._reference({"a": A, "b": B, "c": C, "d": D, "e": E, "Delay": delays, "Ts": Ts})
        return kind, self._reference({"IOSize_": [[q, m]], "Data_": data})

    def transfer(self, Ts=0, delays=(), k=None, **vectors):
        """A tf from `num` and `den`, or a zpk from `z`, `p` and `k`, each by output and input."""
        q, m = np.shape(k) if k else (len(vectors["num"]), len(vectors["num"][0]))
        cells = {name: np.empty((q, m), object) for name in vectors}
        for name, (i, j) in itertools.product(vectors, np.ndindex(q, m)):
            cells[name][i, j] = np.reshape(vectors[name][i][j], (-1, 1) if k else (1, -1))
        delays = {"Input": np.zeros((m, 1)), "Output": np.zeros((q, 1)), "IO": np.zeros((q, m))} | dict(delays)
        data = self._reference(cells | ({"k": k} if k else {}) | {"Delay": delays, "Ts": Ts})
        return "zpk" if k else "tf", self._reference({"IOSize_": [[q, m]], "Data_": data})

    def _all_cells(self):
        names = "".join(f"{name}\0" for name in self._names).encode()
        regions = [names + bytes(-len(names) % 8), bytes(32), b""]
        regions += [np.array(words, "<u4").tobytes() for words in (self._objects, self._lists)]
        ends = 40 + np.cumsum([len(region) for region in regions])
        catalogue = struct.pack("<10I", 2, len(self._names), *ends, ends[-1], 0, 0) + b"".join(regions)
        return [np.frombuffer(catalogue, np.uint8)[:, None], np.empty((0, 0)), *self._cells]

    def _encode(self, value, name=""):
        if isinstance(value, tuple):
            kind, content = value
            return _array(17, None, name, _element(1, b"MCOS"), _element(1, kind.encode()), self._encode(content))
        if isinstance(value, bytes):
            return value
        if isinstance(value, dict):
            keys = _element(5, struct.pack("<i", 32)) + _element(
                1, b"".join(k.encode().ljust(32, b"\0") for k in value)
            )
            return _array(2, (1, 1), name, keys, *map(self._encode, value.values()))
        value = np.atleast_2d(value)
        if value.dtype == object:
            return _array(1, value.shape, name, *map(self._encode, value.ravel("F")))
        if value.dtype == complex:
            return _array(
                0x806, value.shape, name, *(_element(9, part.tobytes("F")) for part in (value.real, value.imag))
            )
        array_class, kind, dtype = {"uint8": (9, 2, "u1"), "uint32": (13, 6, "<u4")}.get(
            value.dtype.name, (6, 9, "<f8")
        )
        return _array(array_class, value.shape, name, _element(kind, value.astype(dtype).tobytes("F")))

    def as_mat5(self, variables):
        cells = [self._encode(cell) for cell in self._all_cells()]
        inside = self._encode({"MCOS": ("FileWrapper__", _array(1, (len(cells), 1), "", *cells))})
        subsystem = self._encode(np.frombuffer(b"\0\1IM\0\0\0\0" + inside, np.uint8))
        body = b"".join(self._encode(value, name) for name, value in variables.items())
        return b"MATLAB 5.0 MAT-file".ljust(124) + b"\0\1IM" + body + subsystem

    def write_mat73(self, path, variables):
        serial, reference = itertools.count(), pytest.importorskip("h5py").ref_dtype

        def put(group, name, value):
            if isinstance(value, dict):
                inner = group.create_group(name)
                for field, content in value.items():
                    put(inner, field, content)
            elif isinstance(value, tuple):
                put(group, name, value[1]).attrs.update(MATLAB_class=np.bytes_(value[0]), MATLAB_object_decode=3)
            elif (value := np.atleast_2d(value).T).dtype == object:
                entries = [put(group.file, f"#refs#/{next(serial)}", entry).ref for entry in value.flat]
                group.create_dataset(name, data=np.reshape(entries, value.shape), dtype=reference)
                group[name].attrs["MATLAB_class"] = np.bytes_("cell")
            else:
                parts = value.copy().view([("real", float), ("imag", float)]) if value.dtype == complex else value
                group[name] = parts if value.size else np.array(value.shape, np.uint64)
                group[name].attrs.update(MATLAB_class=np.bytes_("double"), MATLAB_empty=int(not value.size))
            return group[name]

        def fill(file):
            for name, value in variables.items():
                put(file, name, value)
            references = [put(file, f"#refs#/{next(serial)}", cell).ref for cell in self._all_cells()]
            file.create_dataset("#subsystem#/MCOS", data=[references], dtype=reference)

        return write_mat73(path, fill)
