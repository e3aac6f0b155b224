"""The `decfast` command: arguments in, and one clear message and an exit code out."""

import argparse
import contextlib
import json
import os
import sys
import warnings
from collections.abc import Sequence
from typing import NoReturn

from decfast import __version__
from decfast._base.status import SolveError, Status
from decfast._cli import demo, export, flags, solve, tradeoff
from decfast._running.pool import running_threads

NO_SOLUTION, BAD_INPUT, INTERRUPTED = 1, 2, 130


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message} (see {self.prog} --help)")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="decfast", description="Optimal decentralized linear-quadratic controllers.")
    parser.add_argument("--version", action="version", version=f"decfast {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, command, add_arguments in (
        ("demo", demo, demo.add_arguments),
        ("solve", solve, flags.add_for_solve),
        ("tradeoff", tradeoff, flags.add_for_tradeoff),
        ("export", export, export.add_arguments),
    ):
        subparser = commands.add_parser(name, help=command.__doc__, description=command.__doc__, allow_abbrev=False)
        add_arguments(subparser)
        subparser.set_defaults(run=command.run)
    return parser


def _fail(message: str, status: Status, as_json: bool) -> None:
    print(f"decfast: {message}", file=sys.stderr)
    if as_json:
        print(json.dumps({"K": None, "cost": None, "status": status.name, "success": False, "error": message}))


def main(argv: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    as_json = "--json" in words
    with warnings.catch_warnings():
        warnings.simplefilter("always", UserWarning)
        warnings.showwarning = lambda message, *_, **__: print(f"decfast: warning: {message}", file=sys.stderr)
        try:
            arguments = _parser().parse_args(export.joining_limits(flags.joining_bounds(words)))
            succeeded = arguments.run(arguments)
            sys.stdout.flush()
        except SolveError as error:
            _fail(str(error), error.solution.status, as_json)
            return NO_SOLUTION
        except BrokenPipeError:  # the reader has what it wanted; keep Python from flushing into the pipe again
            with contextlib.suppress(OSError):
                os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 0
        except (ValueError, TypeError, OSError, ImportError, MemoryError) as error:
            named = isinstance(error, OSError) and error.filename and f"{error.filename}: {error.strerror}"
            _fail(named or str(error) or "out of memory", Status.INVALID_PROBLEM, as_json)
            return BAD_INPUT
        except KeyboardInterrupt:
            _fail("interrupted", Status.UNSOLVED, as_json)
            if running_threads():  # still inside LAPACK, and not worth waiting for
                sys.stdout.flush()
                os._exit(INTERRUPTED)
            return INTERRUPTED
    return 0 if succeeded else NO_SOLUTION
