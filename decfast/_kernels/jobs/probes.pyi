from decfast._base.arrays import Array
from decfast._kernels.jobs.job import Batch, Job

class StaticDerivativesJob(Job):
    def __init__(self, batch: Batch, shape: tuple[int, ...], K: Array, direction: Array) -> None: ...

class FiniteGradientJob(Job):
    def __init__(self, batch: Batch, shape: tuple[int, ...], K: Array, steps: int) -> None: ...

class ProductJob(Job):
    def __init__(
        self,
        batch: Batch,
        shape: tuple[int, ...],
        form: str,
        A: Array,
        B: Array,
        C: Array | None,
        symmetric: bool,
        repeats: int,
    ) -> None: ...

class QuickProductsJob(StaticDerivativesJob): ...
