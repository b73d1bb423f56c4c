"""The quasi-definite matrix [[Q + diagonal, K^T], [K, -1 / rho]] for a user's general rows K, and its factors L D L^T.

Forming K^T rho K instead would fill in for every dense row. QDLDL finds the order and the pattern of L. Only the
diagonal changes after that, dozens of times in a run, and the numbers are then worked out here, in place.
"""

import numpy as np
import qdldl
import scipy.sparse

from randproj_mpi.kernels.vectors cimport address, clear, doubles
from randproj_mpi.methods.admm.entries cimport Entry


def _pattern_of_factor(left, right, order):
    """For a symmetric matrix with entries at those places above its diagonal: L, and the order of its rows."""
    rows, columns = (np.append(side, np.arange(order)) for side in (left, right))
    by_column = np.argsort(columns * order + rows)
    starts = np.searchsorted(columns[by_column], np.arange(order + 1)).astype(np.int32)
    identity = ((rows == columns)[by_column].astype(float), rows[by_column].astype(np.int32), starts)
    L, _, permutation = qdldl.Solver(scipy.sparse.csc_matrix(identity, (order, order)), upper=True).factors()
    return L, permutation


cdef class System:
    def __init__(self, model, dict latest_pattern):
        """Users that differ only in their numbers, as scenarios do, hand the pattern on through `latest_pattern`."""
        G, Q, n = model.G, model.Q, model.size
        self.G, self.n, self.order = Matrix.unmeasured(G), n, n + np.count_nonzero(model.is_general)
        numbers = np.append(np.arange(n), np.where(model.is_general, n - 1 + np.cumsum(model.is_general), -1))
        of_Q, of_G = Q.entry_rows(), numbers[n + G.entry_rows()]
        above, general = of_Q < Q.indices, of_G >= 0
        left, right = np.append(of_Q[above], G.indices[general]), np.append(Q.indices[above], of_G[general])
        if (key := (self.order, left.tobytes(), right.tobytes())) not in latest_pattern:
            latest_pattern.clear()
            latest_pattern[key] = _pattern_of_factor(left, right, self.order)
        L, permutation = latest_pattern[key]
        place, starts = np.argsort(permutation), L.indptr.astype(np.int64)
        columns, mirrored = np.repeat(np.arange(self.order), np.diff(starts)), np.argsort(-L.indices, kind="stable")
        self.forward, self.backward = Entries(L.indices, columns), Entries(columns[mirrored], L.indices[mirrored])
        cells = columns * self.order + L.indices
        left, right = place[left], place[right]
        self.arrays = own = {
            "place": np.where(numbers >= 0, place[numbers], -1),
            "slots": np.searchsorted(cells, np.minimum(left, right) * self.order + np.maximum(left, right)),
            "entries": np.append(Q.data[above], G.data[general]),
            "starts": starts,
            "mirrored": mirrored.astype(np.int32),
            "vectors": np.zeros((3, self.order)),
            "lists": np.zeros((3, self.order), np.int64),
            "curvature": model.curvature,
        }
        self.place, self.slots = <int64_t*> address(own["place"]), <int64_t*> address(own["slots"])
        self.starts, self.mirrored = <int64_t*> address(starts), <int32_t*> address(own["mirrored"])
        self.entries, self.given = doubles(own["entries"]), len(own["entries"])
        self.pivots, self.lists = doubles(own["vectors"]), <int64_t*> address(own["lists"])
        self.least_pivots, self.work = self.pivots + self.order, self.pivots + 2 * self.order
        self.curvature = doubles(model.curvature)

    cdef void factorise(self, const double* rho, const double* diagonal) noexcept:
        cdef double* least = self.least_pivots
        cdef const int64_t* place = self.place
        cdef Py_ssize_t j, row, entry
        for j in range(self.n):
            least[place[j]] = diagonal[j]
        for row in range(self.G.rows):
            if place[self.n + row] >= 0:
                least[place[self.n + row]] = -1 / rho[row]
            else:
                for entry in range(self.G.starts[row], self.G.starts[row + 1]):
                    least[place[self.G.indices[entry]]] += rho[row] * (self.G.values[entry] * self.G.values[entry])
        for j in range(self.order):
            self.pivots[j] = least[j]
        for j in range(self.n):
            self.pivots[place[j]] += self.curvature[j]
        for entry in range(self.forward.count):
            self.forward.entries[entry].value = 0
        for entry in range(self.given):
            self.forward.entries[self.slots[entry]].value = self.entries[entry]
        self.eliminate()
        for entry in range(self.forward.count):
            self.backward.entries[entry].value = self.forward.entries[self.mirrored[entry]].value
        for j in range(self.order):
            self.pivots[j] = 1 / self.pivots[j]

    cdef void eliminate(self) noexcept:
        """Column by column, each taking in the earlier ones that have an entry in its row (George and Liu, 1981)."""
        cdef const int64_t* starts = self.starts
        cdef Entry* L = self.forward.entries
        cdef double* work = self.work
        # An earlier column waits in the list of the row of its first entry that has not been used.
        cdef int64_t* heads = self.lists
        cdef int64_t* links = heads + self.order
        cdef int64_t* unused = links + self.order
        cdef Py_ssize_t j, k, following, entry, first
        cdef double pivot, scale, least
        for j in range(self.order):
            heads[j] = -1
        for j in range(self.order):
            for entry in range(starts[j], starts[j + 1]):
                work[L[entry].target] = L[entry].value
            pivot, k = self.pivots[j], heads[j]
            while k >= 0:
                following, first = links[k], unused[k]
                scale = L[first].value * self.pivots[k]
                pivot -= scale * L[first].value
                for entry in range(first + 1, starts[k + 1]):
                    work[L[entry].target] -= scale * L[entry].value
                if first + 1 < starts[k + 1]:
                    unused[k], links[k] = first + 1, heads[L[first + 1].target]
                    heads[L[first + 1].target] = k
                k = following
            # In a quasi-definite matrix, only rounding can bring a pivot nearer to 0 than its own weight.
            least = self.least_pivots[j]
            pivot = self.pivots[j] = least if pivot / least < 1 else pivot
            for entry in range(starts[j], starts[j + 1]):
                L[entry].value = -work[L[entry].target] / pivot
            if starts[j] < starts[j + 1]:
                unused[j], links[j] = starts[j], heads[L[starts[j]].target]
                heads[L[starts[j]].target] = j

    cdef void solve(self, double* x) noexcept:
        """Replace x by the variables' part of the solution for the right side (x, 0)."""
        cdef double* work = self.work
        cdef Py_ssize_t j
        clear(work, self.order)
        for j in range(self.n):
            work[self.place[j]] = x[j]
        self.forward.add_products(work, work)
        for j in range(self.order):
            work[j] *= self.pivots[j]
        self.backward.add_products(work, work)
        for j in range(self.n):
            x[j] = work[self.place[j]]
