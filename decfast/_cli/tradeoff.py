"""Find which entries, links, sensors or actuators are worth adding to the pattern in a file."""

import argparse
from typing import Any

from decfast import Tradeoff, tradeoff
from decfast._cli.outputs import Outputs
from decfast._cli.reading import read_problem
from decfast._files.text import as_json


def run(arguments: argparse.Namespace) -> bool:
    outputs = Outputs(arguments)
    _, reading, problem = read_problem(arguments)
    choices: dict[str, Any] = {"keep": False, "allow": problem.structure} if arguments.thin else {}
    result = tradeoff(problem, by=arguments.by, counts=arguments.counts, **choices)
    if not arguments.json:
        print(result, flush=True)
    outputs.write(
        result, lambda: _as_object(result) | {"sources": reading.sources, "unused": reading.unused}, (11, 4.8)
    )
    return _is_found(result)


def _is_found(result: Tradeoff) -> bool:
    return bool(result._used[0] <= result.counts[-1])


def _as_object(result: Tradeoff) -> dict[str, Any]:
    patterns = []
    for place, (used, solution) in enumerate(zip(result._used.tolist(), result._solutions, strict=True)):
        added, dropped = (list(map(result._groups.name, own)) for own in result._changes(place - 1, place))
        outcome = {"cost": solution.cost, "status": solution.status.name, "K": as_json(solution.K)}
        patterns.append({"count": used, **outcome, "adds": added, "drops": dropped})
    return {
        "success": _is_found(result),
        "sign": "u = +K y",
        "by": result._groups.kind,
        "counts": result.counts.tolist(),
        "costs": as_json(result.costs),
        "patterns": patterns,
    }
