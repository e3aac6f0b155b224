"""The usual argument of a problem, checked and copied in one pass: a small matrix of finite float64 numbers.

Each function gives None for anything else, which the facade then converts or refuses with a message.
"""

import numpy as np

from cpython.buffer cimport PyBUF_STRIDES, PyBUF_WRITABLE, PyBuffer_Release, PyObject_GetBuffer
from libc.math cimport isfinite
from libc.string cimport memcpy

cdef enum:
    # Past this many rows or columns NumPy's arithmetic outweighs its overhead.
    LARGEST = 64

cdef object ndarray = np.ndarray, empty = np.empty, float64 = np.dtype(np.float64)


cdef object copy_of(value, bint must_be_diagonal):
    cdef Py_buffer given, copy
    cdef Py_ssize_t i, j
    cdef double entry
    cdef bint is_plain = True
    if type(value) is not ndarray or value.dtype is not float64:
        return None
    cdef tuple shape = value.shape
    if len(shape) != 2 or not (0 < <Py_ssize_t> shape[0] <= LARGEST and 0 < <Py_ssize_t> shape[1] <= LARGEST):
        return None
    matrix = empty(shape)
    PyObject_GetBuffer(value, &given, PyBUF_STRIDES)
    PyObject_GetBuffer(matrix, &copy, PyBUF_WRITABLE)
    for i in range(given.shape[0]):
        for j in range(given.shape[1]):
            # It need not be aligned.
            memcpy(&entry, <char*> given.buf + i * given.strides[0] + j * given.strides[1], sizeof(double))
            (<double*> copy.buf)[i * given.shape[1] + j] = entry
            is_plain &= isfinite(entry) != 0 and (not must_be_diagonal or (entry >= 0 if i == j else entry == 0))
    PyBuffer_Release(&given)
    PyBuffer_Release(&copy)
    matrix.setflags(False)
    return matrix if is_plain else None


def plain_matrix(value):
    """A read-only copy."""
    return copy_of(value, False)


def plain_diagonal(value):
    """A read-only copy, if it is diagonal and has no negative entry."""
    return copy_of(value, True)
