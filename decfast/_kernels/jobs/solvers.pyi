from decfast._kernels.jobs.job import Batch, Job
from decfast._problem.arrays import Array

class StaticJob(Job):
    def __init__(
        self,
        batch: Batch,
        shape: tuple[int, ...],
        K0: Array | None,
        tol: float,
        max_iter: int,
        floor: float,
        restarts: int,
        seed: int,
    ) -> None: ...

class FiniteJob(Job):
    def __init__(
        self,
        batch: Batch,
        shape: tuple[int, ...],
        steps: int,
        K0: Array | None,
        tol: float,
        max_iter: int,
        floor: float,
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
