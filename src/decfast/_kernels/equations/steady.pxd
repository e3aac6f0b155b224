from ..dense.matrix cimport Arena, Matrix, Region
from ..dense.real cimport Real
from .kronecker cimport System
from .loop cimport Loop
from .model cimport Model
from .stein cimport Squares


cdef struct Point:
    # One plant under a constant gain.
    Loop loop
    Squares squares
    Matrix P
    Real cost


cdef struct Slope:
    # What the derivatives at a point are made from.
    System system
    Matrix X
    Matrix gradient  # half of dJ/dK
    Matrix N  # F X C' + B K V, without the F in continuous time
    Matrix Nt  # made on first use
    bint has_Nt
    Matrix BtPB  # these two for continuous time
    Matrix CXCt
    Matrix dK
    Matrix dG
    Matrix dZ  # dP or dX
    Matrix wide  # m-by-n scratch
    Matrix term  # m-by-q
    Region for_hessian  # N and the scratch


cdef Model in_steady_state(const Model* model) noexcept nogil
cdef void carve_point(Point* point, Arena* arena, const Model* model) noexcept nogil
cdef void carve_slope(Slope* slope, Arena* arena, const Model* model) noexcept nogil
cdef void set_centralized_equation(const Model* model, Matrix P, System* system) noexcept nogil
cdef Real cost_of_loop(const Model* model, Point* point, System* system) noexcept nogil
cdef Real cost_at(const Model* model, Matrix free, Point* point, System* system) noexcept nogil
cdef Real cost_from_P(const Model* model, Point* point, System* system) noexcept nogil
cdef void solve_steady_moment(const Model* model, Point* point, Matrix X) noexcept nogil
cdef void differentiate(const Model* model, Point* point, Slope* slope) noexcept nogil
cdef void hessian_product(
    const Model* model, Point* point, Slope* slope, Real tolerance, Matrix direction, Matrix out
) noexcept nogil
cdef void direct_product(const Model* model, Slope* slope, Matrix direction, Matrix out) noexcept nogil
cdef void set_Nt(Slope* slope) noexcept nogil
