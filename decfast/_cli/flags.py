"""The flags of `decfast solve` and `decfast tradeoff`, and how their values are typed."""

import argparse
import re
from pathlib import Path
from typing import Any

import numpy as np

_NUMBER = re.compile(r"[-+]?(inf|[\d.]+(e[-+]?\d+)?)", re.IGNORECASE)


def _weight(text: str) -> Any:
    """A number, a diagonal "1,2,3", or a matrix "1 0; 0 2"."""
    rows = [row.replace(",", " ").strip("[] ").split() for row in re.split(r";|\]\s*,\s*\[", text)]
    try:
        return np.array(rows, dtype=np.float64).squeeze()
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"found {text!r}; expected a number, a diagonal such as 1,2,3 or a matrix such as '1 0; 0 2'"
        ) from None


def _block_sizes(text: str) -> tuple[list[int], list[int]]:
    compact = text.replace(" ", "").lower()
    sizes = [int(size) for size in re.findall(r"\d+", compact)]
    if re.fullmatch(r"\d+x\d+(,\d+x\d+)*", compact):
        return sizes[::2], sizes[1::2]
    if re.fullmatch(r"\d+(,\d+)*:\d+(,\d+)*", compact):
        controllers = compact.partition(":")[0].count(",") + 1
        return sizes[:controllers], sizes[controllers:]
    raise argparse.ArgumentTypeError(
        f"found {text!r}; expected inputs x measurements for each controller, such as 1x2,1x3 (or 1,1:2,3)"
    )


def _assignment(text: str) -> tuple[str, str]:
    field, _, name = text.partition("=")
    if not (field and name):
        raise argparse.ArgumentTypeError(f"found {text!r}; expected FIELD=NAME, such as structure=mask2")
    return field.strip(), name.strip()


def _bounds(text: str) -> tuple[Any, Any]:
    """LOW,HIGH or LOW:HIGH, where an empty end is open and with a colon each may be a matrix; or one size for both."""
    ends = text.strip("()[] ").split(":") if ":" in text else re.split(r"\s*,\s*|\s+", text.strip("()[] "))
    try:
        low, high = (f"-{ends[0]}", ends[0]) if len(ends) == 1 else ends
        return _weight(low) if low.strip() else None, _weight(high) if high.strip() else None
    except (ValueError, argparse.ArgumentTypeError):
        raise argparse.ArgumentTypeError(f"found {text!r}; expected LOW,HIGH such as -2,2, or 2 for the same") from None


def _margins(text: str) -> tuple[float, float]:
    """An empty half asks for nothing."""
    try:
        decibels, degrees = (float(half or 0) for half in re.split(r"\s*,\s*|\s+", text.strip("()[] ")))
    except ValueError:
        raise argparse.ArgumentTypeError(f"found {text!r}; expected DECIBELS,DEGREES such as 6,45") from None
    return decibels, degrees


def _orders(text: str) -> int | list[int]:
    if not re.fullmatch(r"\d+(,\d+)*", text):
        raise argparse.ArgumentTypeError(f"found {text!r}; expected a number, or one for each controller such as 1,2")
    return [int(order) for order in text.split(",")] if "," in text else int(text)


def _counts(text: str) -> list[int]:
    if not re.fullmatch(r"\d+(,\d+)*", text.replace(" ", "")):
        raise argparse.ArgumentTypeError(f"found {text!r}; expected numbers such as 0,2,5")
    return [int(count) for count in text.split(",")]


def _measurements(text: str) -> list[int | str]:
    return [int(word) if word.isdecimal() else word for word in map(str.strip, text.split(","))]


def joining_bounds(words: list[str]) -> list[str]:
    """argparse would take the -2,2 of "--bounds -2,2" for a flag. "--bounds -2 2" is joined as well."""
    if "--bounds" not in words[:-1]:
        return words
    place = words.index("--bounds")
    count = 2 if all(map(_NUMBER.fullmatch, [*words[place + 1 : place + 3], ""][:2])) else 1
    return [*words[:place], "--bounds=" + ",".join(words[place + 1 : place + 1 + count]), *words[place + 1 + count :]]


