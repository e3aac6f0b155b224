"""Seeded numbers that are the same on every machine: SplitMix64 (Steele, Lea and Flood, 2014)."""

from libc.stdint cimport uint64_t


cdef inline double uniform(uint64_t* state) noexcept nogil:
    """In [-1, 1)."""
    state[0] += 0x9E3779B97F4A7C15ULL
    cdef uint64_t bits = state[0]
    bits = (bits ^ (bits >> 30)) * 0xBF58476D1CE4E5B9ULL
    bits = (bits ^ (bits >> 27)) * 0x94D049BB133111EBULL
    return <double> ((bits ^ (bits >> 31)) >> 11) / <double> (1ULL << 52) - 1
