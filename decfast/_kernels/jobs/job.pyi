from collections.abc import Callable

from decfast._base.arrays import Array
from decfast._problem import Problem

class Batch:
    def __init__(self, problem: Problem, bare: bool = False) -> None: ...
    @property
    def size(self) -> int: ...
    @property
    def is_small(self) -> bool: ...

class Job:
    output_shapes: tuple[tuple[int, ...], ...]
    workspace_bytes: float
    spare_bytes: float
    output_bytes: float
    seconds: float
    most_threads: int
    grain: int
    def enlist(self) -> None: ...
    def assist(self) -> None: ...
    def dismiss(self) -> None: ...
    def run(self, outputs: list[Array], start: int, stop: int, pulse: Callable[[float, int, float], None]) -> None: ...