def _add_common(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "file",
        type=Path,
        metavar="FILE",
        help="a file, or a folder with a .csv, .txt, .npy or .mtx file for each matrix",
    )
    time = parser.add_mutually_exclusive_group().add_argument
    time("--dt", type=float, metavar="T", help="the plant is continuous: sample it every T")
    time("--continuous", action="store_true", help="the plant is continuous: solve it without sampling")
    time("--discrete", action="store_true", help="the plant is discrete")
    add("--exact", action="store_true", help="with --dt: integrate the weights and the noise over each step")
    add("--discount", type=float, metavar="FACTOR", help="on a cost one step, or one unit of continuous time, later")
    add("--decay", type=float, metavar="RATE", help="every mode must fall at least like exp(-RATE t)")
    add("--bounds", type=_bounds, metavar="LOW,HIGH", help="for the free entries of the gain, such as -2,2")
    add("--margins", type=_margins, metavar="DB,DEGREES", help="that all inputs must tolerate at once, such as 6,45")
    add("--sensitivity", type=float, metavar="MS", help="the most that each loop's peak Ms may be, such as 1.6")
    add("--Q", type=_weight, help="the state weight: a number, a diagonal 1,2,3 or a matrix '1 0; 0 2'")
    add("--R", type=_weight, help="the input weight, likewise")
    add(
        "--blocks",
        type=_block_sizes,
        metavar="SIZES",
        help="inputs x measurements of each controller, such as 1x2,1x3",
    )
    add(
        "--var",
        type=_assignment,
        action="append",
        default=[],
        metavar="FIELD=NAME",
        help="take NAME for FIELD",
    )
    add("--ignore", action="append", default=[], metavar="NAME", help="leave a variable out")
    add("--sparse", action=argparse.BooleanOptionalAction, help="keep the matrices sparse, for a large network")
    add("-o", "--output", type=Path, metavar="FILE", help="save the result as .mat, .npz or .json")
    add(
        "--plot",
        nargs="?",
        const="",
        metavar="FILE",
        help="draw it as .png, .pdf or .svg (default: FILE's name, .png)",
    )
    add("--json", action="store_true", help="print one JSON object and nothing else")
    parser.epilog = "Exit codes: 0 a usable gain, 1 no solution, 2 bad input, 130 interrupted."


def add_for_solve(parser: argparse.ArgumentParser) -> None:
    _add_common(parser)
    add = parser.add_argument
    add(
        "--method",
        choices=("static", "robust", "finite", "forward"),
        default="static",
        help="default: static, a constant gain; robust finds one for a stack of plants",
    )
    add("--worst", action="store_true", help="with --method robust: minimize the worst cost, not the mean")
    add("--varying", action="store_true", help="a stack of matrices has one for each step")
    add("--steps", type=int, help="the length of the schedule, for finite and forward")
    add("--order", type=_orders, default=0, metavar="N", help="give each controller N states of its own")
    add(
        "--integrate",
        type=_measurements,
        nargs="?",
        const=True,
        default=(),
        metavar="LIST",
        help="PI control: integrate every measurement, or those listed, such as 0,2",
    )
    add("--integral-weight", type=_weight, metavar="WEIGHT", help="with --integrate: on each integrator (default: 1)")
    add(
        "--pid",
        type=_weight,
        nargs="?",
        const=True,
        metavar="TF",
        help="loops tuned for steps: PI, or PID with the time constant TF on the derivative",
    )
    add("--setpoints", type=_weight, metavar="SIZES", help="with --pid: of the steps in the set-points (default: 1)")
    add("--loads", type=_weight, metavar="SIZES", help="with --pid: of the steps in the loads (default: 1)")
    add("--delays", type=_weight, metavar="TIMES", help="dead times: of each input 1,3, or of each path '1 3; 7 3'")


def add_for_tradeoff(parser: argparse.ArgumentParser) -> None:
    _add_common(parser)
    add = parser.add_argument
    add("--by", choices=("entry", "link", "sensor", "actuator"), default="entry", help="what is counted")
    add("--counts", type=_counts, metavar="LIST", help="such as 0,2,5; by default all, or a geometric ladder")
    add("--thin", action="store_true", help="choose within the pattern, instead of adding to it")
    parser.set_defaults(method="static", varying=False, steps=None, order=0, integrate=())
    parser.set_defaults(integral_weight=None, pid=None, setpoints=None, loads=None, delays=None)
