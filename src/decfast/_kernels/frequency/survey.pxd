from ..dense.matrix cimport Arena, Matrix
from ..equations.model cimport Model
from .disk cimport Disk
from .excess cimport Samples
from .loops cimport Loops
from .peak cimport Curve


cdef struct Survey:
    # It points into itself, so it must stay where it was carved.
    Samples samples
    # What `certify` found: the largest Ms, and 1 / alpha. Each is zero where it has no limit.
    double sensitivity
    double disk_peak
    double* remembered  # a ring of the frequencies of earlier peaks
    int ring_size
    long remembered_count
    Loops loops
    Curve curve
    Disk disk
    double* heights


cdef void carve_survey(Survey* survey, Arena* arena, const Model* model, int loops) noexcept nogil
cdef void forget_frequencies(Survey* survey) noexcept nogil
cdef double set_frequencies(const Model* model, Survey* survey, Matrix free) noexcept nogil
cdef double certify(const Model* model, Survey* survey, Matrix free) noexcept nogil
