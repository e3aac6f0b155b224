"""Write the controller in a saved solution as C source, with its header."""

import argparse
import re
from pathlib import Path

from decfast import Solution, load
from decfast._export import export
from decfast._export.words import PRECISIONS

_End = float | list[float | None] | None


def _end(text: str) -> _End:
    entries = [float(entry) if entry else None for entry in re.split(r"\s*,\s*|\s+", text.strip("()[] "))]
    return entries if len(entries) > 1 else entries[0]


def _limits(text: str) -> tuple[_End, _End]:
    """As --bounds: LOW,HIGH, or LOW:HIGH where each may be a list, or one size for both. An empty end is open."""
    ends = text.split(":") if ":" in text else re.split(r"\s*,\s*|\s+", text.strip("()[] "))
    try:
        low, high = (f"-{ends[0]}", ends[0]) if len(ends) == 1 else ends
        return _end(low), _end(high)
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"found {text!r}; expected LOW,HIGH such as -1,1, or 1 for the same, or lists such as 0,-2:5,2"
        ) from None


def joining_limits(words: list[str]) -> list[str]:
    """argparse would take the -1,1 of "--limits -1,1" for a flag. "--limits -1 1" is joined as well."""
    if "--limits" not in words[:-1]:
        return words
    place = words.index("--limits") + 1
    pair = words[place : place + 2]
    count = 2 if re.fullmatch(r"([-+]?(inf|[\d.]+(e[-+]?\d+)?) ){2}", " ".join([*pair, ""]), re.IGNORECASE) else 1
    return [*words[: place - 1], "--limits=" + ",".join(pair[:count]), *words[place + count :]]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", type=Path, metavar="SOLUTION_FILE", help="as decfast solve -o writes it")
    add("-o", "--output", type=Path, required=True, metavar="FILE.c", help="the header is written beside it")
    add("--dt", type=float, metavar="T", help="the controller is continuous: sample it every T")
    add("--limits", type=_limits, metavar="LOW,HIGH", help="on the inputs, such as -1,1, or 0,-2:5,2 for each its own")
    add("--precision", choices=PRECISIONS, default="double", help="default: double")


def run(arguments: argparse.Namespace) -> bool:
    advice = "expected a solution, as decfast solve FILE -o SOLUTION_FILE writes it"
    try:
        solution = load(arguments.file)
    except ValueError as error:
        raise ValueError(f"{advice}. {error}") from error
    if not isinstance(solution, Solution):
        raise ValueError(f"{arguments.file} holds a {type(solution).__name__}; {advice}")
    export(solution, arguments.output, arguments.dt, arguments.limits, arguments.precision)
    print(f"wrote {arguments.output} and {arguments.output.with_suffix('.h')}")
    return True
