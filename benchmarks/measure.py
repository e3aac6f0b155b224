"""Peak memory, which only a process of its own can tell."""

import subprocess
import sys
from pathlib import Path

_REPORT_PEAK = "\nprint(next(line.split()[1] for line in open('/proc/self/status') if 'VmHWM' in line))"


def in_own_process(code):
    """The numbers that `code` prints, and last its peak resident memory in MB."""
    command = [sys.executable, "-c", code + _REPORT_PEAK]
    printed = subprocess.run(command, cwd=Path(__file__).parent, capture_output=True, text=True, check=True).stdout
    *numbers, kilobytes = map(float, printed.split())
    return [*numbers, kilobytes * 1.024e-3]


def peak_megabytes(call):
    setup = "import decfast, threadpoolctl\nfrom decfast.examples import *\nthreadpoolctl.threadpool_limits(1)\n"
    return in_own_process(setup + call)[-1]
