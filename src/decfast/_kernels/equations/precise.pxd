from ..dense.doubled cimport Doubled
from ..dense.lapack cimport LapackWork
from ..dense.matrix cimport Arena, Matrix
from .kronecker cimport System
from .model cimport Model
from .trust cimport Estimate


cdef struct Precise:
    Doubled G
    Doubled RG
    Doubled power
    Doubled P
    Doubled product
    Doubled BtP
    Doubled Ups
    Doubled UpsK
    Doubled KV
    Doubled resolvent  # these three for continuous time
    Doubled error
    LapackWork lapack


cdef bint can_be_precise(const Model* model) noexcept nogil
cdef void carve_precise(Precise* work, Arena* arena, const Model* model) noexcept nogil
cdef Estimate precise_cost(const Model* model, Matrix K, Precise* work) noexcept nogil
cdef void set_precise_Ups_and_M(const Model* model, Precise* work, System* system) noexcept nogil
