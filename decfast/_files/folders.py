"""A folder with a file for each variable: A.csv, B.txt, Q.npy, E.mtx."""

from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from decfast._files import binary, foreign, market, text
from decfast._files.spellings import COLUMN_FOR_EACH_STATE, ROW_FOR_EACH_STATE, STATE_MATRIX
from decfast._files.tables import Table
from decfast._files.variables import (
    MAX_BYTES,
    MAX_TEXT_BYTES,
    BadFile,
    Collector,
    DamagedError,
    Variables,
    are_same,
    refuse_past,
)

TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".dat")
MATRIX_SUFFIXES = (*TABLE_SUFFIXES, ".npy")
_BANNER_BYTES = 256


def read_folder(folder: Path) -> Variables:
    """A file that cannot be read matters only if the problem needs it, since a folder also holds notes and logs."""
    paths = sorted(path for path in folder.iterdir() if path.is_file() and not path.name.startswith((".", "~$")))
    markets = list(filter(_is_market, paths))
    matrices = [path for path in paths if path.suffix.lower() in MATRIX_SUFFIXES and path not in markets]
    # A table beside a Matrix Market file of its name is a copy with fewer digits as often as not, and is the one read.
    markets = [path for path in markets if _variable_name(path) not in map(_variable_name, matrices)]
    if not matrices and not markets:
        held = f"It holds {', '.join(path.name for path in paths[:20]) or 'no files'}"
        advice = next((f". {path.name}: {reason}" for path in paths if (reason := foreign.refusal(path.suffix))), "")
        raise ValueError(
            "expected one file, or a folder with a file for each matrix, such as A.csv and B.csv "
            f"(or .txt, .npy or .mtx). {held}{advice}"
        )
    tables = [path for path in matrices if path.suffix.lower() in TABLE_SUFFIXES]
    refuse_past(sum(path.stat().st_size for path in matrices), MAX_BYTES, "the folder")
    refuse_past(sum(path.stat().st_size for path in tables), MAX_TEXT_BYTES, "the text in the folder")

    collector = Collector()
    values = {path: _read_market(path, collector) for path in markets}
    values |= _read_tables(tables, collector, {_variable_name(path): np.shape(values[path]) for path in markets})
    by_name = defaultdict(list)
    for path in sorted(matrices + markets):
        if path not in values:
            values[path] = _read_npy(path, collector)
        by_name[_variable_name(path)].append(path)
    for name, (first, *others) in by_name.items():
        if all(are_same(_squeezed(values[first]), _squeezed(values[other])) for other in others):
            collector.add(name, values[first])
        else:
            files = " and ".join(path.name for path in (first, *others))
            collector.add(name, BadFile(f"{files} differ, so only one of them may stay"))
    for path in paths:
        reason = foreign.refusal(path.suffix)
        if path.suffix.lower() in (".mat", ".npz", ".json"):
            reason = "in a folder, a matrix is read only from .csv, .txt, .npy or .mtx"
        if reason and _variable_name(path) not in collector.variables:
            collector.add(_variable_name(path), BadFile(f"{path.name}: {reason}"))
    return collector.variables


def _variable_name(path: Path) -> str:
    """Windows hides suffixes, so that A.csv is easily saved as A.csv.txt."""
    if name := market.matrix_name(path):
        return name
    stem = Path(path.stem)
    return (stem.stem if stem.suffix.lower() in TABLE_SUFFIXES else path.stem).strip()


def _squeezed(value: Any) -> Any:
    return value if hasattr(value, "toarray") else np.squeeze(value)


def _is_market(path: Path) -> bool:
    """Under a table's suffix, its size line would pass for a row."""
    if path.suffix.lower() not in TABLE_SUFFIXES:
        return bool(market.matrix_name(path))
    with path.open("rb") as file:
        return market.has_banner(text.decode(file.read(_BANNER_BYTES)))


def _read_market(path: Path, collector: Collector) -> Any:
    try:
        return market.read_market(path, _variable_name(path), collector)
    except ValueError as error:
        return BadFile(f"{path.name}: {error}")


def _read_npy(path: Path, collector: Collector) -> Any:
    try:
        with path.open("rb") as stream, binary.as_damage():
            return binary.read_npy(stream, _variable_name(path), collector)
    except DamagedError as error:
        return BadFile(f"{path.name}: {error}")


def _read_tables(paths: list[Path], collector: Collector, known: dict[str, tuple[int, ...]]) -> dict[Path, Any]:
    """`known` has the shapes of the variables that were read before."""
    values: dict[Path, Any] = {}
    tables = {}
    for path in paths:
        content = path.read_bytes()
        if reason := foreign.refusal("", content, foreign.zip_members(path)):
            values[path] = BadFile(f"{path.name}: {reason}")
            continue
        try:
            tables[path] = Table(text.decode(content), is_square=bool(STATE_MATRIX.fullmatch(_variable_name(path))))
        except ValueError as error:
            values[path] = BadFile(f"{path.name}, {error}")
    habits = {habit for table in tables.values() for habit in table.habits()}
    shapes = [*known.items(), *((_variable_name(path), table.shape) for path, table in tables.items())]
    sizes = {min(shape) for name, shape in shapes if shape and STATE_MATRIX.fullmatch(name)}
    states = sizes.pop() if len(sizes) == 1 else None
    for path, table in tables.items():
        name = _variable_name(path)
        rows, columns = (states if has.fullmatch(name) else None for has in (ROW_FOR_EACH_STATE, COLUMN_FOR_EACH_STATE))
        try:
            values[path] = table.matrix(habits, rows, columns)
        except ValueError as error:
            values[path] = BadFile(f"{path.name}, {error}")
        else:
            collector.expect(name, values[path].shape)
    return values
