from collections.abc import Callable

from decfast._problem import Problem
from decfast._problem.arrays import Array

class Batch:
    def __init__(self, problem: Problem, bare: bool = False) -> None: ...
    @property
    def size(self) -> int: ...
    @property
    def is_small(self) -> bool: ...

class Job:
    output_shapes: tuple[tuple[int, ...], ...]
    workspace_bytes: float
    output_bytes: float
    seconds: float
    def run(self, outputs: list[Array], start: int, stop: int, pulse: Callable[[float, int, float], None]) -> None: ...
