from decfast._base.arrays import Array
from decfast._kernels.jobs.job import Batch, Job

class CostJob(Job):
    def __init__(self, batch: Batch, shape: tuple[int, ...], K: Array, steps: int) -> None: ...

class MomentsJob(Job):
    def __init__(self, batch: Batch, shape: tuple[int, ...], K: Array, steps: int) -> None: ...

class UncheckedCostJob(Job):
    def __init__(self, batch: Batch, shape: tuple[int, ...], K: Array) -> None: ...

class SlopeJob(Job):
    def __init__(self, batch: Batch, shape: tuple[int, ...], K: Array) -> None: ...

class PolesJob(Job):
    def __init__(self, batch: Batch, shape: tuple[int, ...], K: Array) -> None: ...

class SimulationJob(Job):
    def __init__(
        self, batch: Batch, shape: tuple[int, ...], K: Array, steps: int, x0: Array, w: Array, v: Array
    ) -> None: ...

class CentralizedJob(Job):
    def __init__(self, batch: Batch, shape: tuple[int, ...], K: Array, steps: int) -> None: ...

class FixedModesJob(Job):
    def __init__(self, batch: Batch, shape: tuple[int, ...]) -> None: ...

class RiccatiJob(Job):
    def __init__(self, batch: Batch, shape: tuple[int, ...]) -> None: ...
