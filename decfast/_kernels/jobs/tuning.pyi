from decfast._base.arrays import Array
from decfast._kernels.jobs.job import Batch, Job
from decfast._solvers.options import Options

class TuningJob(Job):
    def __init__(
        self,
        batch: Batch,
        shape: tuple[int, ...],
        states: int,
        lines: Array,
        loads: Array,
        setpoints: Array,
        filters: Array,
        highest_order: int,
        options: Options,
    ) -> None: ...
