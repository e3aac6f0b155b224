from typing import Any

from decfast._base.arrays import Array
from decfast._running.pool import Pulse
from decfast._sparse.elimination import Factors, Pattern
from decfast._sparse.matrices import Indices

def count_fill(symmetric: Any, most: float) -> tuple[float, float, Indices]: ...
def find_fill(matrix: Any, symmetric: Any, most: int, pulse: Pulse) -> tuple[tuple[Indices, Indices], ...]: ...
def factor(
    N0: Any, N1: Any, shifts: Array, L: Pattern, places: Indices, factors: Factors, scratch: Array, pulse: Pulse
) -> Array: ...
