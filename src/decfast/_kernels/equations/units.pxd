from ..dense.matrix cimport Arena, Matrix
from .limits cimport Skeleton
from .model cimport Model
from .spectrum cimport Spectrum


cdef struct Units:
    # A natural unit for each signal, as a row; zero for one that is in no path from an input to a measurement.
    Matrix states
    Matrix inputs
    Matrix outputs
    double rate  # the z at which they are measured
    Matrix channels  # q-by-m: how strongly each input reaches each measurement
    Matrix reach  # n-by-m
    Matrix sight  # q-by-n
    Skeleton skeleton
    Matrix power
    Matrix paths
    Matrix scratch


cdef void carve_units(Units* units, Arena* arena, const Model* model) noexcept nogil
cdef void measure_units(const Model* whole, Spectrum* spectrum, Units* units) noexcept nogil
cdef void set_unit_gain(const Model* model, const Units* units, bint alone, Matrix out) noexcept nogil
