"""A line on the terminal while a solve lasts more than a few seconds."""

import contextvars
import math
import sys

QUIET_SECONDS = 2.0
# A sweep turns this off, since it shows the progress and the failures of its batches itself.
reporting = contextvars.ContextVar("decfast reporting", default=True)
_ERASE_LINE = "\r\x1b[K"


def _write(seconds: float, text: str) -> None:
    if seconds >= QUIET_SECONDS and reporting.get() and sys.stderr is not None and sys.stderr.isatty():
        sys.stderr.write(_ERASE_LINE + text)
        sys.stderr.flush()


def show_iterations(seconds: float, iterations: int, cost: float) -> None:
    reached = f", cost {cost:.7g}" if math.isfinite(cost) else ""
    _write(seconds, f"decfast: {seconds:.0f} s, iteration {iterations}{reached}")


def show_members(seconds: float, done: int, members: int) -> None:
    _write(seconds, f"decfast: {seconds:.0f} s, {done:,} of {members:,} problems")


def erase(seconds: float) -> None:
    _write(seconds, "")
