"""A line on the terminal, or in a notebook, while a solve lasts more than a few seconds."""

import contextvars
import math
import sys

from decfast._base import system

QUIET_SECONDS = 2.0
# A sweep turns this off, since it shows the progress and the failures of its batches itself.
reporting = contextvars.ContextVar("decfast reporting", default=True)
_ERASE_LINE = "\r\x1b[K"
# A notebook knows no code for erasing, nor does the older console of Windows. There a line is covered with spaces: more
# than the longest has characters.
_COVER_LINE = "\r" + " " * 72 + "\r"


def _is_notebook(stream: object) -> bool:
    return any(kind.__module__.startswith("ipykernel.") for kind in type(stream).__mro__)


def _write(seconds: float, text: str) -> None:
    stream = sys.stderr
    if seconds < QUIET_SECONDS or not reporting.get() or stream is None:
        return
    if _is_notebook(stream) or stream.isatty():
        stream.write((_COVER_LINE if _is_notebook(stream) or system.IS_WINDOWS else _ERASE_LINE) + text)
        stream.flush()


def show_iterations(seconds: float, iterations: int, cost: float) -> None:
    reached = f", cost {cost:.7g}" if math.isfinite(cost) else ""
    _write(seconds, f"decfast: {seconds:.0f} s, iteration {iterations}{reached}")


def show_members(seconds: float, done: int, members: int) -> None:
    _write(seconds, f"decfast: {seconds:.0f} s, {done:,} of {members:,} problems")


def show_patterns(seconds: float, tried: int, reached: int, counts: int) -> None:
    _write(seconds, f"decfast: {seconds:.0f} s, {tried:,} patterns tried, {reached:,} of {counts:,} counts reached")


def erase(seconds: float) -> None:
    _write(seconds, "")
