from ..dense.complexes cimport ComplexMatrix
from ..dense.matrix cimport Arena
from .peak cimport Curve
from .scaling cimport Scaling


cdef struct Disk:
    Curve* curve
    Scaling scaling
    int capacity
    double* frequencies  # of the samples, rising
    double* heights
    ComplexMatrix response


cdef void carve_disk(Disk* disk, Arena* arena, Curve* curve) noexcept nogil
cdef double find_disk_peak(Disk* disk) noexcept nogil
