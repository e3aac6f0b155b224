from decfast._base.arrays import Array
from decfast._kernels.jobs.job import Batch, Job
from decfast._solvers.options import Options

OUTCOME_FIELDS: tuple[str, ...]

class StaticJob(Job):
    def __init__(
        self,
        batch: Batch,
        shape: tuple[int, ...],
        K0: Array | None,
        options: Options,
        is_base: bool = False,
        least_cost: Array | None = None,
    ) -> None: ...

class TrialJob(Job):
    def __init__(self, batch: Batch, shape: tuple[int, ...], K0: Array, options: Options) -> None: ...

class RobustJob(Job):
    def __init__(
        self,
        batch: Batch,
        shape: tuple[int, ...],
        K0: Array | None,
        options: Options,
        is_base: bool,
        weights: Array,
        worst: bool,
    ) -> None: ...

class HinfJob(Job):
    def __init__(
        self,
        batch: Batch,
        shape: tuple[int, ...],
        K0: Array | None,
        options: Options,
        is_base: bool,
        weights: Array,
        P: Array,
        tilt: tuple[float, float, float],
    ) -> None: ...

class FiniteJob(Job):
    def __init__(
        self, batch: Batch, shape: tuple[int, ...], steps: int, K0: Array | None, options: Options
    ) -> None: ...

class ForwardJob(Job):
    def __init__(
        self,
        batch: Batch,
        shape: tuple[int, ...],
        steps: int,
        iterations: int,
        r_bar: float | Array,
        P0: Array | None,
        K0: Array | None,
        literal: bool,
    ) -> None: ...
