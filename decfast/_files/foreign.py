"""Formats that are not read: what each is called, and how to save its matrices in one that is."""

import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple


class _Format(NamedTuple):
    name: str
    suffixes: str
    advice: str
    signatures: tuple[bytes, ...] = ()
    zip_member: str | None = None


_SAVE = "save('plant.mat', 'A', 'B', '-v7')"
_SAVEZ = "numpy.savez('plant.npz', A=A, B=B)"
_AS_FOLDER = "one folder, as A.csv, B.csv and so on, and give that folder"
_SHEETS = f"Save each matrix with File > Save As > CSV into {_AS_FOLDER}"
LONE_MATRIX = f"it holds one matrix at most, and a problem needs several. Put a file for each in {_AS_FOLDER}"

_FORMATS = (
    _Format("an Excel workbook", ".xlsx .xlsm .xlsb .xltx", _SHEETS, zip_member="xl/"),
    _Format("an Excel 97-2003 workbook", ".xls", _SHEETS, (b"\xd0\xcf\x11\xe0",)),
    _Format("an OpenDocument spreadsheet", ".ods .fods", _SHEETS, zip_member="content.xml"),
    _Format("a Numbers spreadsheet", ".numbers", f"Export each matrix as CSV into {_AS_FOLDER}"),
    _Format("a MATLAB script", ".m .p", f"Run it in MATLAB or Octave, and then: {_SAVE}"),
    _Format("a MATLAB live script", ".mlx", f"Run it in MATLAB, and then: {_SAVE}", zip_member="matlab/document"),
    _Format(
        "a Simulink model",
        ".slx .mdl",
        "In MATLAB, run: [A, B, C, D] = linmod('model'); save('plant.mat', 'A', 'B', 'C', 'D', '-v7')",
        zip_member="simulink/",
    ),
    _Format("Python code", ".py .ipynb", f"Run it, and then: {_SAVEZ}"),
    _Format(
        "a Python pickle",
        ".pkl .pickle .joblib .pt .pth",
        f"Loading one can run code. If you trust it, load it yourself, and then: {_SAVEZ}",
        tuple(b"\x80%c" % protocol for protocol in range(2, 6)),
    ),
    _Format("Octave's binary format", "", f"Load it in Octave, and then: {_SAVE}", (b"Octave-1-",)),
    _Format("a Julia file", ".jl .jld .jld2", 'With MAT.jl, run: matwrite("plant.mat", Dict("A" => A, "B" => B))'),
    _Format("R data", ".rdata .rda .rds", "In R, run: R.matlab::writeMat('plant.mat', A = A, B = B)"),
    _Format("a Scilab file", ".sce .sci .sod", "In Scilab, run: savematfile('plant.mat', 'A', 'B', '-v7')"),
    _Format(
        "HDF5 that is not a MAT-file",
        ".h5 .hdf5 .nc",
        f"Load it, and then in Octave or MATLAB: {_SAVE}, or in Python: {_SAVEZ}",
        (b"\x89HDF",),
    ),
    _Format("a data frame", ".parquet .feather", f"Read it with pandas, and then: {_SAVEZ}", (b"PAR1", b"ARROW1")),
    _Format("YAML", ".yaml .yml", 'Save it as JSON: {"A": [[...]], "B": [[...]]}'),
    _Format("TOML", ".toml", 'Save it as JSON: {"A": [[...]], "B": [[...]]}'),
    _Format(
        "a compressed archive",
        ".zip .gz .tgz .tar .bz2 .xz .7z .rar",
        f"Unpack it, and give the file or folder inside (in Octave, without -zip: {_SAVE})",
        (b"\x1f\x8b", b"BZh", b"\xfd7zXZ", b"7z\xbc\xaf"),
        zip_member="",
    ),
)


def zip_members(path: Path) -> list[str]:
    """Empty if it is no zip archive, or a damaged one."""
    try:
        with zipfile.ZipFile(path) as archive:
            return archive.namelist()
    except Exception:  # zipfile's errors on damaged archives share no narrower class
        return []


def refusal(suffix: str, head: bytes = b"", members: Sequence[str] = ()) -> str | None:
    """Why a file is not read, if its suffix, its first bytes or its zip members tell what it is."""
    named = [known for known in _FORMATS if suffix.lower() in known.suffixes.split()]
    for known in named or _FORMATS:
        is_zipped = known.zip_member is not None and any(member.startswith(known.zip_member) for member in members)
        if named or is_zipped or head.startswith(known.signatures):
            return f"it is {known.name}, which decfast does not read. {known.advice}"
    return None
