"""Seeded random streams whose numbers depend neither on placement nor on NumPy's version."""

import numpy as np

from randproj_mpi.kernels.vectors cimport doubles


def stream_key(seed, str purpose, user=0):
    """The key of the stream that `user` has for one purpose."""
    cdef uint64_t key = 0
    for label in (seed, *purpose.encode(), user):
        key = random_bits(key, label)
    return key


def uniform(uint64_t key, shape, uint64_t first=0):
    """Numbers in [0, 1): those of the stream from position `first` on."""
    numbers = np.empty(shape)
    cdef double* out = doubles(numbers)
    cdef Py_ssize_t index
    for index in range(<Py_ssize_t> numbers.size):
        out[index] = random_unit(key, first + index)
    return numbers
