"""Ctrl-C ends solves that would otherwise run for minutes, and long solves show progress on a terminal."""

import os
import pty
import select
import signal
import subprocess
import sys
import time

import pytest

ENDLESS = {
    "recursion": "decfast.solve_forward(paper, 51, iterations=10**6, inner='recursion')",
    "batch": "decfast.solve_finite(paper.replace(A=numpy.broadcast_to(paper.A, (10**5, 4, 4))), 51)",
    "large": "decfast.solve_finite(chain, 200)",
    "patterns": "decfast.tradeoff(chain, counts=range(999))",
    "network": "decfast.solve_static(decfast.examples.sparse_plate(150), accuracy=1e-9, workers=1)",
    "network on threads": "decfast.solve_static(decfast.examples.sparse_plate(150), accuracy=1e-9, workers=2)",
}
SCRIPT = """
import numpy, decfast
paper, chain = decfast.examples.paper(), decfast.examples.chain(100)
print("started", flush=True)
try:
    {}
except KeyboardInterrupt:
    print("interrupted", round(decfast.solve_static(paper.replace(X0=1)).cost, 3))
"""


def start(call, **streams):
    return subprocess.Popen(
        [sys.executable, "-c", SCRIPT.format(call)],
        stdout=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a shell's background jobs ignore it
        **streams,
    )


@pytest.mark.parametrize("kind", ENDLESS)
def test_ctrl_c_stops_a_solve_and_the_library_still_works(kind):
    with start(ENDLESS[kind]) as process:
        try:
            process.stdout.readline()
            time.sleep(0.5)
            process.send_signal(signal.SIGINT)
            assert process.communicate(timeout=20)[0] == "interrupted 14.517\n"
        finally:
            process.kill()


@pytest.mark.parametrize(
    ("kind", "words"),
    [
        ("recursion", b"iteration"),
        ("batch", b"of 100,000 problems"),
        ("patterns", b"patterns tried"),
        ("network", b"iteration"),
    ],
)
def test_a_long_solve_shows_progress_on_a_terminal(kind, words):
    screen, terminal = pty.openpty()
    with start(ENDLESS[kind], stderr=terminal) as process:
        try:
            assert select.select([screen], [], [], 30)[0]
            assert words in os.read(screen, 1000)
        finally:
            process.kill()
            os.close(screen)
            os.close(terminal)
