"""The file, the picture and the JSON that a command gives."""

import argparse
import io
import json
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from decfast import Solution, Tradeoff
from decfast._base.atomic import write_atomically
from decfast._base.extras import require
from decfast._files.formats import writer_for

_PICTURE_SUFFIXES = (".png", ".pdf", ".svg")


class Outputs:
    def __init__(self, arguments: argparse.Namespace) -> None:
        name = arguments.file.resolve().name if arguments.file.is_dir() else arguments.file.stem
        self._picture = None if arguments.plot is None else Path(arguments.plot or f"{name}.png")
        self._file, self._is_json = arguments.output, arguments.json
        _check(arguments.file, self._file, self._picture)

    def write(self, result: Solution | Tradeoff, as_object: Callable[[], Any], inches: tuple[float, float]) -> None:
        if self._file:
            result.save(self._file)
        if self._picture:
            figure = require("matplotlib.figure", "plot").Figure(figsize=inches, layout="constrained")
            buffer = io.BytesIO()
            result.plot(figure).savefig(buffer, format=self._picture.suffix.lower()[1:], dpi=130)
            write_atomically(self._picture, buffer.getvalue())
        if self._is_json:
            print(json.dumps(as_object(), allow_nan=False))
        else:
            for path in filter(None, (self._file, self._picture)):
                print(f"wrote {path}")


def _check(source: Path, output: Path | None, picture: Path | None) -> None:
    """Before a solve that may be long."""
    if output:
        writer_for(output)
    if picture:
        require("matplotlib", "plot")
        if picture.suffix.lower() not in _PICTURE_SUFFIXES:
            raise ValueError(f"{picture}: the suffix is {picture.suffix!r}; expected .png, .pdf or .svg")
    for path in filter(None, (output, picture)):
        if path.is_dir() or not (path.parent.is_dir() and os.access(path.parent, os.W_OK)):
            raise ValueError(f"{path} cannot be written; expected a file in a folder that exists and is writable")
        if path.exists() and path.samefile(source):
            raise ValueError(f"{path} is the input, and writing it would lose its other variables; choose another")
