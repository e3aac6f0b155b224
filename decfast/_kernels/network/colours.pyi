from typing import Any

from decfast._sparse.matrices import Indices

def assign_colours(graph: Any, sources: Any, order: Indices, colours: int) -> Indices: ...
