"""A sparse matrix as one list of entries.

Rows of a few entries each make the processor guess wrongly where each row's loop ends. A single loop needs no guess.
"""

import numpy as np

from randproj_mpi.kernels.vectors cimport address

ENTRY = np.dtype([("target", np.int32), ("source", np.int32), ("value", float)])


cdef class Entries:
    def __init__(self, targets, sources, values=0):
        """They are used in this order. It is quickest if those next to each other have different targets."""
        self.array = np.empty(len(targets), ENTRY)
        self.array["target"], self.array["source"], self.array["value"] = targets, sources, values
        self.entries, self.count = <Entry*> address(self.array), len(targets)

    cdef void add_products(self, const double* x, double* total) noexcept:
        """If `total` is x, this is a triangular solve."""
        cdef const Entry* entry = self.entries
        cdef Py_ssize_t at
        for at in range(self.count):
            total[entry[at].target] += entry[at].value * x[entry[at].source]
