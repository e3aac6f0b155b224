import numpy as np
from numpy.typing import NDArray

from decfast._base.arrays import Array
from decfast._kernels.jobs.job import Batch, Job
from decfast._solvers.options import Options

class TuningJob(Job):
    def __init__(
        self,
        batch: Batch,
        shape: tuple[int, ...],
        weights: NDArray[np.complex128],
        lines: Array,
        limits: Array,
        loops: Array,
        fixed: Array,
        highest_order: int,
        options: Options,
    ) -> None: ...
