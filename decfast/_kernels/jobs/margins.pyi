from decfast._base.arrays import Array
from decfast._kernels.jobs.job import Batch, Job

class LoopsJob(Job):
    def __init__(self, batch: Batch, shape: tuple[int, ...], K: Array, count: int) -> None: ...

class SensitivityJob(LoopsJob): ...
class CrossingsJob(LoopsJob): ...
class DiskJob(LoopsJob): ...

class ResponseJob(LoopsJob):
    def __init__(self, batch: Batch, shape: tuple[int, ...], K: Array, count: int, frequencies: Array) -> None: ...

class NormJob(Job):
    def __init__(self, batch: Batch, shape: tuple[int, ...], P: Array, K: Array) -> None: ...

class SmoothNormJob(Job):
    def __init__(self, batch: Batch, shape: tuple[int, ...], P: Array, K0: Array, K: Array, power: float) -> None: ...

class ExcessJob(Job):
    def __init__(
        self,
        batch: Batch,
        shape: tuple[int, ...],
        K0: Array,
        K: Array,
        direction: Array,
        count: int,
        sensitivity: float,
        disk: float,
        most_frequencies: int,
    ) -> None: ...
