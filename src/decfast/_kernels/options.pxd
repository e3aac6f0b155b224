"""The options of a search."""

from libc.stdint cimport uint64_t


cdef struct Options:
    double tol
    long max_iter
    double floor
    long restarts  # negative: as many as the problem seems to need
    uint64_t seed


cdef inline Options options_of_start(const Options* options) noexcept nogil:
    """For the constant gain from which a schedule starts. The best schedule is further from it than this tolerance."""
    return Options(tol=0.03, max_iter=50, floor=options.floor, restarts=-1, seed=0)
